"""The public `Voronoi`, and its seeds."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...mesh.building import cell_nodes
from ...mesh.discretisation import Discretisation
from ...mesh.domain import Domain
from ...mesh.files.simplices import measures
from ...mesh.locating import INSIDE, locate
from ...mesh.periodic import translations
from ...runtime import arguments, hashing, lifetime, parallel

_MOST_TRIES = 200_000  # at a time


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

    domain = discretisation.coarsest
    seeds, shifts = seeds_of(voronoi, discretisation), translations(domain.mesh, domain.pairs)
    images = np.array([*itertools.product((0, 1, -1), repeat=len(shifts))]) @ shifts
    tree = KDTree((seeds + images[:, None]).reshape(-1, 3))
    return lambda points: tree.query(points)[1] % voronoi.count + 1


def seeds_of(voronoi: Voronoi, discretisation: Discretisation) -> np.ndarray:
    """The first of a row of points in the box around the mesh that lie in the mesh. Collective."""
    mesh, comm = discretisation.coarsest.mesh, discretisation.comm
    low, high = parallel.extent(comm, mesh.geometry.x)
    sides = (high - low)[high - low > 1e-9 * (high - low).max()]
    if len(sides) > mesh.topology.dim:
        return _on_cells(voronoi, discretisation.coarsest)
    share, found, tried = discretisation.measure / sides.prod(), np.empty((0, 3)), 0
    while (lacking := voronoi.count - len(found)) > 0:
        count = min(int(1.2 * lacking / share) + 20, _MOST_TRIES)
        keys = np.arange(3 * tried, 3 * (tried := tried + count))
        points = low + (high - low) * hashing.uniform(keys, voronoi.seed).reshape(-1, 3)
        if share < 1 - 1e-9:
            mine = np.empty(0, np.intp)
            if len(cells := cell_nodes(mesh)):
                location = locate(mesh.geometry.x, cells, points)
                mine = np.flatnonzero(location.gaps <= INSIDE * location.sizes)
            points = points[np.unique(np.concatenate(comm.allgather(mine)))]
        found = np.concatenate([found, points[:lacking]])
    return found


def _on_cells(voronoi: Voronoi, domain: Domain) -> np.ndarray:
    """On a curve or a surface, which has no share of its box."""
    comm, geometry, nodes = (
        lifetime.comm_of(domain.mesh),
        domain.mesh.geometry,
        cell_nodes(domain.mesh),
    )
    nodes = np.take_along_axis(nodes, geometry.input_global_indices[nodes].argsort(axis=1), axis=1)
    parts = comm.gather((geometry.input_global_indices[nodes], geometry.x[nodes]))

    def draw() -> np.ndarray:
        names, corners = map(np.concatenate, zip(*parts or (), strict=True))
        corners = corners[np.lexsort(names.T)]
        ends, count = np.cumsum(measures(corners)), voronoi.count
        chances = hashing.uniform(np.arange(3 * count), voronoi.seed).reshape(count, 3)
        cells = np.searchsorted(ends[:-1], chances[:, 0] * ends[-1])
        cuts = np.sort(chances[:, 1 : corners.shape[1]], axis=1)
        return np.einsum("nc,ncx->nx", np.diff(cuts, prepend=0, append=1), corners[cells])

    return parallel.from_root(comm, draw)
