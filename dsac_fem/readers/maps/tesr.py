"""Neper's raster tessellations. 0 is void, and x varies fastest."""

import re
from pathlib import Path

import numpy as np

from ...crystals.orientations import Orientations
from ...errors import brief
from ...runtime import text
from .map import UNINDEXED, VOID, Map, Measured, Raster, as_labels
from .neper import Descriptor, is_before, symmetry

_BINARY = {"binary8": "u1", "binary16": "<u2", "binary32": "<u4"}
_BINARY |= {"binary16_big": ">u2", "binary32_big": ">u4"}
_CUT = "it is cut short"


class _Words:
    """A file of words, between which there may be binary data."""

    def __init__(self, path: Path) -> None:
        self._data, self._folder, self._place = path.read_bytes(), path.parent, 0
        if not self._data.lstrip().startswith(b"***"):  # an editor has saved it, so it is all text
            self._data = text.decode(self._data).encode()

    def word(self) -> str:
        return self._take(rb"\s*(\S+)").decode("latin-1")

    def body(self) -> str:
        """Up to the next keyword."""
        return self._take(rb"([^*]*+)(?=\*)").decode("latin-1").replace(",", ".")

    def values(self, form: str, count: int, binary: str | None = None) -> np.ndarray:
        """From this file or one beside it. Data that is not text is of the type `binary`."""
        kind = None if form == "ascii" else binary or _BINARY.get(form)
        if kind is None and form != "ascii":
            raise ValueError(f"its data has the unknown format {brief(form)}")
        if re.compile(rb"\s*\*file\s").match(self._data, self._place):
            data = (self._folder / self._take(rb"\s*\*file\s+(\S+)").decode()).read_bytes()
            found = np.frombuffer(data, kind) if kind else _numbers(text.decode(data))
        elif kind:
            self._take(rb"([ \t\r]*)\n")
            start, self._place = self._place, self._place + count * np.dtype(kind).itemsize
            if not re.compile(rb"\s*\*\*").match(self._data, self._place):
                raise ValueError(f"{_CUT}, or its binary data does not fit its size")
            found = np.frombuffer(self._data, kind, count, start)
        else:
            found = _numbers(self.body())
        if len(found) != count:
            raise ValueError(f"its size calls for {count} values, and it has {len(found)}")
        return found

    def _take(self, pattern: bytes) -> bytes:
        if not (found := re.compile(pattern).match(self._data, self._place)):
            raise ValueError(_CUT)
        self._place = found.end()
        return found[1]


def read(path: Path) -> Map:
    words, parts, arrays = _Words(path), dict[str, str](), dict[str, np.ndarray]()
    if words.word() != "***tesr":
        raise ValueError("it does not start with ***tesr")
    while (keyword := words.word()) != "***end":
        if keyword not in ("**data", "**oridata", "**oridef"):
            parts[keyword] = words.body()
            continue
        version, *form = parts["**format"].split()  # up to 2.0, one format holds for all data
        is_old, raster = is_before(version, 2, 2), _raster(parts)
        count, binary = raster.size, "u1" if keyword == "**oridef" else None
        if keyword == "**oridata":
            descriptor = Descriptor(words.word(), is_old)
            count, binary = count * descriptor.size, "<f8"
        arrays[keyword] = words.values(form[0] if form else words.word(), count, binary)
    if not {"**data", "**oridata"} & {*arrays}:
        raise ValueError("it has no **data")

    cells = as_labels(arrays["**data"]) if "**data" in arrays else np.ones(raster.size, int)
    ids = as_labels(_numbers(parts["*id"])) if "*id" in parts else np.arange(cells.max()) + 1
    if cells.max() > len(ids):
        raise ValueError(f"its data has the cell {cells.max()}, and it lists {len(ids)} ids")
    labels = np.append(VOID, ids)[cells.clip(0)].reshape(raster.shape)
    group = symmetry(parts.get("*crysym", "").split())
    phases = _numbers(parts["*group"]) if "*group" in parts else np.ones(len(ids))
    if "*ori" in parts and not (len(ids) == 1 and "**oridata" in arrays):
        kind, *values = parts["*ori"].split()
        quaternions = Descriptor(kind, is_old).quaternions(np.array(values, float))
        if not len(ids) <= min(len(quaternions), len(phases)):
            raise ValueError(f"it has {len(ids)} cells, but not as many orientations or groups")
        found = Orientations.listed(ids, quaternions[: len(ids)], phases[: len(ids)], group)
        return Map(raster, labels, orientations=found)
    if "**oridata" not in arrays:
        return Map(raster, labels)
    rows = np.flatnonzero((cells > 0) & (arrays.get("**oridef", 1) > 0))
    quaternions = descriptor.quaternions(arrays["**oridata"].reshape(len(cells), -1)[rows])
    own = Orientations.listed(rows, quaternions, phases[cells[rows] - 1], group)
    measured = Measured(own.ids, own.quaternions, own.phases, own.symmetries)
    if len(ids) == 1:  # a scan, whose one cell is the sample
        labels[labels != VOID] = UNINDEXED
        labels.flat[rows] = 0
    return Map(raster, labels, needs_ids=len(ids) == 1, measured=measured)


def _raster(parts: dict[str, str]) -> Raster:
    dimension, *sizes = _numbers(parts["**general"])
    if dimension not in (1, 2, 3) or len(sizes) != 2 * dimension:
        raise ValueError("**general must hold the dimension, the numbers of voxels and their sizes")
    counts, steps = np.reshape(sizes, (2, -1))
    return Raster.even(counts, steps, _numbers(parts.get("*origin", "0 0 0")))


def _numbers(words: str) -> np.ndarray:
    return np.array(words.split(), float)
