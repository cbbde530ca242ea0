"""What the corrected space needs to know of each simplex."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..runtime import native
from ..runtime.parallel import Comm

SOURCE = Path(__file__).with_name("cells.c")
_EDGE = np.dtype([("near", "i4"), ("far", "i4"), ("next", "i4"), ("entry", "f8")], align=True)


class Shapes(NamedTuple):
    """An edge e of a simplex has the weight w = −K_ij.

    Attributes:
        shares: Each corner's part of the volume, in proportion to the sum of w |e|² over its edges.
            Unless an angle is obtuse, that is its Voronoi part.
        obtuseness: The sum of −w |e|² over the edges with w < 0, over the volume.
        spacings: A mean length of the edges with w > 0. On a grid, that is its spacing.
    """

    shares: np.ndarray
    obtuseness: np.ndarray
    spacings: np.ndarray


def shapes_of(corners: np.ndarray, points: np.ndarray, axes: int, comm: Comm) -> Shapes:
    """For simplices whose corners are rows of `points`, which has three columns. Collective."""
    native.load(SOURCE, comm)
    corners = np.ascontiguousarray(corners, np.int32)
    found = Shapes(np.empty(corners.shape), np.empty(len(corners)), np.empty(len(corners)))
    own = native.record(*corners.shape, axes, 0, corners, 0, 0)
    native.call(SOURCE, "shapes", own, points, *found)
    return found


def edges_of(
    corners: np.ndarray, points: np.ndarray, axes: int, ends: np.ndarray, factors: np.ndarray | None
) -> np.ndarray:
    """The entries of K above its diagonal, as `near`, `far` and `entry`.

    `ends` has the rows of K at the `corners`, and `factors` a weight for each cell.
    """
    corners = np.ascontiguousarray(corners, np.int32)
    own, rows = native.record(*corners.shape, axes, 0, corners, 0, 0), ends.max(initial=0) + 1
    given = own, points, ends, 0 if factors is None else factors.astype(float)
    room, size = 4 * int(rows) + 8, -1
    while size < 0:
        found, firsts = np.empty(room := 2 * room, _EDGE), np.full(rows, -1, np.int32)
        size = native.call(SOURCE, "edges", *given, firsts, room, found)
    return found[:size]
