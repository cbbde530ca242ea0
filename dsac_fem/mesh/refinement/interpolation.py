"""Values at the vertices of one refined mesh, at those of another."""

from typing import Any

import numpy as np

from .trees import Trees, rows_of


class Interpolation:
    """Each value is a given one or a mean of them, so none is extreme. All is collective.

    Attributes:
        is_new: For each vertex of the target, whether the source lacks it.
    """

    def __init__(self, source: Trees, target: Trees) -> None:
        self._comm, self._target = target.coarse.comm, target
        count = len(source.ids)
        places = np.column_stack([np.full(count, self._comm.rank), np.arange(count)])
        keys, places = source.sent(target.ranks, places)
        rows = rows_of(keys, target.keys)
        self.is_new = rows < 0
        shared = np.flatnonzero(~self.is_new)
        self._shared = shared[np.argsort(places[rows[shared], 0], kind="stable")]
        ranks, vertices = places[rows[self._shared]].T
        starts = np.searchsorted(ranks, np.arange(1, self._comm.size))
        self._asked = self._comm.alltoall(np.split(vertices, starts))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        found = np.empty(len(self.is_new))
        found[self._shared] = self._fetched(values)
        self._target.fill(found, self.is_new)
        return found

    def weights(self, names: np.ndarray, count: int) -> Any:
        """As a sparse matrix, whose columns are these names of the source's vertices."""
        from scipy.sparse import csr_array

        size, new = len(self.is_new), np.flatnonzero(self.is_new)
        places = self._shared, self._fetched(names)
        total = term = csr_array((np.ones(len(self._shared)), places), (size, count))
        places = new.repeat(2), self._target.parents[new].ravel()
        means = csr_array((np.full(2 * len(new), 0.5), places), (size, size))
        while (term := means @ term).nnz:
            total = total + term
        return total

    def _fetched(self, values: np.ndarray) -> np.ndarray:
        parcels = [values[vertices] for vertices in self._asked]
        return np.concatenate(self._comm.alltoall(parcels) if self._comm.size > 1 else parcels)
