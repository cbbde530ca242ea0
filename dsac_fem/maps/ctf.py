"""Oxford's Channel text file. Its columns have names, and its angles are in degrees."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from . import scans
from .map import Map

_LAUE = "-1", "2/m", "mmm", "4/m", "4/mmm", "-3", "-3m", "6/m", "6/mmm", "m-3", "m-3m"
_THREEFOLD = _LAUE[5:9]
_NEEDED = "phase", "x", "y", "euler1", "euler2", "euler3"


def read(path: Path) -> Map:
    data = scans.content_of(path)
    titles = re.search(rb"(?im)^[ \t]*phase[ \t]+x[ \t].*\n?", data)
    names = titles[0].decode("latin-1").lower().split() if titles else []
    if not titles or not {*_NEEDED} <= {*names}:
        raise ValueError("it has no line that names the columns Phase, X, Y and Euler1 to Euler3")
    header = data[: titles.start()].decode("latin-1")
    last = max(map(names.index, _NEEDED))
    rows = scans.numbers(data, titles.end(), last + 1, min(last + 2, len(names)))
    del data
    phases, symmetries = rows[:, names.index("phase")], _symmetries(header)
    scans.require_phases(phases[phases != 0], symmetries)
    degrees = rows[:, [names.index(name) for name in _NEEDED[3:]]]
    degrees[phases == 0] = np.nan
    doubts = () if (degrees > 6.3).any() else ("its angles are tiny; they must be in degrees",)
    # Oxford has x along a*, which is 30° on from a.
    degrees[np.isin(phases, [k for k, v in symmetries.items() if v in _THREEFOLD]), 2] -= 30
    coordinates = rows[:, [names.index(axis) for axis in "xyz" if axis in names]]
    found = scans.map_of(scans.Scan(coordinates, np.radians(degrees), phases, symmetries))
    if lack := scans.lacking_rows(found, *(scans.announced(header, f"{k}Cells") for k in "XY")):
        raise ValueError(f"it is cut short: {lack}. If it was cropped, correct YCells")
    return dataclasses.replace(found, doubts=doubts)


def _symmetries(header: str) -> dict[int, str]:
    """A phase has a line of its lengths, its angles, its name and its Laue group."""
    found = {}
    lines = re.split(r"(?im)^[ \t]*phases\b.*\n", header)[1:]
    for phase, line in enumerate(filter(str.strip, "".join(lines[-1:]).split("\n")), 1):
        parts = re.match(r"\s*\S+\s+(\S+)(?:\t[^\t]*\t *| .*? )(\d+)(?:\s|$)", line)
        if not parts:
            raise ValueError(f"its phase {phase} has no Laue group")
        found[phase] = dict(enumerate(_LAUE, 1)).get(int(parts[2]), f"Laue group {parts[2]}")
        if found[phase] == "2/m":  # its axis is across the angle that is not right
            is_oblique = [not re.fullmatch(r"90([.,]0*)?", k) for k in parts[1].split(";")]
            if is_oblique in ([True, False, False], [False, False, True]):
                found[phase] = "2/m11" if is_oblique[0] else "112/m"
    return found
