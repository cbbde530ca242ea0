"""How many cells a pixel of a map needs, so that the default width keeps its thin grains."""

import numpy as np

from ..readers.maps.map import Map, Raster

CELLS_ACROSS = 3.2  # a boundary between grains, by default
NOTABLE = 0.05  # the share of the grains, or of a mesh, that a default may suit badly
BYTES_PER_VERTEX = {1: 500, 2: 800, 3: 1500}  # of a run with grains
_THINNEST = 2.44 * CELLS_ACROSS  # cells: the two sides of a thinner grain pull on each other
_FEW_SHADES = 16


def cells_per_pixel(found: Map, may_be_picture: bool) -> np.ndarray:
    """Along each axis, for a raster whose labels are all ids.

    An image that `may_be_picture` of a phase field gets one, unless it is plainly one of grains.
    """
    from scipy.ndimage import distance_transform_edt

    raster, labels = found.sites, found.labels
    assert isinstance(raster, Raster)
    (is_inner, is_block), jumps, steps = np.ones((2, *labels.shape), bool), [], raster.steps
    for axis in range(labels.ndim):
        along, inner = np.moveaxis(labels, axis, 0), np.moveaxis(is_inner, axis, 0)
        is_same = along[1:] == along[:-1]
        inner[1:] &= is_same
        inner[:-1] &= is_same
        block = np.moveaxis(is_block, axis, 0)  # whether a cube of two pixels a side begins here
        block[:-1] &= is_same & block[1:]
        block[-1] = len(block) == 1 and block[-1]
        jumps.append(np.abs(along[1:][~is_same] - along[:-1][~is_same]))
    if is_inner.all():
        return np.ones(len(steps), int)
    # That of a grain is the diameter of the largest ball in it, to within half a pixel.
    ids = np.unique(labels[~is_inner])
    thickness = steps.min() * (1 + np.isin(ids, labels[is_block & ~is_inner]))
    depths = distance_transform_edt(is_inner, steps[::-1])[is_inner]
    np.maximum.at(thickness, np.searchsorted(ids, labels[is_inner]), 2 * depths + 1.5 * steps.min())
    if may_be_picture:
        is_shaded = len(ids) > _FEW_SHADES and np.median(np.concatenate(jumps)) == 1
        if len(ids) < 3 or is_shaded or np.median(thickness) < 2 * steps.min():
            return np.ones(len(steps), int)
    usual = np.sort(thickness)[int(NOTABLE * len(ids))]
    return np.ceil(_THINNEST * steps / usual).astype(int)
