"""What pictures need to know of grains beside their snapshots."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ..crystals.orientations import Orientations
from ..storage import tables
from .run import Run

TABLE, PROPERTIES = "orientations", "properties"
UNITS = {"m": 1.0, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9}


class Appearance(NamedTuple):
    """
    Attributes:
        y_down: Whether y points down, as on the screen of an EBSD instrument.
        unit: Of the lengths.
        properties: Further numbers of each grain, beside its id in the column `grain`.
    """

    orientations: Orientations | None = None
    y_down: bool = False
    unit: str | None = None
    properties: tables.Columns | None = None

    def unit_of(self, length: float) -> str | None:
        """Of a scale bar, or the like. Unless the unit is known, a tiny one is in metres."""
        return self.unit or ("m" if length < 0.99e-3 else None)

    def label(self, length: float) -> str:
        """Of a scale bar. Metres become the unit that suits it."""
        unit = self.unit_of(length) or ""
        if unit == "m":
            unit = next((name for name, size in UNITS.items() if length > 0.99 * size), "nm")
            length /= UNITS[unit]
        return f"{length:g} {unit}".strip()

    @classmethod
    def of(cls, summary: Mapping[str, Any], found: Mapping[str, tables.Columns]) -> Self:
        """The inverse of `summary` and `tables`."""
        own, groups = found.get(TABLE), summary.get("symmetries", {})
        orientations = Orientations.from_table(own, groups) if own else None
        seen = summary.get("y_down", False), summary.get("unit")
        return cls(orientations, *seen, found.get(PROPERTIES))

    def columns(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The ids and the values, for each number that the grains have."""
        own = self.tables().values()
        return {k: (rows["grain"], rows[k]) for rows in own for k in rows if k != "grain"}

    def summary(self) -> dict[str, Any]:
        groups = self.orientations.symmetries if self.orientations else {}
        found: dict[str, Any] = {"symmetries": {str(k): v for k, v in groups.items()}}
        found["properties"] = [*self.columns()]
        return {k: v for k, v in (found | {"y_down": self.y_down, "unit": self.unit}).items() if v}

    def tables(self) -> dict[str, dict[str, Any]]:
        found = {TABLE: self.orientations and self.orientations.table, PROPERTIES: self.properties}
        return {name: {**columns} for name, columns in found.items() if columns}


def appearance_of(run: Any) -> Appearance:
    """Of a `Run` or a `Still`."""
    if not isinstance(run, Run):
        return run.appearance
    names = {TABLE, PROPERTIES}.intersection(run.summary.get("tables", ()))
    return Appearance.of(
        run.summary, {k: tables.read(tables.path_of(run.folder, k)) for k in names}
    )
