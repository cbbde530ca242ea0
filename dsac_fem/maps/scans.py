"""What the text files of EBSD instruments share: a header, and a line for each pixel."""

import dataclasses
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..crystals.orientations import Orientations, from_euler
from ..errors import brief
from ..runtime import text
from .map import ABSENT, UNINDEXED, Map, Raster

_MOST_GAPS = 100  # pixels of the grid, for each that the file lists
_OFF_GRID = "its pixels do not lie on a square or hexagonal grid"


class Scan(NamedTuple):
    """For each line of the file. `angles` are Bunge's in radians, and NaN where unindexed."""

    coordinates: np.ndarray
    angles: np.ndarray
    phases: np.ndarray
    symmetries: Mapping[int, str]


def content_of(path: Path) -> bytes:
    """With Unix line ends, and digits as in ASCII."""
    data = path.read_bytes()
    if text.encoding_of(data) != "utf-8":
        return text.decode(data, "replace").encode()
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def numbers(data: bytes, start: int, least: int, most: int) -> np.ndarray:
    """The first columns of the lines from that byte on."""
    first = re.compile(rb"(?m)^[ \t]*[^\s#].*").search(data, start)
    if not first:
        raise ValueError("it has a header, but no pixels; is it cut short?")
    count, last = len(first[0].split()), data[-4096:].rstrip().rpartition(b"\n")[2]
    if count < least:
        raise ValueError(f"its first pixel has {count} columns, and needs {least}")
    if len(last.split()) < min(count, most) and not last.startswith(b"#"):
        raise ValueError("it is cut short, in the middle of its last line")
    lines = io.BytesIO(data.replace(b",", b"."))
    lines.seek(start)
    try:
        return np.loadtxt(lines, usecols=range(min(count, most)), ndmin=2, encoding="latin-1")
    except ValueError:
        raise ValueError(_bad_line(data, start, min(count, most))) from None


def announced(header: str, name: str) -> float | None:
    """The number after a word of the header."""
    found = re.search(rf"(?im)^[#\s]*{name}[:\s]+(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)", header)
    return float(found[1].replace(",", ".")) if found else None


def map_of(scan: Scan) -> Map:
    """The grid comes from the coordinates. A pixel reaches from its own to the next one's."""
    if not np.isfinite(scan.coordinates).all():
        raise ValueError("a pixel has coordinates that are not finite")
    # Some instruments count from 0 downwards, to the right and down the screen.
    raster, places = _grid(
        scan.coordinates * np.where(scan.coordinates.max(axis=0) == 0, -1, 1) + 0.0
    )
    labels = np.full(raster.shape, UNINDEXED, np.int64)
    if raster.shifted is not None:
        labels[..., raster.shifted :: 2, -1] = ABSENT
    counts = np.bincount(places, minlength=raster.size).reshape(raster.shape)
    if counts.max() > 1:
        raise ValueError("it lists some pixels twice; does it hold two maps?")
    for order in "C", "F":  # by rows, or by columns
        is_listed = counts.ravel(order)[labels.ravel(order) != ABSENT] > 0
        if not is_listed[-1] and is_listed[: is_listed.sum()].all():
            raise ValueError(f"it is cut short: its last row lacks {(~is_listed).sum()} pixels")
    is_indexed = np.isfinite(scan.angles).all(axis=1)
    if not is_indexed.any():
        raise ValueError("none of its pixels is indexed")
    labels.flat[places] = np.where(is_indexed, 0, UNINDEXED)
    quaternions = from_euler(scan.angles[is_indexed], degrees=False)
    phases = scan.phases[is_indexed].astype(np.int16)
    measured = Orientations(places[is_indexed], quaternions, phases, scan.symmetries)
    return Map(raster, labels, needs_ids=True, measured=measured, y_down=True, unit="µm")


def lacking_rows(found: Map, columns: float | None, rows: float | None) -> str | None:
    """A header that is wrong about the columns too belongs to another map, and tells nothing."""
    *_, count, length = found.labels.shape
    if columns == length and count < (rows or 0):
        return f"it has {count} rows, and its header announces {rows:g}"
    return None


def require_phases(phases: np.ndarray, known: Mapping[int, object]) -> None:
    if len(strays := np.setdiff1d(phases, [*known])):
        raise ValueError(f"it has pixels of phase {strays[0]:g}, which its header does not list")


def _grid(coordinates: np.ndarray) -> tuple[Raster, np.ndarray]:
    """And the place of each pixel in it."""
    places, steps = map(list, zip(*map(_line, coordinates.T), strict=True))
    is_hexagonal = (
        places[0].max() > 2 and places[1].any() and not np.ptp((places[0] + places[1]) % 2)
    )
    shifted = int(places[1][places[0] == 1][0] % 2) if is_hexagonal else None
    if is_hexagonal:
        places[0], steps[0] = places[0] // 2, 2 * steps[0]
    counts = [int(along.max()) + 1 for along in places]
    if np.prod(counts, dtype=float) > _MOST_GAPS * len(coordinates):
        raise ValueError(_OFF_GRID)
    if not any(steps):
        raise ValueError("all its pixels are at one place")
    raster = Raster.even(counts, [step or max(steps) for step in steps], coordinates.min(axis=0))
    flat = np.ravel_multi_index(places[::-1], counts[::-1])
    return dataclasses.replace(raster, shifted=shifted), flat


def _line(along: np.ndarray) -> tuple[np.ndarray, float]:
    """The number of steps to each coordinate, and the step. Files round to a few digits."""
    values = np.unique(along)
    if not len(gaps := np.diff(values)):
        return np.zeros(len(along), np.int64), 0.0
    typical = np.quantile(gaps[gaps > 1e-3 * gaps.max()], 0.5, method="lower")
    step = np.ptp(values) / np.rint(gaps / typical).sum()
    steps = (along - values[0]) / step
    if np.abs(steps - np.rint(steps)).max() > 0.3:
        raise ValueError(_OFF_GRID)
    return np.rint(steps).astype(np.int64), float(step)


def _bad_line(data: bytes, start: int, count: int) -> str:
    for number, line in enumerate(data[start:].split(b"\n"), 1 + data.count(b"\n", 0, start)):
        words = line.partition(b"#")[0].replace(b",", b".").split()[:count]
        try:
            if len([*map(float, words)]) in (0, count):
                continue
        except ValueError:
            pass
        return f"line {number} does not hold {count} numbers: {brief(line.decode('latin-1'))}"
    return "its lines do not hold numbers"
