"""How far a curved shape can lie outside the flat cells that stand for it."""

import itertools

import numpy as np

_FLAT, _CORNER = 1e-3, np.radians(65)  # a bend between these angles is taken for part of a curve


def bulge(points: np.ndarray, simplices: np.ndarray) -> float:
    """Twice the height of the tallest arc over a flat piece of the mesh, or of its boundary.

    Refinement leaves those pieces as they were, however small it makes the cells.
    """
    if simplices.shape[1] < 2:
        return 0.0
    sides, _, counts = _sides(simplices)
    outer = _over(points, sides[counts == 1])
    return outer if simplices.shape[1] == 4 else max(outer, _over(points, simplices))


def _sides(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct sides, which of them is opposite each corner, and how many cells have each."""
    corners = range(simplices.shape[1])
    kept = [*itertools.combinations(corners, len(corners) - 1)][::-1]
    rows = np.sort(simplices[:, kept].reshape(-1, len(corners) - 1), axis=1)
    return np.unique(rows, axis=0, return_inverse=True, return_counts=True)


def _over(points: np.ndarray, simplices: np.ndarray) -> float:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, corners = simplices.shape
    if not count or corners < 2:
        return 0.0
    sides, side_of, counts = _sides(simplices)
    order = np.argsort(side_of := side_of.ravel())
    pairs = order[counts[side_of[order]] == 2].reshape(-1, 2)  # corners opposite one side
    hinges = points[sides[side_of[pairs[:, 0]]]]
    arms = points[simplices.ravel()[pairs]] - hinges[:, :1]
    if corners == 3:
        along = _unit(hinges[:, 1:] - hinges[:, :1])
        arms -= along * (arms * along).sum(axis=2, keepdims=True)
    bends = 2 * np.arcsin((np.linalg.norm(_unit(arms).sum(axis=1), axis=1) / 2).clip(max=1))
    cells = pairs // corners
    flat = cells[bends < _FLAT].T
    links = coo_array((np.ones(flat.shape[1]), tuple(flat)), shape=(count, count))
    number, pieces = connected_components(links, directed=False)
    low, high = np.full((2, number, 3), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, pieces, points[simplices].min(axis=1))
    np.maximum.at(high, pieces, points[simplices].max(axis=1))
    chords = np.linalg.norm(high - low, axis=1)[pieces[cells]].min(axis=1)
    return float((chords * bends / 4)[bends < _CORNER].max(initial=0))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
