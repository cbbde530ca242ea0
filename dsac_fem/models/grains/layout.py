"""One list of pairs, made ready for the compiled sweeps."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import RunError
from ...mesh.halo import Exchange
from ...mesh.ragged import Ragged
from ...runtime import native, parallel
from . import graph as graphs
from .boundaries import Boundaries
from .graph import Graph

_HEADER, _SWEEPS, _DISTANCES = map(
    Path(__file__).with_name, ("layout.h", "sweeps.c", "distances.c")
)


class Layout:
    """It is replaced when the supports grow. Building it and `padded` are collective.

    Args:
        graph: The edges.
        pairs: The grains at each node.
        ids: Those of the grains.
        boundaries: Their properties, which only the first distances do without.

    Attributes:
        links: For each pair and each edge of its node, the place of the other end in `padded`.
        largest_stored: Of the stored energies, in size.
    """

    def __init__(
        self, graph: Graph, pairs: Ragged, ids: np.ndarray, boundaries: Boundaries | None = None
    ) -> None:
        self.graph, self.size = graph, int(pairs.starts[-1])
        self.pairs = pairs = Ragged(pairs.starts, pairs.arrays[:1])
        everywhere = pairs
        if graph.comm.size > 1:
            everywhere = Ragged.joined([pairs, graph.halo.fetch(pairs)])
        self._exchange = Exchange(graph.comm, graph.halo, pairs)
        with parallel.together(graph.comm):
            if everywhere.starts[-1] >= 2**31:
                raise RunError("a rank would hold over 2e9 values of the grains; use more ranks")
            self._padded = np.zeros(everywhere.starts[-1] + 1)
            self.links = np.empty(pairs.counts @ np.diff(graph.starts), np.int32)
            lists = everywhere.starts, *everywhere.arrays
            native.call(graphs.SOURCE, "link_up", graph.record, *lists, self.links)
            numbers, couples = (
                self._couples() if boundaries and boundaries.depend_on_grains else (None, None)
            )
        properties = boundaries.of(ids, couples, graph.comm) if boundaries else (None,) * 3
        stored = properties[2]
        self._source: native.Files = _HEADER, _DISTANCES
        if boundaries:
            are_alike = stored is None and not boundaries.differ
            self._source = f"#define ALIKE {are_alike:d}\n", _HEADER, _SWEEPS
        native.load(self._source, graph.comm)
        self.largest_stored = 0.0 if stored is None else float(np.abs(stored).max())
        self._kept = (
            pairs.starts,
            graph.starts,
            *pairs.arrays,
            self.links,
            graph.weights,
            graph.mass,
        )
        self._kept += numbers if boundaries and boundaries.differ else None, *properties
        self._record = native.record(graph.nodes, *self._kept)

    def padded(self, values: np.ndarray, missing: float = 0.0) -> np.ndarray:
        """These values, those of the ghosts, and one for no pair. Each call fills one array."""
        self._padded[: self.size], self._padded[-1] = values, missing
        self._exchange(values, self._padded[self.size :])
        return self._padded

    def sweep(self, name: str, *arguments: Any) -> int:
        """A function of sweeps.c, or without boundaries of distances.c."""
        return native.call(self._source, name, self._record, *arguments)

    def _couples(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of `meet`, and the two grains of each."""
        (grains,), counts = self.pairs.arrays, self.pairs.counts
        numbers, room, count = np.empty(counts @ (counts - 1) // 2 + 1, np.int32), 2**12, -1
        while count == -1:
            couples = np.empty((room := 8 * room, 2), np.int32)
            own = self.graph.nodes, self.pairs.starts, grains
            count = native.call(graphs.SOURCE, "meet", *own, numbers, room, couples)
        if count < 0:
            raise RunError(graphs.OUT_OF_MEMORY)
        return numbers, couples[:count]
