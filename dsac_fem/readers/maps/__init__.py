"""Maps of grains and of orientations, on pixels or voxels."""
