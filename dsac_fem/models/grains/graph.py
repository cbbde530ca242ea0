"""The edges of K, along which grains pull on each other and spread. All is collective."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import RunError
from ...mesh.discretisation import Discretisation
from ...mesh.halo import Exchange, Halo
from ...mesh.ragged import Ragged
from ...runtime import native, parallel

HEADER = Path(__file__).with_name("grains.h")
SOURCE = HEADER, *map(Path(__file__).with_name, ("lists.c", "layout.c"))


_BEYOND = np.full(8, -1, np.int32)  # what `place_in` may read after the last list


class Lists(NamedTuple):
    """Rows for the nodes and then for the ghosts. `record` is the `Lists` of grains.h."""

    record: np.ndarray
    starts: np.ndarray
    grains: np.ndarray
    values: list[np.ndarray]


class Graph:
    """The nodes of this rank, and after them the ghosts: their neighbours on other ranks.

    Attributes:
        starts, neighbours, weights: The rows of −K without its diagonal.
        record: The `Graph` of grains.h.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        self.numbering = numbering = discretisation.numbering
        self.comm, self.mass, self.nodes = discretisation.comm, discretisation.mass, numbering.size
        native.load(SOURCE, self.comm)
        starts, columns, values = discretisation.stiffness.matrix.getValuesCSR()
        rows = Ragged(starts.astype(np.int64), ()).row_numbers()
        is_edge = columns != rows + numbering.first
        rows, columns, self.weights = rows[is_edge], columns[is_edge], -values[is_edge]
        self.starts = Ragged.of(np.bincount(rows, minlength=self.nodes)).starts
        is_ghost = (columns < numbering.first) | (columns >= numbering.first + self.nodes)
        ghosts, places = np.unique(columns[is_ghost], return_inverse=True)
        self.neighbours = (columns - numbering.first).astype(np.int32)
        self.neighbours[is_ghost] = self.nodes + places
        self.halo, self.size = Halo(numbering, ghosts), self.nodes + len(ghosts)
        self._rim = np.zeros(self.size, bool)  # the nodes next to ghosts
        self._rim[rows[is_ghost]] = True
        arrays = self.starts, self.neighbours, self.weights, self.mass
        self.record = native.record(self.nodes, len(ghosts), *arrays)

    def lists(self, rows: Ragged, count: int = 0) -> Lists:
        """The grains of these rows, and that many of their further arrays."""
        rows = Ragged(rows.starts, rows.arrays[: count + 1])
        if self.comm.size > 1:
            rows = Ragged.joined([rows, self.halo.fetch(rows)])
        starts, (grains, *values) = rows
        grains = np.append(grains, _BEYOND)[: len(grains)]
        return Lists(native.record(starts, grains), starts, grains, values)

    def padded(self, values: np.ndarray) -> np.ndarray:
        """A value for each node, followed by those of the ghosts."""
        found = np.concatenate([values, np.empty(self.size - self.nodes, values.dtype)])
        self._exchange(values, found[self.nodes :])
        return found

    @functools.cached_property
    def colouring(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes by colour, and where each colour begins among them.

        Neighbours differ in colour. The colours follow from the names of the vertices, so sweeps
        give the same result on any number of ranks.
        """
        names = self.padded(self.numbering.ids.astype(np.int64))
        colours, *work = np.full((3, self.nodes), -1, np.int32)
        left = 1.0
        while left:
            known = self.padded(colours)
            left = native.call(SOURCE, "colour", self.record, names, known, *work)
            colours, left = known[: self.nodes], parallel.total(self.comm, left)
        count = int(parallel.largest(self.comm, np.append(colours, 0.0))) + 1
        order = np.argsort(colours, kind="stable").astype(np.int32)
        return order, Ragged.of(np.bincount(colours, minlength=count)).starts

    def ringed(
        self, rows: Ragged, before: np.ndarray | None = None, pulled: tuple[float, Any] = (0.0, 0)
    ) -> tuple[Ragged, float]:
        """The entries that are positive, and zeros for their grains at the neighbouring nodes.

        Args:
            rows: The grains, the values that decide, and any others to carry along.
            before: The values for which `rows` were ringed, which spare most of the work.
            pulled: The threshold and the rates with which `ring` in lists.c finds this rank's
                `held`, which is returned too.
        """
        old, is_stale = self.lists(rows, 1), self._rim | (before is None)
        if before is not None:
            native.call(
                SOURCE, "mark_changes", self.record, old.record, *old.values, before, is_stale
            )
        starts, room, size = np.empty(self.nodes + 1, np.int64), len(old.grains) // 2 + 16, -1
        with parallel.together(self.comm):
            while size < 0:
                if (room := 3 * room) >= 2**31:
                    raise RunError("a rank would list too many grains to count; use more ranks")
                (grains, sources), held = np.empty((2, room), np.int32), np.zeros(1)
                met_at = np.full(old.grains.max(initial=0) + 1, -1, np.int32)
                given = self.record, old.record, *old.values, is_stale, met_at, room
                found = (
                    native.record(starts, grains),
                    sources,
                    np.array(pulled[:1]),
                    pulled[1],
                    held,
                )
                size = native.call(SOURCE, "ring", *given, *found)
        carried = [taken(values, sources[:size]) for values in rows.arrays[1:]]
        return Ragged(starts, (grains[:size].copy(), *carried)), float(held[0])

    @functools.cached_property
    def _exchange(self) -> Exchange:
        return Exchange(self.comm, self.halo, Ragged(np.arange(self.nodes + 1), ()))


def taken(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The values at these 32-bit places, and 0 for a negative one."""
    native.call(SOURCE, "take", len(places), places, values, found := np.empty(len(places)))
    return found
