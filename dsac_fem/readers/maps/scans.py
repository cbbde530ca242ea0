"""What the files of EBSD instruments share: a header, and a row for each pixel."""

import csv
import dataclasses
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import brief
from ...runtime import text
from .map import ABSENT, UNINDEXED, Map, Measured, Raster

_MOST_GAPS = 100  # pixels of the grid, for each that the file lists
MONOCLINIC = "2/m11", "2/m", "112/m"  # with the axis along x, y and z
_OFF_GRID = "its pixels do not lie on a square or hexagonal grid"


class Scan(NamedTuple):
    """Each pixel's coordinates, Bunge's angles and phase.

    The angles are NaN where a pixel is unindexed. `unit` and `starred` are as in `Measured`.
    """

    coordinates: np.ndarray
    angles: np.ndarray
    phases: np.ndarray
    symmetries: Mapping[int, str]
    unit: str = "radians"
    starred: tuple[int, ...] = ()


def content_of(path: Path) -> bytes:
    """As UTF-8 with Unix line ends. NumPy would hold four bytes for each letter of a string."""
    content = text.decode(path.read_bytes())
    last = content[-4096:].strip(" \t\n;,").rpartition("\n")[2]
    if len(last.split()) == 1 or re.search(r'(?m)(^|\t)"', content[:65536]):  # by a spreadsheet
        mark = next((mark for mark in "\t;," if mark in last), "\t")
        rows = (next(csv.reader([line], delimiter=mark), []) for line in content.split("\n"))
        content = "\n".join(map("\t".join, rows))
    return content.encode()


def hdf5(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        raise ValueError("it is cut short, or no HDF5 file") from None


def group_of(file: Any, needed: str, field: str | None) -> Any:
    """The group EBSD of an HDF5 file that has these data. `field` is a part of its path."""
    found = list[str]()
    file.visit(lambda name: found.append(name) if name.endswith(f"EBSD/Data/{needed}") else None)
    if not (found := [name.removesuffix(f"/Data/{needed}") for name in found]):
        raise ValueError(f"it has no EBSD/Data/{needed}; export the scan as .ang or .ctf")
    if len(chosen := [own for own in found if not field or f"/{field}/" in f"/{own}/"]) != 1:
        names = ", ".join(own.removesuffix("/EBSD") for own in found)
        raise ValueError(f"it holds the scans {names}; name one in `field`")
    return file[chosen[0]]


def value_of(data: Any) -> Any:
    """The one number or word in a data set or an attribute."""
    found = np.ravel(data)[0]
    return found.decode("latin-1") if isinstance(found, bytes) else type(found.item())(str(found))


def rows_of_grid(columns: int, rows: int, *steps: float) -> np.ndarray:
    """The coordinates of pixels by rows."""
    return np.indices((rows, columns))[::-1].reshape(2, -1).T * np.array(steps, float)


def lack_angles(angles: np.ndarray) -> np.ndarray:
    """Which rows have the 4π with which EDAX marks an unindexed pixel."""
    return (np.abs(angles - 4 * np.pi) < 1e-2).all(axis=1)


def with_axis(group: str, cell: Sequence[float]) -> str:
    """A monoclinic crystal's axis is across the oblique one of its cell's angles, in degrees."""
    oblique = [k for k, angle in enumerate(cell) if abs(angle - 90) > 0.01]
    return MONOCLINIC[oblique[0]] if group in MONOCLINIC and len(oblique) == 1 else group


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
    found = re.search(rf"(?im)^[#\s]*{name}[:\s]+(-?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)", header)
    return float(found[1].replace(",", ".")) if found else None


def map_of(scan: Scan, ids: np.ndarray | None = None) -> Map:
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
    labels.flat[places] = np.where(is_indexed, 0 if ids is None else ids, UNINDEXED)
    _require_phases(phases := scan.phases[is_indexed].astype(np.int16), scan.symmetries)
    symmetries = {phase: group for phase, group in scan.symmetries.items() if group}
    angles = scan.angles[is_indexed]
    measured = Measured(places[is_indexed], angles, phases, symmetries, scan.unit, scan.starred)
    return Map(raster, labels, ids is None, measured, y_down=True, unit="µm")


def with_rows(found: Map, columns: float | None, rows: float | None, key: str) -> Map:
    """A header that is wrong about the columns too belongs to another map, and tells nothing."""
    *_, count, length = found.labels.shape
    if columns != length or count + 1 >= (rows or 0):
        return found
    fault = f"it is cut short: it has {count} rows, and its header announces {rows:g}"
    return dataclasses.replace(found, faults=(f"{fault}. If it was cropped, correct {key}",))


def _require_phases(phases: np.ndarray, known: Mapping[int, object]) -> None:
    if known and len(strays := phases[~np.isin(phases, [*known])]):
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
