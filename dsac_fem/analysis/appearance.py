"""What pictures need to know of grains beside their snapshots."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from ..crystals.orientations import Orientations
from ..storage import tables
from .run import Run

TABLE = "orientations"
UNITS = {"m": 1.0, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9}


class Appearance(NamedTuple):
    """
    Attributes:
        y_down: Whether y points down, as on the screen of an EBSD instrument.
        unit: Of the lengths.
    """

    orientations: Orientations | None = None
    y_down: bool = False
    unit: str | None = None

    def label(self, length: float) -> str:
        """Of a scale bar. Metres become the unit that suits it."""
        unit = self.unit or ""
        if unit == "m":
            unit = next((name for name, size in UNITS.items() if length > 0.99 * size), "nm")
            length /= UNITS[unit]
        return f"{length:g} {unit}".strip()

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
