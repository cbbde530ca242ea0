"""Values at the unknowns, in forms that do not depend on the ranks. All is collective."""

import numpy as np

from ..runtime import hashing, parallel
from .numbering import Numbering


class VertexOrder:
    """Between the ranks' unknowns and one array on rank 0, in the order of the vertices' names.

    Attributes:
        ids: Those names, on rank 0.
    """

    def __init__(self, numbering: Numbering) -> None:
        self._comm = numbering.comm
        self._counts = self._comm.allgather(numbering.size)
        ids = self._gathered(numbering.ids)
        self._order = np.argsort(ids)
        self.ids = ids[self._order]

    def gather(self, values: np.ndarray) -> np.ndarray:
        return self._gathered(values)[self._order]

    def scatter(self, ordered: np.ndarray | None) -> np.ndarray:
        everything, mine = np.empty(len(self._order)), np.empty(self._counts[self._comm.rank])
        everything[self._order] = ordered
        self._comm.Scatterv((everything, self._counts) if self._comm.rank == 0 else None, mine)
        return mine

    def _gathered(self, values: np.ndarray) -> np.ndarray:
        is_root = self._comm.rank == 0
        everything = np.empty(sum(self._counts) if is_root else 0, dtype=values.dtype)
        self._comm.Gatherv(values, (everything, self._counts) if is_root else None)
        return everything


def moments(
    numbering: Numbering, values: np.ndarray, nodes: np.ndarray | slice = slice(None)
) -> list[float]:
    """Two randomly weighted sums, which are a fingerprint of the values at these nodes."""
    weights = hashing.uniform(numbering.ids[nodes], seed=1)
    return parallel.reduce(numbering.comm, [weights @ values, weights @ np.abs(values)])[0]
