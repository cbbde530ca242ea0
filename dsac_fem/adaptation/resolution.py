"""How small the finest cells are, and how close together the look-out points."""

import math

import numpy as np

from ..errors import InputError
from ..mesh.refinement.coarse import Coarse
from ..mesh.refinement.settings import MOST_LEVELS, Refine

_BAND = {1: 4.0, 2: 2.0, 3: 1.0}  # interface widths of finest cells, ahead of where they are needed
_PROBE = 1.5  # interface widths between the look-out points
_MOST_PROBES = 4e6  # cells on a rank


class Resolution:
    """For interfaces of that width, with that many cells across by default.

    Attributes:
        finest, probes: For each root, the generation of the finest cells and of the look-out's.
        band: How far the finest cells reach beyond where they are needed.
        shortfall: What to say if the look-out points are farther apart than they should be.
    """

    def __init__(self, refine: Refine, coarse: Coarse, width: float, across: float) -> None:
        d, self.shortfall = coarse.dimension, ""
        self.finest = d * _levels(refine, coarse, width / across)
        spacings = coarse.spacings
        smallest = (spacings / 2.0 ** (self.finest // d)).max()
        width = max(width if math.isfinite(width) else 0, 2 * smallest)
        self.band = _BAND[d] * width
        probes = np.ceil(d * np.log2(spacings / (_PROBE * width))).astype(np.int64)
        self.probes = probes.clip(0, self.finest)
        if (surplus := (2.0**self.probes).sum() / _MOST_PROBES / coarse.comm.size) > 1:
            self.probes = (self.probes - math.ceil(math.log2(surplus))).clip(0)
            apart = (spacings / 2 ** (self.probes / d)).max()
            self.shortfall = (
                f"the data is looked at on points {apart:.2g} apart, so a feature smaller than "
                "that can be missed; mark it with refine.where, or use more ranks"
            )


def _levels(refine: Refine, coarse: Coarse, spacing: float) -> np.ndarray:
    if refine.levels is not None:
        return np.full(len(coarse.ids), refine.levels, dtype=np.int64)
    sizes, size = (coarse.sizes, refine.size) if refine.size else (coarse.spacings, spacing)
    if not math.isfinite(size):
        raise InputError("the potential has no interface to resolve; give levels or size", "refine")
    levels = np.ceil(np.log2(sizes / size) - 1e-9).clip(0)
    if levels.max() > MOST_LEVELS:
        raise InputError(
            f"would need {levels.max():g} levels; the limit is {MOST_LEVELS}", "refine"
        )
    return levels.astype(np.int64)
