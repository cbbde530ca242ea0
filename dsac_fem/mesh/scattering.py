"""Points at random places in a mesh, which are the same on any number of ranks."""

import itertools

import numpy as np

from ..readers.meshes.simplices import measures
from ..runtime import hashing, lifetime, parallel
from .building import cell_nodes
from .discretisation import Discretisation
from .domain import Domain
from .locating import INSIDE, locate
from .periodic import translations

_MOST_TRIES = 200_000  # at a time


def with_images(points: np.ndarray, domain: Domain) -> np.ndarray:
    """These points, and then all their images across each periodic side. Collective."""
    shifts = translations(domain.mesh, domain.pairs)
    images = np.array([*itertools.product((0, 1, -1), repeat=len(shifts))]) @ shifts
    return (points + images[:, None]).reshape(-1, 3)


def scattered(count: int, seed: int, discretisation: Discretisation) -> np.ndarray:
    """The first of a row of points in the box around the mesh that lie in the mesh. Collective."""
    mesh, comm = discretisation.coarsest.mesh, discretisation.comm
    low, high = parallel.extent(comm, mesh.geometry.x)
    sides = (high - low)[high - low > 1e-9 * (high - low).max()]
    if len(sides) > mesh.topology.dim:
        return _on_cells(count, seed, discretisation.coarsest)
    share, found, tried = discretisation.measure / sides.prod(), np.empty((0, 3)), 0
    while (lacking := count - len(found)) > 0:
        more = min(int(1.2 * lacking / share) + 20, _MOST_TRIES)
        keys = np.arange(3 * tried, 3 * (tried := tried + more))
        points = low + (high - low) * hashing.uniform(keys, seed).reshape(-1, 3)
        if share < 1 - 1e-9:
            mine = np.empty(0, np.intp)
            if len(cells := cell_nodes(mesh)):
                location = locate(mesh.geometry.x, cells, points)
                mine = np.flatnonzero(location.gaps <= INSIDE * location.sizes)
            points = points[np.unique(np.concatenate(comm.allgather(mine)))]
        found = np.concatenate([found, points[:lacking]])
    return found


def _on_cells(count: int, seed: int, domain: Domain) -> np.ndarray:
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
        ends = np.cumsum(measures(corners))
        chances = hashing.uniform(np.arange(3 * count), seed).reshape(count, 3)
        cells = np.searchsorted(ends[:-1], chances[:, 0] * ends[-1])
        cuts = np.sort(chances[:, 1 : corners.shape[1]], axis=1)
        return np.einsum("nc,ncx->nx", np.diff(cuts, prepend=0, append=1), corners[cells])

    return parallel.from_root(comm, draw)
