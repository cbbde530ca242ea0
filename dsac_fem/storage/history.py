"""history.csv. It is read by the names of its columns, so a new column needs no new format."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..record import Step

# How the header starts in every format.
MARK = b"step,t,tau,energy,min,max,mean,iterations,overshoot,constrained,fallback"


def columns(record: Step | type[Step]) -> list[str]:
    """A model may record more than `Step` has."""
    return [field.name for field in dataclasses.fields(record)]


def header(record: Step) -> bytes:
    return (",".join(columns(record)) + "\n").encode()


def row(step: Step) -> bytes:
    return b",".join(_cell(getattr(step, column)) for column in columns(step)) + b"\n"


def read(path: Path) -> dict[str, np.ndarray]:
    """All the columns in the file. Those of today that it lacks are nan."""
    names, rows = _split(path.read_bytes())
    if not rows:
        raise ValueError(f"{path.name} has no rows")
    if missing := [name for name in MARK.decode().split(",") if name not in names]:
        raise ValueError(f"{path.name} lacks the column '{missing[0]}'")
    found = dict(zip(names, np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True))
    return {name: np.full(len(rows), np.nan) for name in columns(Step)} | found


def up_to(path: Path, step: int, record: Step) -> bytes:
    """The header of that kind of record, and the rows up to that step in its columns."""
    try:
        names, rows = _split(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot resume without {path}: {error.strerror}") from None
    damaged = f"cannot resume: {path} is damaged"
    if "step" not in names:
        raise InputError(f"{damaged}, and lacks its header")
    # Format 1 had one mesh and no multiplier. Any other column that the file lacks gets nan.
    defaults = {"multiplier": 0.0, "vertices": record.vertices}
    added = [name for name in columns(record) if name not in names]
    filling = [_cell(defaults.get(name, math.nan)) for name in added]
    places = [(names + added).index(name) for name in columns(record)]
    counter, last, kept = names.index("step"), b"%d" % step, [header(record)]
    for number, line in enumerate(rows, 2):
        cells = line.split(b",")
        if len(cells) != len(names):
            raise InputError(f"{damaged}: line {number} has {len(cells)} of {len(names)} values")
        cells += filling
        kept.append(b",".join([cells[place] for place in places]) + b"\n")
        if cells[counter] == last:
            return b"".join(kept)
    raise InputError(f"{damaged}, and lacks the row of step {step}")


def _split(content: bytes) -> tuple[list[str], list[bytes]]:
    """The names and the rows. What follows the last line end is still being written."""
    header, *rows = content[: content.rfind(b"\n") + 1].splitlines() or [b""]
    return header.decode(errors="replace").split(","), rows


def _cell(value: float) -> bytes:
    return str(int(value) if isinstance(value, bool) else value).encode()
