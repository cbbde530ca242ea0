"""One step of the equation on a mesh: the time levels, the system and the safeguards."""
