"""Finding points in another mesh, at any scale and however its cells are graded."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..readers.maps.map import require_cover
from .rounding import bulge

_NEAREST = (4, 32)  # how many of the cells with the nearest centres are tried first
_CHUNK = 5_000
INSIDE = 1e-9  # of the size of the cell


class Location(NamedTuple):
    """For each point: its cell, its barycentric weights, and how far outside the cell it is."""

    cells: np.ndarray
    weights: np.ndarray
    gaps: np.ndarray
    sizes: np.ndarray  # of the cells


def locate(points: np.ndarray, simplices: np.ndarray, x: np.ndarray) -> Location:
    """The simplex that holds each row of x, or else one that is next to it."""
    count = len(x)
    weights = np.zeros((count, simplices.shape[1]))
    found = Location(np.zeros(count, np.intp), weights, np.full(count, np.inf), np.ones(count))
    for rows, cells in _candidates(points[simplices], x, found) if count else ():
        weights, gaps, sizes = projected(points[simplices[cells]], x[rows])
        order = np.lexsort((gaps, rows))
        best = order[np.diff(rows[order], prepend=-1) > 0]
        best = best[gaps[best] < found.gaps[rows[best]]]
        for known, new in zip(found, (cells, weights, gaps, sizes), strict=True):
            known[rows[best]] = new[best]
    return found


def located(points: np.ndarray, cells: np.ndarray, x: np.ndarray) -> Location:
    """The mesh has to cover the rows of x, but for what its flat cells cut off a curved shape."""
    found = locate(points, cells, x)
    slack = bulge(points, cells) if (found.gaps > found.sizes).any() else 0.0
    require_cover(x, found.gaps, np.maximum(found.sizes, slack))
    return found


def _candidates(
    corners: np.ndarray, x: np.ndarray, found: Location
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs of a point that is in no cell so far and a cell to try, the likeliest first."""
    from scipy.spatial import KDTree

    def outside() -> list[np.ndarray]:
        rows = np.flatnonzero(found.gaps > INSIDE * found.sizes)
        return [rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK)]

    centres = corners.mean(axis=1)
    tree = KDTree(centres)
    for count in np.minimum(_NEAREST, len(centres)):
        for rows in outside():
            yield rows.repeat(count), tree.query(x[rows], count)[1].ravel()
    if not outside():
        return
    # The centre of a large or long cell may be farther away than those of many small ones.
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    classes = np.floor(2 * np.log2(radii))
    for cells in (np.flatnonzero(classes == value) for value in np.unique(classes)):
        tree, reach = KDTree(centres[cells]), radii[cells].max() * (1 + INSIDE)
        for rows in outside():
            pairs = KDTree(x[rows]).sparse_distance_matrix(tree, reach, output_type="ndarray")
            for part in np.array_split(pairs, len(pairs) // (_CHUNK * _NEAREST[-1]) + 1):
                yield rows[part["i"]], cells[part["j"]]


def projected(corners: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights of each point moved into its cell, how far it moved, and the cell's size."""
    edges, offsets = corners[:, 1:] - corners[:, :1], x - corners[:, 0]
    along = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ offsets[..., None])[..., 0]
    weights = np.column_stack([1 - along.sum(axis=1), along]).clip(0, None)
    weights /= weights.sum(axis=1, keepdims=True)
    gaps = np.linalg.norm((weights[..., None] * corners).sum(axis=1) - x, axis=1)
    return weights, gaps, np.linalg.norm(edges, axis=2).max(axis=1)
