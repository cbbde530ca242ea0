"""MOOSE's EBSD text, which is DREAM.3D's export for INL.

Its columns are φ1, Φ, φ2 in radians, x, y, z, the grain, the phase and EDAX's code of its symmetry.
"""

import dataclasses
from pathlib import Path

import numpy as np

from . import ang, scans
from .map import Map, Raster, as_labels


def read(path: Path) -> Map:
    data = scans.content_of(path)
    header = ang.header_of(data)
    if scans.announced(header, "X_DIM") is None:
        raise ValueError("it lacks the X_DIM of MOOSE's EBSD text; export a scan as .ang or .ctf")
    rows = scans.numbers(data, len(header.encode()), 9, 9)
    ids, phases = as_labels(rows[:, 6]), rows[:, 7]
    is_blank = ~rows[:, :3].any(axis=1) | np.isin(rows[:, 8], (0, 999))
    if phases[ids > 0].all():  # DREAM.3D's voxels without a grain
        rows[(ids == 0) & (phases == 0) & is_blank, :3] = np.nan
    known, firsts = np.unique(phases, return_index=True)
    groups = {
        int(k): ang.group_of(int(code)) for k, code in zip(known, rows[firsts, 8], strict=True)
    }
    # Its coordinates may be those of the centres, so the header says where the voxels begin.
    lows = [scans.announced(header, f"{axis}_MIN") or 0.0 for axis in "XYZ"]
    found = scans.map_of(scans.Scan(rows[:, 3:6] - lows, rows[:, :3], phases, groups), ids)
    due = np.prod([scans.announced(header, f"{axis}_DIM") or 1 for axis in "XYZ"])
    if len(rows) < due:
        raise ValueError(f"it is cut short: it has {len(rows)} of its {due:.0f} voxels")
    raster = Raster.even(found.sites.cells, found.sites.steps, lows)
    return dataclasses.replace(found, sites=raster, y_down=False, unit=None)
