"""A DOLFINx mesh from cells that are on their ranks already.

`dolfinx.mesh.create_mesh` spends most of a run's set-up on finding and reordering what is known
here. The constructors below are less stable than the rest of DOLFINx, so no other file uses them.
"""

import itertools
from typing import NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ..runtime import hashing
from ..runtime.parallel import Comm

CELL_NAMES = {2: "interval", 3: "triangle", 4: "tetrahedron"}
_TAG = 1714  # of the messages with which DOLFINx finds a rank's neighbours


class _Vertices(NamedTuple):
    ids: np.ndarray
    points: np.ndarray
    numbers: np.ndarray  # in the index map
    owners: np.ndarray


def mesh_from_parts(
    comm: Comm, points: np.ndarray, cells: np.ndarray, ids: np.ndarray, may_be_shared: np.ndarray
) -> tuple[dolfinx.mesh.Mesh, np.ndarray]:
    """The mesh, and which of the given vertices is in each row of its geometry. Collective.

    The cells of other ranks across a facet are added as ghosts, after the given ones. So are their
    further vertices, in rows after those that are returned.

    Args:
        comm: The ranks.
        points: The vertices of this rank's cells.
        cells: Rows of their indices. They keep their order.
        ids: The `input_global_indices`: over all ranks, each number below the count of vertices.
        may_be_shared: True at least for those that another rank has too.
    """
    order = np.arange(len(ids))
    if comm.size == 1:
        vertex_map, cell_map = (dolfinx.common.IndexMap(comm, len(a)) for a in (ids, cells))
    else:
        order, numbers, owners = _shared_out(comm, ids, np.flatnonzero(may_be_shared))
        vertices = _Vertices(ids[order], points[order], numbers[order], owners[order])
        cells = np.argsort(order).astype(np.int32)[cells]
        cells, cell_map, vertices = _with_ghosts(comm, cells, vertices, may_be_shared[order] > 0)
        ids, points, is_ghost = vertices.ids, vertices.points, vertices.owners != comm.rank
        ghosts = vertices.numbers[is_ghost], vertices.owners[is_ghost]
        vertex_map = dolfinx.common.IndexMap(comm, int((~is_ghost).sum()), *ghosts, _TAG)
    cells = np.ascontiguousarray(cells, np.int32)
    name, cpp = CELL_NAMES[cells.shape[1]], dolfinx.cpp
    topology = cpp.mesh.Topology(
        dolfinx.mesh.to_type(name),
        vertex_map,
        cell_map,
        cpp.graph.AdjacencyList_int32(cells),
        np.concatenate([np.arange(*cell_map.local_range), cell_map.ghosts], dtype=np.int64),
    )
    element = basix.ufl.element("P", name, 1, shape=(points.shape[1],))
    geometry = cpp.mesh.Geometry_float64(
        vertex_map,
        cells,
        cpp.fem.CoordinateElement_float64(dolfinx.mesh.to_type(name), 1),
        np.ascontiguousarray(points),
        ids,
    )
    return dolfinx.mesh.Mesh(
        cpp.mesh.Mesh_float64(comm, topology, geometry), ufl.Mesh(element)
    ), order


def _shared_out(
    comm: Comm, ids: np.ndarray, candidates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vertices with the owned ones first; and each one's number and owner, the lowest rank."""
    parts = comm.allgather(ids[candidates])
    names, first = np.unique(np.concatenate(parts), return_index=True)
    rows = first[np.searchsorted(names, ids[candidates])]
    owners = np.full(len(ids), comm.rank, np.int32)
    owners[candidates] = np.repeat(np.arange(comm.size), list(map(len, parts)))[rows]
    is_owned = owners == comm.rank
    numbers = (comm.exscan(int(is_owned.sum())) or 0) + np.cumsum(is_owned) - 1
    numbers[candidates] = np.concatenate(comm.allgather(numbers[candidates]))[rows]
    return np.concatenate([np.flatnonzero(is_owned), np.flatnonzero(~is_owned)]), numbers, owners


def _with_ghosts(
    comm: Comm, cells: np.ndarray, vertices: _Vertices, may_be_shared: np.ndarray
) -> tuple[np.ndarray, dolfinx.common.IndexMap, _Vertices]:
    """Integrals over inner facets need the cells on both sides."""
    corners = cells.shape[1]
    rim = np.flatnonzero(sum(may_be_shared[c].view(np.uint8) for c in cells.T) >= corners - 1)
    facets = cells[rim][:, [*itertools.combinations(range(corners), corners - 1)]]
    keys, is_open = hashing.scramble(vertices.numbers[facets]).sum(axis=2), may_be_shared[facets]
    rim, keys = rim[np.nonzero(is_open.all(axis=2))[0]], keys[is_open.all(axis=2)]
    first = comm.exscan(len(cells)) or 0
    parcels = []
    for rank, theirs in enumerate(comm.allgather(keys)):
        sent = np.unique(rim[np.isin(keys, theirs)]) if rank != comm.rank else rim[:0]
        parcels.append((first + sent, *(values[cells[sent].ravel()] for values in vertices)))
    received = comm.alltoall(parcels)
    numbers, *columns = map(np.concatenate, zip(*received, strict=True))
    owners = np.repeat(np.arange(comm.size, dtype=np.int32), [len(part[0]) for part in received])

    known, given = np.flatnonzero(may_be_shared), _Vertices(*columns)
    _, firsts, inverse = np.unique(
        np.append(vertices.numbers[known], given.numbers), return_index=True, return_inverse=True
    )
    is_new = firsts >= len(known)
    rows = len(vertices.ids) + np.cumsum(is_new) - 1
    rows[~is_new] = known[firsts[~is_new]]
    new = firsts[is_new] - len(known)
    return (
        np.concatenate([cells, rows[inverse[len(known) :]].reshape(-1, corners)], dtype=np.int32),
        dolfinx.common.IndexMap(comm, len(cells), numbers, owners, _TAG),
        _Vertices(*(np.concatenate([a, b[new]]) for a, b in zip(vertices, given, strict=True))),
    )
