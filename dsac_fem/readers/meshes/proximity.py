"""The rim of a mesh, and what lies within rounding of what."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...runtime.hashing import scramble

# Two places are one if they are closer than both of these.
_ROUNDING = 1e-5  # of the largest coordinate, for files that keep six digits
_OF_A_CELL = 1e-2
_CHUNK = 1 << 14


def tolerances(largest_coordinate: float, sizes: np.ndarray | float) -> np.ndarray:
    return np.minimum(_ROUNDING * largest_coordinate, _OF_A_CELL * sizes)


def shortest_edges(
    points: np.ndarray, corners: list[np.ndarray], chosen: np.ndarray, no_length: float
) -> np.ndarray:
    """At each of the chosen vertices. Edges of `no_length` or less do not count."""
    shortest = np.full(len(points), np.inf)
    for rows in corners:
        for one, other in itertools.combinations(rows[chosen[rows].any(axis=1)].T, 2):
            lengths = np.linalg.norm(points[one] - points[other], axis=1)
            lengths[~(lengths > no_length)] = np.inf
            np.minimum.at(shortest, one, lengths)
            np.minimum.at(shortest, other, lengths)
    return shortest[chosen]


def on_rim(cells: np.ndarray, vertices: int) -> np.ndarray:
    """Which vertices are on a facet that an odd number of these simplices have.

    Each vertex takes the exclusive or of the hashes of its facets, where inner ones cancel.
    """
    keys, parity = scramble(np.arange(vertices)), np.zeros(vertices, np.uint64)
    for start in range(0, len(cells), _CHUNK):
        corners = np.ascontiguousarray(cells[start : start + _CHUNK].T, np.intp)
        own = keys[corners]
        opposite = own.sum(axis=0) - own
        opposite *= opposite >> np.uint64(29) | np.uint64(1)
        opposite ^= np.bitwise_xor.reduce(opposite, axis=0)
        np.bitwise_xor.at(parity, corners.ravel(), opposite.ravel())
    return parity != 0


def components(links: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` vertices, the number of its part, when each row connects its vertices."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.repeat(links[:, 0], links.shape[1] - 1), links[:, 1:].ravel()
    graph = coo_array((np.ones(len(ends[0]), bool), ends), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def in_balls(
    points: np.ndarray, centres: np.ndarray, radii: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of pairs: the number of a ball, and that of a point in it."""
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False)
    for start in range(0, len(centres), _CHUNK):
        batch = slice(start, start + _CHUNK)
        found = tree.query_ball_point(centres[batch], radii[batch], return_sorted=False)
        balls = start + np.repeat(np.arange(len(found)), [len(members) for members in found])
        yield balls, np.fromiter(itertools.chain.from_iterable(found), np.intp, len(balls))


def coincident(points: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Rows of two points, each within the slack of the other."""
    rows = [np.empty((0, 2), np.intp)]
    for one, other in in_balls(points, points, slack):
        one, other = one[one < other], other[one < other]
        close = np.linalg.norm(points[one] - points[other], axis=1) <= slack[other]
        rows.append(np.column_stack([one, other])[close])
    return np.concatenate(rows)
