"""Oxford's .h5oina. It has the conventions of a .ctf, but its angles are in radians."""

from pathlib import Path
from typing import Any

import numpy as np

from . import ctf, scans
from .map import Map


def read(path: Path, field: str | None) -> Map:
    with scans.hdf5(path) as file:
        scan = scans.group_of(file, "Euler", field)
        data, header = scan["Data"], scan["Header"]
        angles = np.array(data["Euler"], float).reshape(-1, 3)
        grid = [scans.value_of(header[k]) for k in ("X Cells", "Y Cells", "X Step", "Y Step")]
        if len(places := scans.rows_of_grid(*grid)) != len(angles):
            places = np.column_stack([np.ravel(data[axis]) for axis in "XY"]).astype(float)
        groups = {int(k): _symmetry(phase) for k, phase in header.get("Phases", {}).items()}
        found = ctf.map_of(scans.Scan(places, angles, np.ravel(data["Phase"]), groups))
    return scans.with_rows(found, grid[0], grid[1], "Y Cells")


def _symmetry(phase: Any) -> str:
    group = ctf.group_of(scans.value_of(phase["Laue Group"])) if "Laue Group" in phase else ""
    return scans.with_axis(group, np.degrees(np.ravel(phase.get("Lattice Angles", ()))).tolist())
