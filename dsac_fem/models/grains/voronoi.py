"""The public `Voronoi`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...mesh.discretisation import Discretisation
from ...mesh.scattering import scattered, with_images
from ...runtime import arguments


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
    tree = KDTree(with_images(seeds, discretisation.coarsest))
    return lambda points: tree.query(points)[1] % voronoi.count + 1
