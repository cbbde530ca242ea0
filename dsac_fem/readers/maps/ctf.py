"""Oxford's Channel text file. Its columns have names, and its angles are in degrees."""

import re
from pathlib import Path

import numpy as np

from . import scans
from .map import Map

LAUE = "-1", "2/m", "mmm", "4/m", "4/mmm", "-3", "-3m", "6/m", "6/mmm", "m-3", "m-3m"
THREEFOLD = LAUE[5:9]  # in which x is along a*
_NEEDED = "phase", "x", "y", "euler1", "euler2", "euler3"


def read(path: Path) -> Map:
    data = scans.content_of(path)
    titles = re.search(rb"(?im)^[ \t]*phase[ \t]+x[ \t].*\n?", data)
    names = titles[0].decode("latin-1").lower().split() if titles else []
    if not titles or not {*_NEEDED} <= {*names}:
        raise ValueError("it has no line that names the columns Phase, X, Y and Euler1 to Euler3")
    header = data[: titles.start()].decode()
    last = max(map(names.index, _NEEDED))
    rows = scans.numbers(data, titles.end(), last + 1, min(last + 2, len(names)))
    del data
    coordinates = rows[:, [names.index(axis) for axis in "xyz" if axis in names]]
    angles, phases = rows[:, [*map(names.index, _NEEDED[3:])]], rows[:, names.index("phase")]
    found = map_of(scans.Scan(coordinates, angles, phases, _symmetries(header), "degrees"))
    columns, due = (scans.announced(header, key) for key in ("XCells", "YCells"))
    return scans.with_rows(found, columns, due, "YCells")


def map_of(scan: scans.Scan) -> Map:
    """The phase 0 is unindexed."""
    scan.angles[scan.phases == 0] = np.nan
    starred = tuple(phase for phase, group in scan.symmetries.items() if group in THREEFOLD)
    return scans.map_of(scan._replace(starred=starred))


def group_of(number: int) -> str:
    return dict(enumerate(LAUE, 1)).get(number, f"Laue group {number}")


def _symmetries(header: str) -> dict[int, str]:
    """A phase has a line of its lengths, its angles, its name and its Laue group."""
    found = {}
    lines = re.split(r"(?im)^[ \t]*phases\b.*\n", header)[1:]
    for phase, line in enumerate(filter(str.strip, "".join(lines[-1:]).split("\n")), 1):
        parts = re.match(r"\s*\S+\s+(\S+)(?:\t[^\t]*\t *| .*? )(\d+)(?:\s|$)", line)
        if not parts:
            raise ValueError(f"its phase {phase} has no Laue group")
        found[phase] = group_of(int(parts[2]))
        if found[phase] == "2/m":
            cell = [*map(float, parts[1].replace(",", ".").split(";"))]
            found[phase] = scans.with_axis("2/m", cell)
    return found
