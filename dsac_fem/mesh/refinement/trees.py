"""A refined mesh as arrays: on each rank, the trees of its share of the roots."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import RunError
from ...runtime import limits, native, parallel
from ..box import GRIDS
from .coarse import Coarse


class TooLarge(RunError):
    """The mesh would not fit into memory. Raised on all ranks."""


@dataclass(frozen=True)
class Wishes:
    """What one mesh asks of the next, at each of its vertices. Depths and goals are generations."""

    source: "Trees"
    depth: np.ndarray  # the cells that this vertex splits are split again up to this one
    distance: np.ndarray  # to where the finest cells are needed; NaN leaves it and the goal open
    goal: np.ndarray  # a cell is split up to the lowest goal of its corners


_BISECTION = Path(__file__).with_name("bisection.c")
_call = functools.partial(native.call, _BISECTION)


def ranges(cells: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value on each cell."""
    least, greatest = np.empty((2, len(cells)))
    cells, values = np.asarray(cells, np.int32), np.asarray(values, np.float64)
    _call("ranges", cells.shape[1], len(cells), cells, values, least, greatest)
    return least, greatest


class Trees:
    """A conforming mesh, and the same one on any number of ranks. All methods are collective.

    Args:
        coarse: The roots.
        finest: For each, the generation up to which wishes are granted: d of them to a level.
        weights: For each, about how many leaves it will have, to share them among the ranks.
        least: For each, the generation that it has everywhere.
        wishes: Those of earlier meshes.
        band: Cells at less than this distance get the finest generation.
        keys: Vertices that it must have. The same on all ranks.
        aligned: The `finest` that these vertices were first given cells with, if not this one.

    Attributes:
        ids, keys, open, parents, points: For each vertex, as bisection.c describes them.
        cells, roots, generations, supports: For each cell of this rank.
        ranks, leaves: The rank of every root, and the number of its cells.
    """

    def __init__(
        self,
        coarse: Coarse,
        finest: np.ndarray,
        weights: np.ndarray,
        *,
        least: np.ndarray | None = None,
        wishes: Sequence[Wishes] = (),
        band: float = 0.0,
        keys: np.ndarray | None = None,
        aligned: np.ndarray | None = None,
    ) -> None:
        self.aligned = finest if aligned is None else aligned
        self.coarse, self.finest, self.ranks = coarse, finest, coarse.shares(weights)
        comm, d = coarse.comm, coarse.dimension
        native.load(_BISECTION, comm)
        mine = np.flatnonzero(self.ranks == comm.rank)
        self._root_count = len(mine)
        is_open = coarse.open_corners(self.ranks)[mine]
        wished, table = self._merged(wishes)
        budget = limits.most_vertices(d, comm)
        forest = _call(
            "plant",
            d,
            int(finest.max()) if keys is None else 255,
            budget + (0 if keys is None else len(keys)),
            len(mine),
            coarse.keys[mine],
            is_open,
            (np.zeros_like(finest) if least is None else least)[mine],
            finest[mine],
            len(wished),
            wished,
            table,
            np.array([band], np.float64),
        )
        try:
            self._conform(forest, np.empty(0, np.int64) if keys is None else keys, budget)
            self._harvest(forest, mine, is_open)
        finally:
            _call("fell", forest)
        if d == 2 and coarse.domain in GRIDS:
            self._align_diagonals()

    def generations_without(self, is_lacking: np.ndarray) -> np.ndarray:
        """For each cell, the generation of the one around it in a mesh without these vertices."""
        found = np.empty_like(self.generations)
        _call("cut_back", self._root_count, self.generations, self._middles, is_lacking, found)
        return found

    def fill(self, values: np.ndarray, is_lacking: np.ndarray) -> None:
        """Give each of these vertices the mean of the values of its parents."""
        _call("fill", len(values), self.parents, is_lacking, values)

    def depths(self, goals: np.ndarray) -> np.ndarray:
        """`Wishes.depth`, from the generation that each cell should have."""
        found = np.zeros(len(self.ids))
        _call(
            "depths",
            self._root_count,
            self.generations,
            self._middles,
            goals.astype(np.float64),
            found,
        )
        return found

    def distances(self, is_near: np.ndarray, reach: float) -> np.ndarray:
        """From the cells that are marked, along edges and across ranks and periodic sides.

        The first vertices beyond `reach` still get theirs, and the others infinity.
        """
        comm, shared = self.coarse.comm, np.flatnonzero(self.open)
        distance = np.full(len(self.ids), np.inf)
        distance[self.cells[is_near]] = 0
        while True:
            shape = self.cells.shape
            _call("spread", *shape[::-1], self.cells, self.points, distance, np.array([reach]))
            near = shared[np.isfinite(distance[shared])]
            keys, values = (np.concatenate(comm.allgather(a[near])) for a in (self.keys, distance))
            order = np.argsort(values, kind="stable")
            rows = rows_of(keys[order], self.keys[shared])
            nearest = np.append(values[order], np.inf)[rows]
            if not parallel.total(comm, bool((nearest < distance[shared]).any())):
                return distance
            distance[shared] = np.minimum(distance[shared], nearest)

    def sent(self, ranks: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The keys and values of the vertices in the roots that `ranks` gives to this rank."""
        comm = self.coarse.comm
        if comm.size == 1:
            return self.keys, values
        starts = np.searchsorted(ranks[self.roots], np.arange(comm.size + 1))
        parcels = []
        for rank in range(comm.size):
            is_sent = np.zeros(len(self.ids), dtype=bool)
            is_sent[self.cells[starts[rank] : starts[rank + 1]]] = True
            parcels.append((self.keys[is_sent], values[is_sent]))
        keys, received = map(np.concatenate, zip(*comm.alltoall(parcels), strict=True))
        return keys, received

    def _merged(self, wishes: Sequence[Wishes]) -> tuple[np.ndarray, np.ndarray]:
        """One row for each key. Of several wishes for a vertex, the finest holds."""
        comm, parts = self.coarse.comm, []
        for wish in wishes:
            source, rows = wish.source, np.column_stack([wish.depth, -wish.distance, wish.goal])
            parts.append(source.sent(self.ranks, rows))
            if comm.size > 1:  # the roots of other ranks have their say in a vertex too
                shared = np.flatnonzero(source.open)
                parts += comm.allgather((source.keys[shared], rows[shared]))
        if not sum(len(keys) for keys, _ in parts):
            return np.empty(0, np.int64), np.empty((0, 3))
        keys, table = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        merged = table[order[starts]]
        sizes = np.diff(starts, append=len(keys))
        for offset in range(1, sizes.max()):
            more = np.flatnonzero(sizes > offset)
            rows = order[starts[more] + offset]
            merged[more] = np.fmax(merged[more], table[rows])
        return keys[order[starts]], merged * [1, -1, 1]

    def _conform(self, forest: int, incoming: np.ndarray, budget: int) -> None:
        comm = self.coarse.comm
        while True:
            count = _call("conform", forest, len(incoming), incoming)
            if parallel.total(comm, count < 0):
                raise TooLarge(
                    f"the refined mesh would need over {budget:.2g} vertices on a rank, which is "
                    "more than memory holds; use fewer levels, a larger size, or more machines"
                )
            news = np.empty(count, np.int64)
            _call("take_news", forest, news)
            incoming = np.concatenate(comm.allgather(news))
            if comm.size == 1 or not len(incoming):
                return

    def _harvest(self, forest: int, mine: np.ndarray, is_open: np.ndarray) -> None:
        coarse, corners = self.coarse, self.coarse.dimension + 1
        leaves = np.empty(len(mine), np.int64)
        _call("count", forest, len(mine), coarse.keys[mine], leaves)
        self.leaves = np.concatenate(coarse.comm.allgather(leaves))
        self.roots = np.repeat(mine.astype(np.int32), leaves)
        count = len(self.roots)
        room = count + corners * len(mine)  # pages that are never written take no memory
        with parallel.together(coarse.comm):
            of_vertices = [np.empty(room, kind) for kind in (np.int64, np.int64, np.uint8)]
            of_vertices += [np.empty((room, 2), np.int32), np.empty((room, 3))]
            self.cells = np.empty((count, corners), np.int32)
            self.generations = np.empty(count, np.uint8)
            self.supports = np.empty((count, corners), np.uint8)
            self._middles = np.empty(count, np.int32)
            arrays = [*of_vertices, self.cells, self.generations, self.supports, self._middles]
            roots = coarse.ids[mine], coarse.keys[mine], is_open, coarse.points[mine]
            addresses = np.array([native.address(array) for array in arrays], np.uint64)
            used = _call("harvest", forest, len(mine), *roots, coarse.is_flipped[mine], addresses)
            if used < 0:
                raise TooLarge("memory ran out while the mesh was refined; use fewer levels")
        self.ids, self.keys, self.open, self.parents, self.points = (
            array[:used].copy() for array in of_vertices
        )

    def _align_diagonals(self) -> None:
        """Cut the finest squares of a box all one way, as the uniform box has them.

        Bisection alternates their diagonals, which gives the vertices masses of 2/3 and 4/3. Both
        halves of a square lie in one root, and neither is ever split, so nothing else changes.
        """
        cells = np.flatnonzero(self.generations == self.aligned[self.roots])
        x, y = (self.points[:, axis][self.cells[cells]] for axis in range(2))
        # The diagonal is opposite the corner that shares an x with one corner and a y with another.
        slopes = (np.roll(x, 1, 1) - np.roll(x, 2, 1)) * (np.roll(y, 1, 1) - np.roll(y, 2, 1))
        right = np.abs(slopes).argmax(axis=1)
        falls = slopes[np.arange(len(cells)), right] < 0
        cells, right = cells[falls], right[falls]
        ends = np.sort([self.cells[cells, (right + k) % 3] for k in (1, 2)], axis=0).astype(
            np.int64
        )
        order = np.argsort(diagonals := ends[0] << 32 | ends[1])
        pairs = np.flatnonzero(np.diff(diagonals[order]) == 0)
        mine, other = np.r_[order[pairs], order[pairs + 1]], np.r_[order[pairs + 1], order[pairs]]
        for corners in (self.cells, self.supports):
            corners[cells[mine], (right[mine] + 1) % 3] = corners[cells[other], right[other]]


def rows_of(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The first row of each wanted key, or −1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order, asked = np.argsort(keys, kind="stable"), np.argsort(wanted)
    rows = np.empty(len(wanted), np.int64)
    rows[asked] = order[np.searchsorted(keys[order], wanted[asked]).clip(max=len(keys) - 1)]
    return np.where(keys[rows] == wanted, rows, -1)
