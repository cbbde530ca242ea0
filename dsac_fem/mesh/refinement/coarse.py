"""The coarsest mesh, of which every rank holds a copy. Its cells are the roots of the bisection."""

import itertools

import dolfinx
import numpy as np

from ...errors import InputError
from ...runtime import hashing, lifetime
from ..building import cell_nodes
from ..domain import Domain
from ..periodic import leaders_of

# Along this direction, the corners of a box's cells come in the order of their path.
_DIRECTION = np.array([1.0, 0.7548776662466927, 0.5698402909980532])


class Coarse:
    """Building it and its methods are collective. Nothing in it depends on the number of ranks.

    Attributes:
        ids: The corners of each root, in the order of the bisection. Near roots are near in space.
        keys: The vertices that those stand for, where they are periodic images.
        points: Their coordinates.
        is_flipped: Whether that order has the other orientation than the given cell.
        sizes: For each root, 2^k times the longest edge after k levels.
        spacings: Likewise for the size that an interface meets, which on a grid is a cell's side.
    """

    def __init__(self, domain: Domain, is_corrected: bool = False) -> None:
        self.domain, mesh = domain, domain.mesh
        self.comm, self.dimension = lifetime.comm_of(mesh), mesh.topology.dim
        nodes = cell_nodes(mesh)
        ids = np.concatenate(self.comm.allgather(mesh.geometry.input_global_indices[nodes]))
        points = np.concatenate(self.comm.allgather(mesh.geometry.x[nodes]))
        keys = leaders_of(ids, domain.pairs)
        order = _corner_order(ids, keys, points)
        pairs = itertools.combinations(range(self.dimension + 1), 2)
        is_flipped = sum(order[:, i] > order[:, j] for i, j in pairs) % 2
        ids, keys = (np.take_along_axis(part, order, axis=1) for part in (ids, keys))
        points = np.take_along_axis(points, order[..., None], axis=1)

        along = np.lexsort([*ids.T, _curve(points.mean(axis=1))])
        self.ids, self.keys, self.points = ids[along], keys[along], points[along]
        self.is_flipped = np.asarray(is_flipped, np.uint8)[along]
        self._root_of_cell = np.argsort(along)[(self.comm.exscan(len(nodes)) or 0) :][: len(nodes)]
        steps = np.diff(self.points, axis=1)
        signs = np.array(list(itertools.product((1, 0, -1), repeat=self.dimension)))
        self.sizes = np.linalg.norm(signs @ steps, axis=2).max(axis=1)
        self.spacings = self.sizes / np.sqrt(self.dimension)
        if is_corrected:  # a stretched box is as coarse as its longest side
            self.spacings = np.maximum(self.spacings, np.linalg.norm(steps, axis=2).max(axis=1))
        self._regions: dict[str, np.ndarray] = {}
        self._sides: dict[str, np.ndarray] = {}

    def region(self, name: str) -> np.ndarray:
        """The roots in the region, in order."""
        if name not in self._regions:
            mine = self._root_of_cell[self.domain.cells(name)]
            self._regions[name] = np.sort(np.concatenate(self.comm.allgather(mine)))
        return self._regions[name]

    def sides(self, name: str) -> np.ndarray:
        """Whether the facet opposite each corner of each root is on the boundary."""
        if name not in self._sides:
            mesh, facets = self.domain.mesh, self.domain.facets(name)
            mesh.topology.create_connectivity(self.dimension, self.dimension - 1)
            nodes = dolfinx.mesh.entities_to_geometry(mesh, self.dimension - 1, facets)
            mine = hashing.scramble(mesh.geometry.input_global_indices[nodes]).sum(axis=1)
            corners = hashing.scramble(self.ids)
            opposite = corners.sum(axis=1, keepdims=True) - corners
            self._sides[name] = np.isin(opposite, np.concatenate(self.comm.allgather(mine)))
        return self._sides[name]

    def shares(self, weights: np.ndarray) -> np.ndarray:
        """The rank of each root, such that all ranks have about the same weight."""
        middles = (np.cumsum(weights) - weights / 2) / weights.sum()
        return (middles * self.comm.size).astype(np.int64)

    def open_corners(self, ranks: np.ndarray) -> np.ndarray:
        """Whether each corner is on several ranks, or has a periodic image."""
        vertices, corner = np.unique(self.keys, return_inverse=True)
        corner = corner.reshape(self.keys.shape)
        some = np.empty(len(vertices), np.int64)
        some[corner] = ranks[:, None]
        is_open = np.isin(vertices, self.domain.pairs[:, 1])
        is_open[corner[some[corner] != ranks[:, None]]] = True
        return is_open[corner].astype(np.uint8)


def _corner_order(ids: np.ndarray, keys: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Any one order of all vertices makes the bisection conform, if periodic images agree on it."""
    order = np.lexsort([ids, (points * _DIRECTION).sum(axis=2)])
    if (ids == keys).all():
        return order
    ends = np.array(list(itertools.combinations(range(ids.shape[1]), 2)))
    both = np.take_along_axis(np.stack([ids, keys], axis=2), order[..., None], axis=1)
    edges = np.unique(both[:, ends].reshape(-1, 4), axis=0)  # id, key, id, key
    # Two edges from one vertex to two images of another would get one midpoint.
    seen = np.concatenate([edges[:, [0, 3]], edges[:, [2, 1]]])
    if len(np.unique(seen, axis=0)) < len(seen) or (edges[:, 1] == edges[:, 3]).any():
        raise InputError(
            "the coarse mesh needs at least three cells along a periodic axis", "refine"
        )
    directed = np.unique(edges[:, [1, 3]], axis=0)
    agrees = len(np.unique(np.sort(directed, axis=1), axis=0)) == len(directed)
    return order if agrees else np.argsort(keys, axis=1)  # as where the sides are rotated


def _curve(points: np.ndarray) -> np.ndarray:
    """The place of each point on Morton's space-filling curve."""
    scaled = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    whole = (scaled * (2**16 - 1)).astype(np.int64)
    return sum((whole[:, a] >> bit & 1) << (3 * bit + a) for bit in range(16) for a in range(3))  # type: ignore[return-value]
