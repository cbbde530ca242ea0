"""EDAX's .ang. Its columns are φ1, Φ, φ2 in radians, x, y, quality, confidence and phase."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from . import scans
from .map import Map

# The codes that are not the symbol of a point group with that meaning.
_CODES = {"43": "432", "62": "622", "42": "422", "22": "222", "2": "112", "20": "121", "21": "211"}
_NO_ANGLE = 4 * np.pi  # which an unindexed pixel has


def read(path: Path) -> Map:
    data = scans.content_of(path)
    start = re.match(rb"(?:[ \t]*(?:#.*)?(?:\n|\Z))*+", data).end()  # type: ignore[union-attr]
    header, rows = data[:start].decode("latin-1"), scans.numbers(data, start, 5, 8)
    del data
    symmetries, angles = _symmetries(header), rows[:, :3]
    phases = rows[:, 7] if rows.shape[1] > 7 else np.zeros(len(rows))
    is_lost = (phases < 0) | (np.abs(angles - _NO_ANGLE) < 1e-2).all(axis=1)
    is_lost |= (rows[:, 6:7] < 0).any(axis=1)
    if (np.abs(angles[~is_lost]) > _NO_ANGLE).any():
        raise ValueError(f"its angles reach {np.nanmax(angles):g}, and must be in radians")
    if len(symmetries) == 1:  # whose pixels have the phase 0, or 1
        phases = np.where(np.isin(phases, (0, 1)), next(iter(symmetries)), phases)
    elif symmetries and 0 not in symmetries:
        is_lost |= phases == 0
    if symmetries:
        scans.require_phases(phases[~is_lost], symmetries)
    angles[is_lost] = np.nan
    found = scans.map_of(scans.Scan(rows[:, 3:5], angles, phases, symmetries))
    # Programs that crop a map keep its header, so this need not be a fault.
    lack = scans.lacking_rows(found, *(scans.announced(header, k) for k in ("NCOLS_ODD", "NROWS")))
    return dataclasses.replace(found, doubts=(f"{lack}; is it cut short?",) if lack else ())


def _symmetries(header: str) -> dict[int, str]:
    found, phase = dict[int, str](), None
    for word, value in re.findall(r"(?im)^[ \t]*#[ \t]*(phase|symmetry)[: \t]+(\S+)", header):
        if word.lower() == "symmetry":
            found[len(found) + 1 if phase is None else phase] = _CODES.get(value, value)
        phase = int(value) if word.lower() == "phase" and value.isdecimal() else None
    return found
