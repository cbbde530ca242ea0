"""Which vertices are one and the same. Every rank holds all the pairs."""

from collections.abc import Sequence
from dataclasses import dataclass

import dolfinx
import numpy as np

from ..errors import InputError, brief
from ..readers.meshes import proximity
from ..runtime import arguments, hashing, lifetime, parallel
from .building import cell_nodes

_EXACT = 1e-8  # of the size of the mesh: places this close match however small the cells are
_MOST_SHIFTS = 26  # from a box to those around it


@dataclass(frozen=True)
class Joins:
    """Periodic axes, and rows of two input numbers that are known to be one vertex."""

    axes: Sequence[str]
    pairs: Sequence[np.ndarray]


def pairs_of(mesh: dolfinx.mesh.Mesh, periodic: Sequence[str] | Joins) -> np.ndarray:
    joins = periodic if isinstance(periodic, Joins) else Joins(periodic, ())
    across = [opposite_vertices(mesh, axis) for axis in axes(joins.axes, mesh.geometry.dim)]
    return resolve(np.concatenate([np.empty((0, 2), np.int64), *across, *joins.pairs]))


def axes(periodic: Sequence[str], dimension: int) -> list[int]:
    known = list("xyz"[:dimension])
    names = [periodic] if isinstance(periodic, str) else arguments.sequence(periodic, "periodic")
    names = [arguments.keyword(name, *known) for name in names]
    for name in names:
        if name not in known:
            raise InputError(f"unknown axis {brief(name)}; this mesh has {known}", "periodic")
    return sorted({known.index(name) for name in names})


def resolve(pairs: np.ndarray) -> np.ndarray:
    """Rows of (follower, leader), sorted. The leader is the lowest of all the vertices joined."""
    vertices, links = np.unique(pairs, return_inverse=True)
    links = links.reshape(-1, 2)
    leader = np.arange(len(vertices))
    while (leader[links[:, 0]] != leader[links[:, 1]]).any():
        lowest = leader[links].min(axis=1)
        for end in links.T:
            np.minimum.at(leader, end, lowest)
        leader = leader[leader]
    return np.column_stack([vertices, vertices[leader]])[leader != np.arange(len(vertices))]


def leaders_of(ids: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The vertex that each of these stands for: itself, unless it is a periodic image."""
    leaders, follows = ids.astype(np.int64), np.isin(ids, pairs[:, 0])
    leaders[follows] = pairs[np.searchsorted(pairs[:, 0], ids[follows]), 1]
    return leaders


def opposite_vertices(mesh: dolfinx.mesh.Mesh, axis: int) -> np.ndarray:
    """Pairs of input numbers across the mesh, found by their coordinates as welding finds them."""
    from scipy.spatial import KDTree

    comm, x, cells = lifetime.comm_of(mesh), mesh.geometry.x, cell_nodes(mesh)
    low, high = parallel.extent(comm, x)
    largest, least = np.abs([low, high]).max(), _EXACT * (high - low).max()

    def side(position: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        is_near = np.abs(x[:, axis] - position) <= max(proximity.tolerances(largest, np.inf), least)
        sizes = proximity.shortest_edges(x, [cells], is_near, 0.0)
        mine = mesh.geometry.input_global_indices[is_near], x[is_near], sizes
        ids, places, sizes = (np.concatenate(comm.allgather(values)) for values in mine)
        order = np.lexsort([sizes, ids])  # no rank need have all the edges of a vertex
        rows = order[np.unique(ids[order], return_index=True)[1]]
        slack = proximity.tolerances(largest, sizes[rows]).clip(least)
        on_side = np.abs(places[rows, axis] - position) <= slack
        return np.delete(places[rows[on_side]], axis, axis=1), ids[rows[on_side]], slack[on_side]

    (near, near_ids, near_slack), (far, far_ids, far_slack) = side(low[axis]), side(high[axis])
    distances, partners = KDTree(near).query(far)
    is_matched = (distances <= np.minimum(far_slack, near_slack[partners])).all()
    if len(near) != len(far) or not is_matched or len(near) < mesh.topology.dim:
        raise InputError(
            f"the two outermost sides along {'xyz'[axis]} are not flat with matching vertices "
            f"({len(near)} and {len(far)} lie on them); mesh them with gmsh's Periodic command",
            "periodic",
        )
    return np.column_stack([far_ids, near_ids[partners]])


def joined_facets(mesh: dolfinx.mesh.Mesh, pairs: np.ndarray) -> np.ndarray:
    """This rank's outer facets that coincide with another once the pairs are identified."""
    if not len(pairs):
        return np.empty(0, np.int32)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, mesh.topology.dim - 1, facets)
    ids = mesh.geometry.input_global_indices[nodes]
    paired = np.isin(ids, pairs).all(axis=1)
    facets, ids = facets[paired], ids[paired]
    keys = hashing.scramble(leaders_of(ids, pairs)).sum(axis=1)
    distinct, counts = np.unique(
        np.concatenate(lifetime.comm_of(mesh).allgather(keys)), return_counts=True
    )
    return facets[np.isin(keys, distinct[counts > 1])]


def translations(mesh: dolfinx.mesh.Mesh, pairs: np.ndarray) -> np.ndarray:
    """A row for each independent shift between periodic sides. Turned sides have none."""
    if not len(pairs):
        return np.empty((0, 3))
    comm, names = lifetime.comm_of(mesh), mesh.geometry.input_global_indices
    mine = np.isin(names, pairs)
    names, x = (np.concatenate(comm.allgather(v[mine])) for v in (names, mesh.geometry.x))
    names, rows = np.unique(names, return_index=True)
    places = rows[np.searchsorted(names, pairs.T)]
    shifts = np.subtract(*x[places])
    slack, found = 1e-4 * np.abs(shifts).max(), list[tuple[int, np.ndarray]]()
    while len(shifts) and len(found) <= _MOST_SHIFTS:
        is_same = np.abs(shifts - shifts[0]).max(axis=1) <= slack
        found.append((is_same.sum(), shifts[0]))
        shifts = shifts[~is_same]
    basis: list[np.ndarray] = []
    # A corner is joined by the sum of several shifts, which is rarer than those of the sides.
    for _, shift in sorted(found, key=lambda item: -item[0]) if not len(shifts) else ():
        if np.linalg.matrix_rank([*basis, shift], tol=slack) > len(basis):
            basis.append(shift * np.sign(shift[np.abs(shift).argmax()]))
    return np.reshape(basis, (-1, 3))
