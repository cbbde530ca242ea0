"""Values at the vertices of one refined mesh, at those of another."""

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
        parcels = [values[vertices] for vertices in self._asked]
        found = np.empty(len(self.is_new))
        found[self._shared] = np.concatenate(
            self._comm.alltoall(parcels) if self._comm.size > 1 else parcels
        )
        self._target.fill(found, self.is_new)
        return found
