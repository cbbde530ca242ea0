"""Nested meshes, by bisecting the cells of a coarse one. Nothing here knows what they are for."""
