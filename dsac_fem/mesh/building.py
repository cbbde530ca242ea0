"""Between arrays and DOLFINx meshes."""

from typing import Any
from weakref import WeakKeyDictionary

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ..runtime.parallel import Comm
from .assembling import CELL_NAMES

_FEW_CELLS_PER_RANK = 32  # graph partitioners can fail on less, so rank 0 gets them all
VERTEX_NAMES: WeakKeyDictionary[dolfinx.mesh.Mesh, np.ndarray] = WeakKeyDictionary()


def create_mesh(comm: Comm, points: np.ndarray, cells: np.ndarray) -> dolfinx.mesh.Mesh:
    """Each rank gives the next run of points, and any cells."""
    element = basix.ufl.element("P", CELL_NAMES[cells.shape[1]], 1, shape=(points.shape[1],))
    # On curves and surfaces in space, any number of cells may meet at a facet.
    links = 2 if points.shape[1] == cells.shape[1] - 1 else None
    partitioner: Any = None
    if comm.size > 1 and (comm.allreduce(len(cells)) < _FEW_CELLS_PER_RANK * comm.size):
        owners = dolfinx.graph.adjacencylist(np.zeros((len(cells), 1), dtype=np.int32))

        def partitioner(*_: Any) -> Any:
            return owners._cpp_object  # noqa: SLF001 (DOLFINx takes no other form)

    elif comm.size > 1:
        ghosts = dolfinx.mesh.GhostMode.shared_facet
        partitioner = dolfinx.mesh.create_cell_partitioner(ghosts, links)
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner, links)


def vertex_names(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """For each row of the geometry, a name that seeds noise and orders checkpoints.

    It is the input number, except on a refined mesh, where it is the same on every other.
    """
    return VERTEX_NAMES.get(mesh, mesh.geometry.input_global_indices)


def cell_nodes(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The rows of `mesh.geometry.x` at the corners of each cell that this rank owns."""
    return mesh.geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]


def dof_nodes(space: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """The row of `mesh.geometry.x` at each local degree of freedom of P1, ghosts included."""
    index_map = space.dofmap.index_map
    nodes = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    nodes[space.dofmap.list] = space.mesh.geometry.dofmaps[0]
    return nodes


def facets_by_vertices(mesh: dolfinx.mesh.Mesh, rows: np.ndarray) -> np.ndarray:
    """Local facets, from the input numbers of their vertices, given on any rank."""
    return tags_by_vertices(mesh, rows, np.ones(len(rows), np.int32)).indices.copy()


def tags_by_vertices(
    mesh: dolfinx.mesh.Mesh, rows: np.ndarray, numbers: np.ndarray
) -> dolfinx.mesh.MeshTags:
    """A number for each facet or cell, given on any rank by the input numbers of its vertices."""
    dimension = rows.shape[1] - 1
    vertices, values = dolfinx.io.distribute_entity_data(
        mesh, dimension, np.ascontiguousarray(rows, np.int64), numbers.astype(np.int32)
    )
    listed = dolfinx.graph.adjacencylist(vertices.astype(np.int32).reshape(-1, dimension + 1))
    return dolfinx.mesh.meshtags_from_entities(mesh, dimension, listed, values)
