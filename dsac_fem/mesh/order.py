"""Values at the unknowns, in forms that do not depend on the ranks. All is collective."""

import numpy as np

from ..runtime import hashing, parallel
from .numbering import Numbering
from .ragged import Ragged


class VertexOrder:
    """Between the ranks' unknowns and one array on rank 0, in the order of the vertices' names.

    Attributes:
        ids: Those names, on rank 0.
    """

    def __init__(self, numbering: Numbering) -> None:
        self.comm = numbering.comm
        self._counts = self.comm.allgather(numbering.size)
        ids = self._gathered(numbering.ids)
        self._order = np.argsort(ids)
        self.ids = ids[self._order]

    def gather(self, values: np.ndarray) -> np.ndarray:
        return self._gathered(values)[self._order]

    def scatter(self, ordered: np.ndarray | None) -> np.ndarray:
        everything, mine = np.empty(len(self._order)), np.empty(self._counts[self.comm.rank])
        everything[self._order] = ordered
        self.comm.Scatterv((everything, self._counts) if self.comm.rank == 0 else None, mine)
        return mine

    def gather_rows(self, rows: Ragged) -> Ragged:
        """`gather`, for a row at each unknown."""
        sizes = self.comm.allgather(int(rows.starts[-1]))
        arrays = (self._gathered(values, sizes) for values in rows.arrays)
        return Ragged.of(self._gathered(rows.counts), *arrays).taken(self._order)

    def scatter_rows(self, ordered: Ragged | None) -> Ragged:
        parts = None
        if ordered is not None:
            places = np.split(np.argsort(self._order), np.cumsum(self._counts)[:-1])
            parts = [ordered.taken(rows) for rows in places]
        return self.comm.scatter(parts)

    def _gathered(self, values: np.ndarray, counts: list[int] | None = None) -> np.ndarray:
        is_root, counts = self.comm.rank == 0, counts or self._counts
        everything = np.empty(sum(counts) if is_root else 0, dtype=values.dtype)
        self.comm.Gatherv(values, (everything, counts) if is_root else None)
        return everything


def moments(
    numbering: Numbering, values: np.ndarray, nodes: np.ndarray | slice = slice(None)
) -> list[float]:
    """Two randomly weighted sums, which are a fingerprint of the values at these nodes."""
    weights = hashing.uniform(numbering.ids[nodes], seed=1)
    return parallel.reduce(numbering.comm, [weights @ values, weights @ np.abs(values)])[0]
