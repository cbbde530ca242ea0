"""CSV files beside the history. One whose first column is t gets rows at every snapshot."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError
from . import files

REMEDY = "; restore it, or start again with --overwrite or in another folder"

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


def up_to(path: Path, times: list[float], is_each_due: bool) -> bytes:
    """The rows up to the last of these times, without the header. Each may have to have some."""
    try:
        lines = [line for line in _lines(path)[1:] if _time(line) <= times[-1]]
    except (OSError, ValueError):
        raise InputError(f"cannot resume: {path} is missing or damaged{REMEDY}") from None
    if is_each_due and (lost := {*times} - {*map(_time, lines)}):
        raise InputError(f"cannot resume: {path} has lost the rows of t = {min(lost):g}{REMEDY}")
    return b"".join(line + b"\n" for line in lines)


def unchanged(path: Path, columns: Columns) -> bytes:
    """The file of a table without times, which must have these columns."""
    try:
        found = read(path)
        is_same = [*found] == [*columns] and np.allclose([*found.values()], [*columns.values()])
    except ValueError:
        is_same = False
    if not is_same:
        raise InputError(
            f"cannot resume: {path} is not what this case gives. Either it has lost rows, or the "
            f"model or the initial data has changed{REMEDY}"
        )
    return path.read_bytes()


def read(path: Path) -> dict[str, np.ndarray]:
    try:
        names, *lines = _lines(path)
        keys = names.decode().split(",")
        values = np.loadtxt(lines, delimiter=",", ndmin=2).T if lines else np.empty((len(keys), 0))
        return dict(zip(keys, values, strict=True))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged: {error}") from None


def _time(line: bytes) -> float:
    return float(line.partition(b",")[0])


def _lines(path: Path) -> list[bytes]:
    """What follows the last line end is still being written."""
    content = path.read_bytes()
    return content[: content.rfind(b"\n") + 1].splitlines()
