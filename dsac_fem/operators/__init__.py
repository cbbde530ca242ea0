"""All that depends on the mesh: the unknowns, the mass vector and the stiffness matrix."""
