"""EDAX's .oh5 and .h5. They have the conventions of an .ang."""

from pathlib import Path
from typing import Any

import numpy as np

from . import ang, scans
from .map import Map

_NOWHERE = -1e6  # an invalid pixel has coordinates below this


def read(path: Path, field: str | None) -> Map:
    with scans.hdf5(path) as file:
        scan = scans.group_of(file, "Phi1", field)
        data, header = scan["Data"], scan["Header"]

        def column(name: str, default: float) -> np.ndarray:
            return np.ravel(data.get(name, np.full(data["Phi1"].size, default))).astype(float)

        angles = np.column_stack([np.ravel(data[k]) for k in ("Phi1", "Phi", "Phi2")]).astype(float)
        listed = np.column_stack([column(f"{axis} Position", np.nan) for axis in "XY"])
        is_valid = ~(listed < _NOWHERE).any(axis=1)
        # Some versions list the numbers of the pixels as their positions, so the header is better.
        grid = [scans.value_of(header[k]) for k in ("nColumns", "nRows", "Step X", "Step Y")]
        places = scans.rows_of_grid(*grid)
        if len(places) != len(angles) or "Hex" in scans.value_of(header.get("Grid Type", b"")):
            places, kept = listed, is_valid
        else:
            kept, angles[~is_valid] = np.ones_like(is_valid), np.nan
        groups = {int(k): _symmetry(phase) for k, phase in header.get("Phase", {}).items()}
        found = scans.Scan(places[kept], angles[kept], column("Phase", 0)[kept], groups)
        return scans.with_rows(ang.map_of(found, column("CI", 1)[kept]), grid[0], grid[1], "nRows")


def _symmetry(phase: Any) -> str:
    codes = (scans.value_of(phase[k]) for k in ("Symmetry", "LGsymID", "PGsymID") if k in phase)
    names = (f"Lattice Constant {angle}" for angle in ("alpha", "beta", "gamma"))
    cell = [scans.value_of(phase.get(name, 90)) for name in names]
    return scans.with_axis(ang.group_of(next(codes, 0)), cell)
