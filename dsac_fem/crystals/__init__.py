"""Crystal symmetry and orientations. It needs neither MPI nor DOLFINx."""
