"""The generation that each cell should have, from how much a field varies across it."""

import numpy as np

from ..mesh.refinement.trees import Trees, Wishes, ranges

# Across a cell that is not of the finest, as shares of the gap between the wells. The first keeps
# coarser cells about 4.5 ε from an interface. Between the phases, the least unevenness will grow.
_VARIATION, _UNSTABLE_VARIATION = 0.003, 1e-7
_UNSTABLE = 0.29  # either side of the middle; F″ of the quartic well is negative there
_FORCING_VARIATION = 0.25  # of the range of a source or a driving force


def excess(cells: np.ndarray, phi: np.ndarray, wells: tuple[float, float]) -> np.ndarray:
    """How many times too much φ varies across each cell."""
    least, greatest = ranges(cells, phi)
    middle, gap = sum(wells) / 2, wells[1] - wells[0]
    found = (greatest - least) / (_VARIATION * gap)
    is_unstable = (least < middle + _UNSTABLE * gap) & (greatest > middle - _UNSTABLE * gap)
    found[is_unstable] *= _VARIATION / _UNSTABLE_VARIATION
    return found


def of_field(trees: Trees, excesses: np.ndarray, band: float, keeps_cells: bool) -> Wishes:
    """Cells small enough for the field, and the finest in a band around where it needs those."""
    finest = trees.finest[trees.roots]
    with np.errstate(divide="ignore"):
        goals = trees.generations + np.ceil(trees.coarse.dimension * np.log2(excesses))
    goals = goals.clip(0, finest)
    distance = trees.distances((goals == finest) & (excesses > 0), band)
    deepest = np.where(ranges(trees.cells, distance)[0] < band, finest, goals)
    if keeps_cells:
        deepest = np.maximum(deepest, trees.generations)
    at_vertices = np.zeros(len(trees.ids))
    rising = np.flatnonzero(goals > trees.generations)
    np.maximum.at(at_vertices, trees.cells[rising], goals[rising, None])
    return Wishes(trees, trees.depths(deepest), distance, at_vertices)


def of_forcing(trees: Trees, values: np.ndarray, spread: float) -> np.ndarray:
    """For each vertex, `Wishes.depth` that keeps the cells across which the values change much."""
    least, greatest = ranges(trees.cells, values)
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.ceil(
            trees.coarse.dimension * np.log2((greatest - least) / spread / _FORCING_VARIATION)
        )
    return trees.depths(np.nan_to_num(trees.generations + steps.clip(max=0)).clip(0))
