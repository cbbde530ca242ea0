"""What the corrected space needs to know of each simplex."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..runtime import native
from ..runtime.parallel import Comm

SOURCE = Path(__file__).with_name("cells.c")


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
