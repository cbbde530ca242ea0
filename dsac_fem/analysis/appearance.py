"""What pictures need to know of grains beside their snapshots."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from ..crystals.orientations import Orientations
from ..storage import tables
from .run import Run

TABLE = "orientations"


class Appearance(NamedTuple):
    """
    Attributes:
        y_down: Whether y points down, as on the screen of an EBSD instrument.
        unit: Of the lengths.
    """

    orientations: Orientations | None = None
    y_down: bool = False
    unit: str | None = None

    @classmethod
    def of(cls, summary: Mapping[str, Any], columns: tables.Columns | None) -> Self:
        """The inverse of `summary` and `tables`."""
        found = Orientations.from_table(columns, summary.get("symmetries", {})) if columns else None
        return cls(found, summary.get("y_down", False), summary.get("unit"))

    def summary(self) -> dict[str, Any]:
        groups = self.orientations.symmetries if self.orientations else {}
        found = {"symmetries": {str(k): v for k, v in groups.items()}}
        return {k: v for k, v in (found | {"y_down": self.y_down, "unit": self.unit}).items() if v}

    def tables(self) -> dict[str, dict[str, Any]]:
        return {TABLE: self.orientations.table} if self.orientations else {}


def appearance_of(run: Run) -> Appearance:
    path = tables.path_of(run.folder, TABLE)
    return Appearance.of(
        run.summary, tables.read(path) if TABLE in run.summary.get("tables", ()) else None
    )
