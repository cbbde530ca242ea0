"""Trees as a `Domain`, with the names and the periodic sides of their roots."""

import dolfinx
import numpy as np

from ...runtime.parallel import Comm
from .. import periodic
from ..assembling import mesh_from_parts
from ..building import VERTEX_NAMES
from ..domain import Domain
from ..ragged import Ragged
from .trees import Trees

_LEAST_HASH = 2**62  # as in bisection.c, where they are spread evenly up to twice that


class RefinedDomain(Domain):
    """Its cells are those of the trees, in their order.

    Attributes:
        vertices: For each row of `mesh.geometry.x`, the vertex of the trees. Those that only
            ghost cells have come last, and have none.
    """

    def __init__(self, trees: Trees) -> None:
        self.trees, coarse = trees, trees.coarse
        points = trees.points[:, : coarse.domain.mesh.geometry.dim]
        numbers = _places_in_order(coarse.comm, trees.ids)
        mesh, self.vertices = mesh_from_parts(coarse.comm, points, trees.cells, numbers, trees.open)
        names = dolfinx.la.vector(mesh.geometry.index_map(), dtype=np.int64)
        names.array[: len(self.vertices)] = trees.ids[self.vertices]
        names.scatter_forward()
        VERTEX_NAMES[mesh] = names.array.copy()
        self._by_root = Ragged.of(np.bincount(trees.roots, minlength=len(coarse.ids)))
        super().__init__(mesh, None, periodic.Joins((), [_pairs(trees, numbers)]))

    @property
    def boundaries(self) -> tuple[str, ...]:
        return self.trees.coarse.domain.boundaries

    @property
    def regions(self) -> tuple[str, ...]:
        return self.trees.coarse.domain.regions

    def cells(self, name: str | int) -> np.ndarray:
        return self._by_root.places(self.trees.coarse.region(str(name))).astype(np.int32)

    def facets(self, name: str | int) -> np.ndarray:
        trees, topology = self.trees, self.mesh.topology
        sides, d = trees.coarse.sides(str(name)), topology.dim
        for ends in ((d - 1, d), (d, d - 1)):
            topology.create_connectivity(*ends)
        of_cells = topology.connectivity(d, d - 1).array.reshape(-1, d + 1)
        found = []
        for side in range(d + 1):
            cells = np.flatnonzero(sides[trees.roots, side])
            # A facet lies on the root's side if only the corner opposite it is off that side.
            is_off = trees.supports[cells] >> side & 1
            cells, is_off = (part[is_off.sum(axis=1) == 1] for part in (cells, is_off))
            corner = is_off.argmax(axis=1)
            found.append(of_cells[cells, 1 - corner if d == 1 else corner])
        return np.unique(np.concatenate(found))


def _places_in_order(comm: Comm, ids: np.ndarray) -> np.ndarray:
    """For each, how many distinct ids of all ranks are lower. Each rank sorts a range of them."""
    order = np.argsort(ids)
    places = np.empty(len(ids), np.int64)
    if comm.size == 1:
        places[order] = np.arange(len(ids))
        return places
    limits = _LEAST_HASH + _LEAST_HASH // comm.size * np.arange(1, comm.size)
    asked = comm.alltoall(np.split(ids[order], np.searchsorted(ids[order], limits)))
    distinct, found = np.unique(np.concatenate(asked), return_inverse=True)
    found += comm.exscan(len(distinct)) or 0
    answers = comm.alltoall(np.split(found, np.cumsum([*map(len, asked)])[:-1]))
    places[order] = np.concatenate(answers)
    return places


def _pairs(trees: Trees, numbers: np.ndarray) -> np.ndarray:
    """Rows of vertices that have one key."""
    if not len(trees.coarse.domain.pairs):
        return np.empty((0, 2), np.int64)
    mine = np.column_stack([trees.keys, numbers])[trees.open > 0]
    keys, ids = np.concatenate(trees.coarse.comm.allgather(mine)).T
    order = np.argsort(keys)
    keys, ids = keys[order], ids[order]
    return np.column_stack([ids[1:], ids[:-1]])[(keys[1:] == keys[:-1]) & (ids[1:] != ids[:-1])]
