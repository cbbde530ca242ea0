"""Initial data, from whatever the user has to values at the unknowns."""
