"""Mesh and CAD files to clean arrays of simplices. Nothing here uses MPI or DOLFINx."""
