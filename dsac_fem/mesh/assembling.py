"""A DOLFINx mesh from cells that are on their ranks already.

`dolfinx.mesh.create_mesh` spends most of a run's set-up on finding and reordering what is known
here. The constructors below are less stable than the rest of DOLFINx, so no other file uses them.
"""

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ..runtime.parallel import Comm

CELL_NAMES = {2: "interval", 3: "triangle", 4: "tetrahedron"}
_TAG = 1714  # of the messages with which DOLFINx finds a rank's neighbours


def mesh_from_parts(
    comm: Comm, points: np.ndarray, cells: np.ndarray, ids: np.ndarray, may_be_shared: np.ndarray
) -> tuple[dolfinx.mesh.Mesh, np.ndarray]:
    """The mesh, and which of the given vertices is in each row of its geometry. Collective.

    Args:
        comm: The ranks.
        points: The vertices of this rank's cells.
        cells: Rows of their indices. They keep their order.
        ids: A name for each vertex, which is the same on all ranks that have it.
        may_be_shared: True at least for those that another rank has too.
    """
    order, vertex_map = _shared_out(comm, ids, np.flatnonzero(may_be_shared))
    if vertex_map.num_ghosts:
        cells, points, ids = np.argsort(order).astype(np.int32)[cells], points[order], ids[order]
    cells = np.ascontiguousarray(cells, np.int32)
    name, cpp = CELL_NAMES[cells.shape[1]], dolfinx.cpp
    cell_map = dolfinx.common.IndexMap(comm, len(cells))
    topology = cpp.mesh.Topology(
        dolfinx.mesh.to_type(name),
        vertex_map,
        cell_map,
        cpp.graph.AdjacencyList_int32(cells),
        np.arange(*cell_map.local_range, dtype=np.int64),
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
) -> tuple[np.ndarray, dolfinx.common.IndexMap]:
    """The vertices with the owned ones first, and their map. The lowest rank owns a vertex."""
    if comm.size == 1:
        return np.arange(len(ids)), dolfinx.common.IndexMap(comm, len(ids))
    parts = comm.allgather(ids[candidates])
    names, first = np.unique(np.concatenate(parts), return_index=True)
    rows = first[np.searchsorted(names, ids[candidates])]
    owners = np.repeat(np.arange(comm.size, dtype=np.int32), list(map(len, parts)))[rows]
    is_ghost = owners != comm.rank
    is_owned = np.ones(len(ids), dtype=bool)
    is_owned[candidates[is_ghost]] = False
    owned = np.flatnonzero(is_owned)
    numbers = (comm.exscan(len(owned)) or 0) + np.cumsum(is_owned)[candidates] - 1
    ghosts = np.concatenate(comm.allgather(numbers))[rows[is_ghost]]
    index_map = dolfinx.common.IndexMap(comm, len(owned), ghosts, owners[is_ghost], _TAG)
    return np.concatenate([owned, candidates[is_ghost]]), index_map
