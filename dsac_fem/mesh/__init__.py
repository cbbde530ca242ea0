"""Domains, mesh files, and the mass and stiffness on them. Nothing here knows the equation."""
