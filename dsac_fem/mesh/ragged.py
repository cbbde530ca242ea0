"""Rows of different lengths, which lie one after the other in flat arrays."""

from typing import NamedTuple, Self

import numpy as np


class Ragged(NamedTuple):
    """Row k is `starts[k]:starts[k + 1]` in each of the arrays."""

    starts: np.ndarray
    arrays: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, counts: np.ndarray, *arrays: np.ndarray) -> Self:
        return cls(np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]), arrays)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        arrays = map(np.concatenate, zip(*(part.arrays for part in parts), strict=True))
        return cls.of(np.concatenate([part.counts for part in parts]), *arrays)

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.starts)

    def row_numbers(self) -> np.ndarray:
        """Of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), self.counts)

    def places(self, rows: np.ndarray) -> np.ndarray:
        """Of the entries of these rows."""
        counts = self.starts[rows + 1] - self.starts[rows]
        shifts = self.starts[rows] - (np.cumsum(counts) - counts)
        return np.repeat(shifts, counts) + np.arange(counts.sum())

    def taken(self, rows: np.ndarray) -> Self:
        places = self.places(rows)
        return self.of(self.starts[rows + 1] - self.starts[rows], *(a[places] for a in self.arrays))
