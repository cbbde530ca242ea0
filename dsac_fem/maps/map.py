"""What every reader gives: labels on pixels, cells or vertices, with any orientations."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..crystals.orientations import Orientations
from ..initial.point_field import located, require_cover

MOST_ID = 2**53  # a snapshot holds ids as floats
# Labels that are no ids: no measurement, no material, and a gap at the end of a shifted row.
UNINDEXED, VOID, ABSENT = -1, -2, -3
_TOUCHING = 1e-4  # of a pixel: a point on a side is in the upper one, whatever the rounding


@dataclasses.dataclass(frozen=True)
class Raster:
    """Pixels or voxels, whose labels are an array a[z, y, x].

    Attributes:
        planes: Their sides along each of their axes, from x on.
        cells: How many cells a mesh has along each axis.
        shifted: On a hexagonal grid, 0 or 1 if the even or the odd rows start half a pixel later.
    """

    planes: Sequence[np.ndarray]
    cells: Sequence[int]
    shifted: int | None = None

    @classmethod
    def even(cls, counts: Any, steps: Any, origin: Any = (0, 0, 0)) -> Self:
        """A single layer is flat."""
        counts = [*map(int, counts[:2] if len(counts) == 3 and counts[2] == 1 else counts)]
        sides = [*zip(counts, map(float, steps), map(float, origin), strict=False)]
        if not all(n > 0 and 0 < h < np.inf and np.isfinite(low) for n, h, low in sides):
            raise ValueError("its pixels need a number and a size that are positive")
        return cls([low + h * np.arange(n + 1) for n, h, low in sides], counts)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(planes) - 1 for planes in reversed(self.planes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def corners(self) -> np.ndarray:
        return np.array([planes[[0, -1]] for planes in self.planes]).T

    @property
    def steps(self) -> np.ndarray:
        return np.ptp(self.corners, axis=0) / self.cells

    def at(self, labels: np.ndarray, x: np.ndarray) -> np.ndarray:
        """A flat map is the same at every z."""
        x = x[:, : len(self.planes)]
        require_cover(x, np.linalg.norm(x - x.clip(*self.corners), axis=1), self.steps.max())
        x = x + _TOUCHING * self.steps
        if self.shifted is not None:
            rows = np.searchsorted(self.planes[1][1:-1], x[:, 1])
            x[rows % 2 == self.shifted, 0] -= self.steps[0] / 2
        places = [
            np.searchsorted(p[1:-1], along) for p, along in zip(self.planes, x.T, strict=True)
        ]
        return labels[tuple(reversed(places))]

    def within(self, labels: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The labels in a box."""
        ends = zip(self.planes, low, high, _TOUCHING * self.steps, strict=False)
        spans = [np.searchsorted(p[1:-1], [a + slack, b - slack]) for p, a, b, slack in ends]
        return labels[tuple(slice(first, max(first, last) + 1) for first, last in reversed(spans))]

    def neighbours(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The pixels that share a side, by their places in the flattened labels."""
        places = np.arange(self.size).reshape(self.shape)
        for axis in range(places.ndim):
            along = np.moveaxis(places, axis, 0)
            yield along[:-1].ravel(), along[1:].ravel()
        if self.shifted is not None:
            rows = np.arange(self.shifted, self.shape[-2], 2)
            for step in (-1, 1):
                own = rows[(rows + step >= 0) & (rows + step < self.shape[-2])]
                yield places[..., own, :-1].ravel(), places[..., own + step, 1:].ravel()


@dataclasses.dataclass(frozen=True)
class Simplices:
    """A mesh, with a label for each cell; or for each vertex, if those have `reaches`.

    Attributes:
        reaches: In proportion to each vertex's distance from the nearest boundary.
    """

    points: np.ndarray
    simplices: np.ndarray
    reaches: np.ndarray | None = None

    @property
    def corners(self) -> np.ndarray:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    def at(self, labels: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Of the labels at the corners of a cell, a point gets the one with the most weight."""
        found = located(self.points, self.simplices, x)
        if self.reaches is None:
            return labels[found.cells]
        own = labels[corners := self.simplices[found.cells]]
        is_same = own[:, :, None] == own[:, None]
        votes = np.einsum("nab,nb->na", is_same, found.weights * self.reaches[corners])
        return own[np.arange(len(x)), votes.argmax(axis=1)]

    def within(self, labels: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        x = self.points[self.simplices].mean(axis=1) if self.reaches is None else self.points
        slack = 1e-9 * (high - low)
        return labels[((x > low + slack) & (x < high - slack) | (high == low)).all(axis=1)]


@dataclasses.dataclass(frozen=True)
class Map:
    """
    Attributes:
        labels: The id at each of the sites. A map that `needs_ids` has 0 where it is indexed.
        measured: The orientations of some pixels, by their places in the flattened labels.
        orientations: Those of the grains.
        properties: Further numbers of the grains, as in `Appearance`.
        is_stretched: Whether it has no lengths of its own, and fills any mesh.
        y_down, unit: How pictures show it.
        doubts: What the user should be warned of.
    """

    sites: Raster | Simplices
    labels: np.ndarray
    needs_ids: bool = False
    measured: Orientations | None = None
    orientations: Orientations | None = None
    properties: Mapping[str, np.ndarray] | None = None
    is_stretched: bool = False
    y_down: bool = False
    unit: str | None = None
    doubts: tuple[str, ...] = ()


def as_labels(values: np.ndarray) -> np.ndarray:
    """Negative numbers and NaN are unindexed."""
    if values.dtype.kind not in "fiub":
        raise ValueError(f"its ids must be numbers, not {values.dtype}")
    with np.errstate(invalid="ignore"):
        is_id, whole = values >= 0, np.rint(values) if values.dtype.kind == "f" else values
        if (is_bad := (np.abs(values - 1.0 * whole) > 1e-6) | (whole > float(MOST_ID))).any():
            raise ValueError(f"it holds {values[is_bad][0]:g}, and ids must be whole numbers")
        return np.where(is_id, whole.astype(np.int64), UNINDEXED)


def without_zeros(labels: np.ndarray) -> np.ndarray:
    """Where 0 means no grain. It is void where it is 3 pixels thick, and otherwise unindexed."""
    from scipy import ndimage

    if not (is_zero := labels == 0).any():
        return labels
    is_deep = ndimage.minimum_filter(is_zero, 3, mode="nearest")
    return np.where(is_zero, np.where(ndimage.maximum_filter(is_deep, 3), VOID, UNINDEXED), labels)
