"""The public `Voronoi`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...mesh.discretisation import Discretisation
from ...mesh.scattering import scattered, with_images
from ...runtime import arguments, native
from .graph import SOURCE

_NEIGHBOURS = {1: 4, 2: 16, 3: 40}  # of a seed, among which a point's own is nearly always


@dataclass(frozen=True)
class Voronoi:
    """Grains around seeds at random places in the mesh, with the ids from 1 to `count`.

    They are periodic where the mesh is, and the same on any number of ranks. But for curves and
    surfaces in space, they are also the same on any mesh of one shape.
    """

    count: int
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", arguments.whole(self.count, "voronoi", 1))
        object.__setattr__(self, "seed", arguments.whole(self.seed, "seed", 0))


def nearest_seed(voronoi: Voronoi, discretisation: Discretisation) -> Callable[..., np.ndarray]:
    """Gives the id of the grain at each row of points. Collective."""
    from scipy.spatial import KDTree

    seeds = scattered(voronoi.count, voronoi.seed, discretisation)
    tree = KDTree(seeds := np.ascontiguousarray(with_images(seeds, discretisation.coarsest)))
    gaps, others = tree.query(
        seeds, np.arange(2, 2 + _NEIGHBOURS[discretisation.domain.mesh.topology.dim])
    )
    squares = gaps**2

    def at(points: np.ndarray) -> np.ndarray:
        found, near = np.empty(len(points), np.int64), (others.shape[1], others, squares)
        native.call(SOURCE, "nearest", len(points), points, seeds, *near, found)
        found[found < 0] = tree.query(points[found < 0])[1]
        return found % voronoi.count + 1

    return at
