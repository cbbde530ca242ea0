"""Where a mesh is not joined: coincident vertices, hanging nodes, and bodies that overlap.

All of these show at the outer facets, so only those are gathered on rank 0.
"""

import math
from typing import NamedTuple

import dolfinx
import numpy as np

from ..errors import place
from ..readers.meshes import proximity
from ..readers.meshes.simplices import distinct_rows, measures
from ..runtime import lifetime, parallel
from .building import cell_nodes
from .domain import Domain


class _Probes(NamedTuple):
    """Points on the outer facets, each with the input numbers of the vertices that span it."""

    x: np.ndarray
    ids: np.ndarray
    slack: np.ndarray

    def only(self, chosen: np.ndarray) -> "_Probes":
        return _Probes(self.x[chosen], self.ids[chosen], self.slack[chosen])


def describe_seams(domain: Domain) -> str:
    """What is not joined and where, or nothing. Collective."""
    mesh = domain.mesh
    comm = lifetime.comm_of(mesh)
    with parallel.together(comm):
        mine = _outer_cells(mesh)
    gathered = comm.gather(mine)
    found = parallel.on_root(comm, lambda: _on_facets(gathered or [], domain))
    probes = comm.bcast(found and found[2])
    with parallel.together(comm):
        covered = _in_cells(probes, mesh)
    hits = comm.gather(covered)

    def describe() -> str:
        assert found is not None
        inside = probes.x[np.unique(np.concatenate(hits or []))]
        kinds = {
            "vertices coincide without being shared": found[0],
            "bodies touch without sharing vertices, or nodes hang,": found[1],
            "bodies overlap or run into each other": inside,
        }
        return "; ".join(
            f"{kind} {_where(x[:, : mesh.geometry.dim])}" for kind, x in kinds.items() if len(x)
        )

    return parallel.from_root(comm, describe)


def _where(x: np.ndarray) -> str:
    first = place(x[np.lexsort(x.T[::-1])[0]])
    if len(x) == 1:
        return f"at {first}"
    low, high = place(x.min(axis=0)), place(x.max(axis=0))
    return f"at {first} and {len(x) - 1} more places in the box from {low} to {high}"


def _outer_cells(mesh: dolfinx.mesh.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Ids and coordinates of a cell for each facet on this rank's rim. The facet comes first."""
    cells, x = cell_nodes(mesh), mesh.geometry.x
    width = cells.shape[1]
    rim = proximity.on_rim(cells, len(x))
    cells = cells[sum(rim[corner].view(np.uint8) for corner in cells.T) >= width - 1]
    turned = np.concatenate([np.roll(cells, shift, axis=1) for shift in range(width)])
    turned = turned[rim[turned[:, :-1]].all(axis=1)]
    first, counts = distinct_rows(turned[:, :-1])
    outer = turned[first[counts == 1]]
    return mesh.geometry.input_global_indices[outer], x[outer]


def _on_facets(
    gathered: list[tuple[np.ndarray, np.ndarray]], domain: Domain
) -> tuple[np.ndarray, np.ndarray, _Probes]:
    """Coincident vertices, hanging nodes, and the points that may yet lie in another body."""
    ids, corners = (np.concatenate(arrays) for arrays in zip(*gathered, strict=True))
    first, counts = distinct_rows(ids[:, :-1])
    ids, corners = ids[first[counts == 1]], corners[first[counts == 1]]
    dimension = ids.shape[1] - 1
    if not len(ids):
        return np.empty((0, 3)), np.empty((0, 3)), _Probes(np.empty((0, 3)), ids, np.empty(0))
    vertices, at, facets = np.unique(ids[:, :-1], return_index=True, return_inverse=True)
    facets, x = facets.reshape(-1, dimension), corners[:, :-1].reshape(-1, 3)[at]
    heights = dimension * measures(corners) / (measures(corners[:, :-1]) if dimension > 1 else 1)
    sizes = np.minimum(heights, np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2).min(1))
    of_facets = proximity.tolerances(np.abs(x).max(), sizes)
    slack = np.full(len(x), math.inf)
    np.minimum.at(slack, facets, of_facets[:, None])

    twins = proximity.coincident(x, slack)
    single = ~np.isin(np.arange(len(x)), twins)
    twins = twins[~np.isin(vertices[twins], domain.pairs).all(axis=1)]
    coincident = x[np.setdiff1d(twins[:, 0], twins[:, 1])]
    # The middles show faces that share their corners but are cut along different diagonals.
    unmatched = single[facets].any(axis=1) & (dimension > 1)
    probes = _Probes(
        np.concatenate([x[single], corners[unmatched, :-1].mean(axis=1)]),
        np.concatenate([np.tile(vertices[single, None], dimension), ids[unmatched, :-1]]),
        np.concatenate([slack[single], of_facets[unmatched]]),
    )
    hangs = np.zeros(len(probes.x), bool)
    if dimension > 1:
        hangs[_lying_on(probes, corners[:, :-1], ids[:, :-1])] = True
    nodes = hangs & (np.arange(len(hangs)) < single.sum())
    open_to_doubt = ~hangs
    if domain.mesh.geometry.dim == dimension > 1:
        shells = proximity.components(facets, len(x))
        of_probes = shells[np.searchsorted(vertices, probes.ids[:, 0])]
        open_to_doubt &= _near_other_bodies(probes.x, of_probes, corners, shells[facets[:, 0]])
    return coincident, probes.x[nodes if nodes.any() else hangs], probes.only(open_to_doubt)


