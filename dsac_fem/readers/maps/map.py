"""What the reader of a map gives: labels on pixels or voxels, with any orientations."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ...crystals.orientations import Orientations, from_euler
from ...errors import InputError, place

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


class Measured(NamedTuple):
    """The orientations of the indexed pixels, as a file has them.

    Attributes:
        places: Those of the pixels in the flattened labels.
        angles: Rows of Bunge's angles, or of quaternions as in `Orientations`.
        unit: That which the format prescribes for the angles.
        starred: The phases whose x is along a*, as Oxford has it. That is 30° on from a.
    """

    places: np.ndarray
    angles: np.ndarray
    phases: np.ndarray
    symmetries: Mapping[int, str]
    unit: str = "radians"
    starred: tuple[int, ...] = ()

    def orientations(self, unit: str | None) -> Orientations:
        """With angles in this unit, or else in that of the format."""
        rows: Any = self.angles
        if rows.shape[1] == 3:
            rows = rows * (math.pi / 180 if (unit or self.unit) == "degrees" else 1)
            if self.starred:
                rows[np.isin(self.phases, self.starred), 2] -= math.pi / 6
            rows = from_euler(rows, degrees=False)
        return Orientations(self.places, rows, self.phases, self.symmetries)

    def doubt(self) -> str | None:
        """Why the angles may not be in the unit of the format."""
        most, remedy = np.abs(self.angles).max(), 'set angles = "degrees" or "radians" in [initial]'
        if self.unit == "degrees" and may_be_radians(self.angles):
            return f"its angles should be degrees, but only reach {most:.3g}; {remedy}"
        if self.unit == "radians" and most > 4 * np.pi:
            return f"its angles should be radians, but reach {most:.3g}; {remedy}"
        return None


@dataclasses.dataclass(frozen=True)
class Map:
    """
    Attributes:
        sites: A `Raster`, or the `mesh.labelled.Simplices` of a mesh.
        labels: The id at each of the sites. A map that `needs_ids` has 0 where it is indexed.
        orientations: Those of the grains, unless they come from what was `measured`.
        properties: Further numbers of the grains, as in `Appearance`.
        is_stretched: Whether it has no lengths of its own, and fills any mesh.
        y_down, unit: How pictures show it.
        doubts, faults: What the user should be warned of, and what refuses a new run.
    """

    sites: Any
    labels: np.ndarray
    needs_ids: bool = False
    measured: Measured | None = None
    orientations: Orientations | None = None
    properties: Mapping[str, np.ndarray] | None = None
    is_stretched: bool = False
    y_down: bool = False
    unit: str | None = None
    doubts: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()


def may_be_radians(angles: np.ndarray) -> bool:
    """Whether rows of Bunge's angles, which are not all 0, lie in the ranges that those have."""
    return bool(angles.any() and (np.abs(angles).max(axis=0) < [6.3, 3.15, 6.3]).all())


def require_cover(x: np.ndarray, gaps: np.ndarray, sizes: np.ndarray | float) -> None:
    """Refuses points that lie more than a cell outside the mesh of the data."""
    if (gaps > sizes).any():
        point = place(x[(gaps / sizes).argmax()])
        raise InputError(f"its mesh does not cover the domain, as at {point}", "initial.file")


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
