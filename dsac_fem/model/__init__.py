"""The equation, checked when it is built. Nothing here knows of meshes or PETSc."""
