"""CSV files beside the history. One whose first column is t gets rows at every snapshot."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError
from . import files

type Columns = Mapping[str, np.ndarray]


def path_of(folder: Path, name: str) -> Path:
    return folder / f"{name}.csv"


def header(columns: Columns) -> bytes:
    return (",".join(columns) + "\n").encode()


def rows(columns: Columns) -> bytes:
    lines = zip(*(column.tolist() for column in columns.values()), strict=True)
    return "".join(",".join(map(str, line)) + "\n" for line in lines).encode()


def start(columns: Columns) -> bytes:
    """All of the file that does not come from snapshots."""
    return header(columns) + (b"" if "t" in columns else rows(columns))


def require_ours(path: Path, start: bytes) -> None:
    """The user may keep a table of that name, for input."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        if file.read(len(start)) != start:
            raise files.foreign(path)


def up_to(path: Path, t: float) -> bytes:
    """The rows up to that time, without the header. A file that is missing has none."""
    lines = _lines(path)[1:] if path.exists() else []
    try:
        return b"".join(line + b"\n" for line in lines if float(line.partition(b",")[0]) <= t)
    except ValueError:
        raise InputError(f"cannot resume: {path} is damaged") from None


def read(path: Path) -> dict[str, np.ndarray]:
    try:
        names, *lines = _lines(path)
        values = np.loadtxt(lines, delimiter=",", ndmin=2).T
        return dict(zip(names.decode().split(","), values, strict=True))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged: {error}") from None


def _lines(path: Path) -> list[bytes]:
    """What follows the last line end is still being written."""
    content = path.read_bytes()
    return content[: content.rfind(b"\n") + 1].splitlines()
