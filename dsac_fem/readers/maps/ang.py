"""EDAX's .ang. Its columns are φ1, Φ, φ2 in radians, x, y, quality, confidence and phase."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from . import scans
from .map import Map

CODES = {
    "-1": "1", "2/m": "20", "112/m": "2", "2/m11": "21", "mmm": "22", "4/m": "4", "4/mmm": "42",
    "-3": "3", "-3m": "32", "6/m": "6", "6/mmm": "62", "m-3": "23", "m-3m": "43",
}  # fmt: skip
# The point groups have the codes from 100 on, and so many in a row have each of these Laue groups.
_RUNS = {"-1": 2, "2/m": 3, "mmm": 3, "4/m": 3, "4/mmm": 4, "-3": 2, "-3m": 3, "6/m": 3}
_RUNS |= {"6/mmm": 4, "m-3": 2, "m-3m": 3}
_GROUPS = {
    str(k): group for k, group in enumerate(np.repeat([*_RUNS], [*_RUNS.values()]).tolist(), 100)
}
_GROUPS |= {code: group for group, code in CODES.items()} | {"0": "", "999": ""}
_NO_PHASE = 255  # EMSphInx's


def read(path: Path) -> Map:
    data = scans.content_of(path)
    header = header_of(data)
    rows = scans.numbers(data, len(header.encode()), 5, 8)
    del data
    confidences = rows[:, 6] if rows.shape[1] > 6 else np.ones(len(rows))
    phases = rows[:, 7] if rows.shape[1] > 7 else np.zeros(len(rows))
    found = map_of(scans.Scan(rows[:, 3:5], rows[:, :3], phases, _symmetries(header)), confidences)
    found = dataclasses.replace(found, unit="nm") if re.search(r"\bACOM\b", header) else found
    columns, due = (scans.announced(header, key) for key in ("NCOLS_ODD", "NROWS"))
    return scans.with_rows(found, columns, due, "NROWS")


def header_of(data: bytes) -> str:
    """The lines that begin with #."""
    return re.match(rb"(?:[ \t]*(?:#.*)?(?:\n|\Z))*+", data)[0].decode()  # type: ignore[index]


def group_of(code: object) -> str:
    """The symmetry that a code stands for, or "" if it says that there is none."""
    return _GROUPS.get(str(code), str(code))


def map_of(scan: scans.Scan, confidences: np.ndarray) -> Map:
    """The header counts phases from 1. Among the pixels, the phase 0 means one of three things."""
    angles, phases, known = scan.angles, scan.phases, scan.symmetries
    is_lost = (phases < 0) | (phases == _NO_PHASE) | (confidences < 0) | scans.lack_angles(angles)
    is_zero, is_blank = ~is_lost & (phases == 0), ~angles.any(axis=1)
    if len(known) == 1:  # the only phase, unless MTEX has left the pixel blank
        is_lost |= is_zero & is_blank & (0 not in known and phases.max() > 0)
        phases = np.where(np.isin(phases, (0, 1)), next(iter(known)), phases)
    elif known and 0 not in known:
        is_found = (confidences > 0) & ~is_blank
        if 2 * is_found[is_zero].sum() > is_zero.sum() and phases[~is_lost].max() < max(known):
            phases = phases + 1  # the first phase, as EMSphInx counts
        else:
            is_lost |= is_zero
    angles[is_lost] = np.nan
    return scans.map_of(scan._replace(phases=phases))


def _symmetries(header: str) -> dict[int, str]:
    found, phase = dict[int, str](), None
    keys = r"(?im)^[ \t]*#[ \t]*(phase|symmetry|latticeconstants)[: \t]+(\S.*)"
    for key, line in re.findall(keys, header.replace(",", ".")):
        key, words = key.lower(), line.split()
        if key == "symmetry":
            found[len(found) + 1 if phase is None else phase] = group_of(words[0])
        elif key != "phase" and found.get(last := next(reversed(found), 0)) in scans.MONOCLINIC:
            found[last] = scans.with_axis(found[last], [*map(float, words[3:6])])
        phase = int(words[0]) if key == "phase" and words[0].isdecimal() else None
    return found
