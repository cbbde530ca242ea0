"""The lists of grains, rearranged so that the compiled sweeps can treat several nodes at once."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import RunError
from ...mesh.halo import Exchange
from ...mesh.ragged import Ragged
from ...runtime import native, parallel
from . import graph as graphs
from .boundaries import Boundaries
from .graph import Graph, taken

_SWEEPS = Path(__file__).with_name("sweeps.c")
_WHOLE = 1  # as in grains.h


class Layout:
    """Every entry of a node that lists several grains has a slot. Those of the ghosts come last.

    It lasts for one step. Building it, `start`, `sweep` and `energy` are collective.

    Args:
        graph: The edges.
        rows: As `Fractions` has them, with any further arrays.
        boundaries: The properties of the grains and of their couples.
    """

    def __init__(self, graph: Graph, rows: Ragged, boundaries: Boundaries) -> None:
        self.graph, self.rows, self._constants = graph, rows, boundaries.constants
        switches = f"#define ALIKE {boundaries.are_alike:d}\n#define STORED {boundaries.store:d}\n"
        self._source = switches, graphs.HEADER, _SWEEPS
        lists, (order, bounds) = graph.lists(rows), graph.colouring
        grains = lists.grains
        size, colours = len(rows.arrays[0]), len(bounds) - 1
        with parallel.together(graph.comm):
            native.library_of(self._source)
            self._lanes = lanes = native.call(graphs.SOURCE, "lanes")
            longest = int(rows.counts.max(initial=0))
            room = graph.nodes // lanes + colours * longest + 1
            batches, members = np.empty((room, 6), np.int64), np.empty(room * lanes, np.int32)
            self._firsts, places = np.empty(colours + 1, np.int64), np.empty(len(grains), np.int32)
            work = longest, np.empty(2 * longest + 2, np.int64)
            found = batches, self._firsts, members, places
            count = _call("plan", graph.record, lists.record, colours, bounds, order, *work, *found)
            slots, edges, links, couples = (lanes * batches[count, 2:]).tolist()
            if slots + len(grains) - size >= 2**31:
                raise RunError("a rank would list too many grains to count; use more ranks")
            places[size:] = slots + np.arange(len(grains) - size)
            self._places, self._members = places[:size], members[: count * lanes]
            self._ghosts, slots = slots, slots + len(grains) - size

            masses, weights = _aligned(count * lanes), _aligned(edges)
            self._kept: Any = np.empty(links, np.int32), weights, masses
            dealt = count, batches, members
            _call("link_up", graph.record, lists.record, *dealt, places, *self._kept[::-1])
            self._kept = batches, members, *self._kept, *boundaries.of(lists.record, dealt, couples)

        self._stored = _aligned(slots * boundaries.store)
        self._levels = [self._in_slots(values, _aligned(slots)) for values in rows.arrays[1:4]]
        self._new, self._between = (self._in_slots(None, _aligned(slots)) for _ in range(2))
        rates, self._errors, *memory = (_aligned(count * lanes) for _ in range(4))
        scratch = _aligned(longest**2 * lanes)
        self._kept += self._stored, *self._levels, self._new, self._between
        self._kept += rates, self._errors, *memory, scratch
        self._record = native.record(count, *self._kept)
        self._exchange = Exchange(graph.comm, graph.halo, rows, self._places)

    def energy(self) -> float:
        """That of the boundaries on this rank, at the current level, over σ."""
        self._share(self._levels[0])
        self._call("energy", self._constants, found := np.zeros(1))
        return float(found[0])

    def start(
        self,
        theta: float,
        tau: float,
        rates: np.ndarray | None,
        stored: np.ndarray | None,
        guess: tuple[float, float] | np.ndarray,
    ) -> None:
        """Begin a step of the θ-method.

        Args:
            rates: M σ at each node, or None for 1.
            stored: The energy of each entry, over σ.
            guess: The fraction of each entry, or the `change_weights` that extrapolate the levels.
        """
        self._theta, weights = theta, np.array(guess) if isinstance(guess, tuple) else 0
        if isinstance(guess, np.ndarray):
            self._in_slots(guess, self._new)
        if stored is not None:
            self._in_slots(stored, self._stored)
        self._call("start", np.array([theta, tau]), 0 if rates is None else rates, weights)
        self._share(self._between)

    def sweep(self, boldness: float, least: float = 0.0) -> float:
        """Over the nodes whose error was at least that. Returns this rank's integral of its square.

        A `boldness` above 1 over-relaxes as far as each node can gain from, and any other is ω.
        """
        numbers, found = np.array([self._theta, boldness, least**2]), np.zeros(1)
        firsts = self._firsts.tolist()
        firsts = firsts if self.graph.comm.size > 1 else [0, firsts[-1]]
        for first, end in pairwise(firsts):
            self._call("sweep", self._constants, numbers, first, end, found)
            self._share(self._between)
        return float(found[0])

    def solution(self) -> np.ndarray:
        """The new fraction of each entry."""
        self._call("finish")
        return taken(self._new, self._places)

    def comparison(self, weights: tuple[float, float]) -> np.ndarray:
        """This rank's integrals of 1 − Σ φ², of the squared change in the step, and of the squared
        gap between that and the change that these weights extrapolate."""
        self._call("compare", np.array(weights), found := np.zeros(3))
        return found

    def moves(self) -> np.ndarray:
        """How far an explicit sweep has moved the fractions of each node."""
        found = np.zeros(self.graph.nodes + 1)
        found[self._members] = self._errors
        return np.sqrt(found[:-1] / 2)

    def _in_slots(self, values: np.ndarray | None, out: np.ndarray) -> np.ndarray:
        if values is not None:
            out[:] = 0
            _call("put", len(values), self._places, values, out)
        out[: self._lanes] = np.arange(self._lanes) == _WHOLE
        return out

    def _share(self, values: np.ndarray) -> None:
        if self.graph.comm.size > 1:
            self._exchange(values, values[self._ghosts :])

    def _call(self, name: str, *arguments: Any) -> None:
        native.call(self._source, name, self._record, *arguments)


def _call(name: str, *arguments: Any) -> int:
    return native.call(graphs.SOURCE, name, *arguments)


def _aligned(size: int) -> np.ndarray:
    """An empty array that begins with a line of the cache."""
    room = np.empty(size + 8)
    return room[-native.address(room) % 64 // 8 :][:size]
