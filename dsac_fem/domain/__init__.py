"""A DOLFINx mesh with named boundaries and periodic pairs. Nothing here knows the equation."""
