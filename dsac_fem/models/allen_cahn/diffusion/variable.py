"""A field in the state of a run, and in its record."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np

from ....mesh.order import VertexOrder
from ....mesh.refinement.carrier import Carrier
from ....record import Step
from ....stepping.levels import Levels
from ....stepping.protocols import Fields

_REMEMBERED = 0.05  # of the range that a field has had: it is never taken for more uniform


class FieldLevels(Levels):
    """
    Attributes:
        contents: Of the current level, and of the trial one, at each node. A new mesh gets these.
        extents: For the same two, the least and the greatest value, and a least amplitude.
        seen: The least and the greatest value of the levels before.
    """

    def __init__(self, rows: np.ndarray) -> None:
        super().__init__(rows)
        self.contents = [np.empty(0), np.empty(0)]
        self.extents = [(0.0, 0.0, 0.0), (0.0, 0.0, 0.0)]
        self.seen = np.inf, -np.inf

    @property
    def is_glimpse(self) -> bool:
        return len(self.rows) == 1

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value of the run so far."""
        low, high, _ = self.extents[0]
        return min(low, self.seen[0]), max(high, self.seen[1])

    @property
    def range(self) -> float:
        return max(self.bounds[1] - self.bounds[0], 2 * self.extents[0][2])

    @property
    def amplitude(self) -> float:
        """What errors are measured against."""
        low, high, least = self.extents[0]
        return max((high - low) / 2, _REMEMBERED * self.range / 2, least)

    def accept(self) -> None:
        super().accept()
        self.seen = self.bounds
        self.contents.reverse()
        self.extents.reverse()

    def packed(self, count: int, order: VertexOrder) -> dict[str, np.ndarray]:
        return super().packed(count, order) | {"seen": np.array(self.seen)}

    def unpacked(self, arrays: Mapping[str, np.ndarray], count: int, order: VertexOrder) -> Self:
        found = super().unpacked(arrays, count, order)
        found.seen = tuple(order.comm.bcast(arrays.get("seen")).tolist())
        return found

    def carried(self, carry: Carrier, count: int) -> Self:
        found = super().carried(carry, count)
        found.seen, found.extents = self.seen, self.extents.copy()
        found.contents[0] = carry.keeping_integral(self.contents[0])
        return found

    def glimpse(self, carry: Carrier) -> Self:
        found = super().glimpse(carry)
        found.seen, found.extents = self.seen, self.extents
        return found


def current(fields: Fields) -> list[np.ndarray]:
    """The current level of each unknown."""
    return [cast(Levels, levels)[0] for levels in fields.values()]


def field_levels(fields: Fields) -> list[FieldLevels]:
    return [cast(FieldLevels, levels) for name, levels in fields.items() if name != "phi"]


@functools.cache
def record_for(names: tuple[str, ...]) -> type[Step]:
    """`Step`, with the mean of each field's content."""
    if not names:
        return Step
    more = [(f"content_{name}", float, dataclasses.field(default=np.nan)) for name in names]
    namespace = {"__reduce__": lambda step: (_record, (names, dataclasses.asdict(step)))}
    return dataclasses.make_dataclass("Step", more, bases=(Step,), namespace=namespace, frozen=True)


def _record(names: tuple[str, ...], values: dict[str, Any]) -> Step:
    """For pickle, which cannot find the class by its name."""
    return record_for(names)(**values)
