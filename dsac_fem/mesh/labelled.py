"""Ids on the cells or the vertices of a mesh, at any points."""

import dataclasses
from typing import Self

import numpy as np

from .locating import located


@dataclasses.dataclass(frozen=True)
class Simplices:
    """A mesh, with a label for each cell; or for each vertex, if those have `reaches`.

    Attributes:
        reaches: In proportion to each vertex's distance from the nearest boundary.
    """

    points: np.ndarray
    simplices: np.ndarray
    reaches: np.ndarray | None = None

    @classmethod
    def of_snapshot(cls, points: np.ndarray, cells: np.ndarray, phi: np.ndarray) -> Self:
        """Σ φ² − ½ grows as the square of the distance from the middle of a boundary."""
        return cls(points, cells, np.sqrt((2 * phi - 1).clip(1e-4, 1)))

    @property
    def corners(self) -> np.ndarray:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    def at(self, labels: np.ndarray, x: np.ndarray) -> np.ndarray:
        found = located(self.points, self.simplices, x)
        if self.reaches is None:
            return labels[found.cells]
        return self.voted(labels, found.cells, found.weights)

    def voted(self, labels: np.ndarray, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of the labels at the corners of each of these cells, the one with the most weight."""
        assert self.reaches is not None
        own = labels[corners := self.simplices[cells]]
        is_same = own[:, :, None] == own[:, None]
        votes = np.einsum("nab,nb->na", is_same, weights * self.reaches[corners])
        return own[np.arange(len(own)), votes.argmax(axis=1)]

    def within(self, labels: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        x = self.points[self.simplices].mean(axis=1) if self.reaches is None else self.points
        slack = 1e-9 * (high - low)
        return labels[((x > low + slack) & (x < high - slack) | (high == low)).all(axis=1)]
