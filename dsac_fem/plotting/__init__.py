"""Pictures from a result folder. They need no display, no MPI and no DOLFINx."""