def _near_other_bodies(
    x: np.ndarray, own_shells: np.ndarray, corners: np.ndarray, shells: np.ndarray
) -> np.ndarray:
    """Which points are in the box around another body, in a mesh that fills its space."""
    dimension = corners.shape[1] - 1
    facets, flat = corners[:, :-1], corners[:, :, :dimension]
    inward = np.sign(np.linalg.det(flat[:, :-1] - flat[:, -1:]))
    # The volume that a shell encloses is negative if it is the wall of a hole.
    hulls = np.bincount(shells, inward * np.linalg.det(flat[:, :-1] - flat[0, 0])) > 0
    near = np.zeros(len(x), bool)
    if hulls.sum() < 2:
        return near
    low, high = np.full((len(hulls), 3), math.inf), np.full((len(hulls), 3), -math.inf)
    np.minimum.at(low, shells, facets.min(axis=1))
    np.maximum.at(high, shells, facets.max(axis=1))
    numbers, low, high = np.flatnonzero(hulls), low[hulls], high[hulls]
    radii = np.linalg.norm(high - low, axis=1) / 2
    for box, point in proximity.in_balls(x, (low + high) / 2, radii):
        inside = ((low[box] <= x[point]) & (x[point] <= high[box])).all(axis=1)
        near[point[inside & (numbers[box] != own_shells[point])]] = True
    return near


def _in_cells(probes: _Probes, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The probes that lie in one of this rank's cells, other than their own."""
    from scipy.spatial import KDTree

    cells, x = cell_nodes(mesh), mesh.geometry.x
    if not len(probes.x) or not len(cells):
        return np.empty(0, np.intp)
    reach = 1.1 * mesh.h(mesh.topology.dim, np.arange(len(cells), dtype=np.int32))
    distances = KDTree(probes.x).query(x, distance_upper_bound=reach.max())[0]
    for corner in range(cells.shape[1]):
        close = distances[cells[:, corner]] <= reach
        cells, reach = cells[close], reach[close]
    return _lying_on(probes, x[cells], mesh.geometry.input_global_indices[cells])


def _lying_on(probes: _Probes, corners: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The probes within their slack of one of these simplices, of which they are no part."""
    centres = corners.mean(axis=1)
    radii = 1.02 * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    found = [np.empty(0, np.intp)]
    for simplex, probe in proximity.in_balls(probes.x, centres, radii):
        theirs = ids[simplex].T
        foreign = ~np.all([(theirs == own).any(axis=0) for own in probes.ids[probe].T], axis=0)
        simplex, probe = simplex[foreign], probe[foreign]
        spots = corners[simplex] - probes.x[probe, None]
        nearest = np.einsum("nk,nkx->nx", _weights_of_origin(spots), spots)
        found.append(probe[np.linalg.norm(nearest, axis=1) <= probes.slack[probe]])
    return np.concatenate(found)


def _weights_of_origin(corners: np.ndarray) -> np.ndarray:
    """Barycentric coordinates in each simplex: of the origin if it is inside, or a point near."""
    edges = corners[:, 1:] - corners[:, :1]
    gram = np.einsum("nix,njx->nij", edges, edges)
    gram *= 1 + 1e-14 * np.eye(edges.shape[1])  # slivers are singular to rounding
    along = np.linalg.solve(gram, -np.einsum("nix,nx->ni", edges, corners[:, 0])[..., None])[..., 0]
    weights = np.maximum(np.column_stack([1 - along.sum(axis=1), along]), 0)
    return weights / weights.sum(axis=1, keepdims=True)
