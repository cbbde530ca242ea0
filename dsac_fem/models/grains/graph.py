"""The edges of K, along which the supports of the grains grow. All is collective."""

from pathlib import Path

import numpy as np

from ...errors import RunError
from ...mesh.discretisation import Discretisation
from ...mesh.halo import Halo, collected
from ...mesh.ragged import Ragged
from ...runtime import native, parallel

SOURCE = Path(__file__).with_name("supports.c")
# A support goes on from its core until it has spent three of these. Leaving a node costs one for
# each quarter of the width, and at most one unless the cells are larger than that.
RING = 80
BUDGET = 3 * RING
OUT_OF_MEMORY = "memory ran out while the grains were listed; use fewer grains, or more machines"


class Graph:
    """
    Attributes:
        starts, columns, weights: −K without its diagonal. A column from `nodes` on is a ghost.
        diagonal: That of K.
        spacings: The distance to the neighbours of each node.
        record: The `Graph` of supports.c.
    """

    def __init__(self, discretisation: Discretisation, width: float) -> None:
        self.numbering = numbering = discretisation.numbering
        self.comm, self.mass, self.nodes = discretisation.comm, discretisation.mass, numbering.size
        native.load(SOURCE, self.comm)
        starts, columns, values = discretisation.stiffness.matrix.getValuesCSR()
        rows = Ragged(starts.astype(np.int64), ()).row_numbers()
        is_edge = columns != rows + numbering.first
        rows, columns, self.weights = rows[is_edge], columns[is_edge], -values[is_edge]
        self.starts = Ragged.of(np.bincount(rows, minlength=self.nodes)).starts
        self.diagonal = np.bincount(rows, self.weights, self.nodes).astype(float)
        is_ghost = (columns < numbering.first) | (columns >= numbering.first + self.nodes)
        self._ghosts, places = np.unique(columns[is_ghost], return_inverse=True)
        self.columns = (columns - numbering.first).astype(np.int32)
        self.columns[is_ghost] = self.nodes + places
        self.halo = Halo(numbering, self._ghosts)

        self.spacings = discretisation.neighbour_distances()
        quarters = 4 * self.spacings / width
        # An unstructured mesh with four cells to the width gets three rings too.
        quarters[(quarters > 0.75) & (quarters < 1.5)] = 1
        self._costs = np.floor(RING * quarters + 0.4321).clip(1, BUDGET).astype(np.int16)
        arrays = self.starts, self.columns, self._costs
        self.record = native.record(self.nodes, len(self._ghosts), *arrays)

    def grown(self, seeds: np.ndarray, grains: int) -> Ragged:
        """The grain and the budget of each pair that rows of (node, grain, budget) reach."""
        found = []
        while True:
            with parallel.together(self.comm):
                found.append(self._spread(seeds, grains))
            if self.comm.size == 1:
                break
            leaving = found[-1][found[-1][:, 0] >= self.nodes]
            if not parallel.total(self.comm, len(leaving)):
                break
            owners = self._ghosts[leaving[:, 0] - self.nodes]
            nodes, rest = collected(self.numbering, owners, leaving[:, 1:])
            seeds = np.column_stack([nodes, rest]).astype(np.int32)
        entries = found[0] if len(found) == 1 else np.concatenate(found)
        starts = np.zeros(self.nodes + 2, np.int64)
        arrays = np.empty(len(entries), np.int32), np.empty(len(entries), np.int16)
        count = native.call(SOURCE, "list", self.nodes, len(entries), entries, starts, *arrays)
        return Ragged(starts[:-1], tuple(array[:count] for array in arrays))

    def _spread(self, seeds: np.ndarray, grains: int) -> np.ndarray:
        room, count = len(seeds) + 1000, -1
        while count == -1:
            out = np.empty((room := 3 * room, 3), np.int32)  # unwritten pages take no memory
            count = native.call(SOURCE, "spread", self.record, grains, len(seeds), seeds, room, out)
        if count < 0:
            raise RunError(OUT_OF_MEMORY)
        return out[:count]
