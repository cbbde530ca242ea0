"""The result folder: who may write to it, and which of its files a run owns."""

import contextlib
import errno
import fcntl
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, RunError
from . import archive, files, history, series, tables
from .archive import HISTORY, SUMMARY

MEASURES, DOMAINS = "measures.csv", "domains.csv"
_LOCK = ".lock"
_RESULTS = (archive.CHECKPOINT, HISTORY, archive.PREVIOUS, series.INDEX, SUMMARY)

_MARKS = {SUMMARY: b'"dsac_fem"', series.INDEX: series.piece(0).encode(), HISTORY: history.MARK}


def require_unused(folder: Path) -> None:
    if any(os.path.lexists(folder / name) for name in _RESULTS) or any(_pieces(folder)):
        raise InputError(
            f"{folder} already holds results; continue them with --resume, replace them with "
            "--overwrite (resume=True or overwrite=True from Python), or choose another folder"
        )


def can_resume(folder: Path) -> bool:
    """Whether there is a checkpoint. Results that have lost theirs are refused, not replaced."""
    try:
        version = int(json.loads((folder / SUMMARY).read_bytes())["format"])
    except (OSError, ValueError, KeyError, TypeError):
        version = archive.FORMAT  # the summary is written anew anyway
    archive.require_known_format(version, folder / SUMMARY)
    if (folder / archive.CHECKPOINT).exists():
        return True
    # A run writes its first checkpoint before its first step.
    has_rows = (folder / HISTORY).exists() and (folder / HISTORY).read_bytes().count(b"\n") > 2
    if has_rows or any(number for number, _ in _pieces(folder)):
        raise InputError(
            f"{folder} holds results but no {archive.CHECKPOINT} to resume from; "
            "restore it, or start again with --overwrite"
        )
    return False


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Create the folder and keep other runs out. The system frees the lock if this one dies."""
    with contextlib.ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = held.enter_context(files.opened(folder / _LOCK, os.O_CREAT))
        except OSError as error:
            kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
            raise kind(f"cannot write to the folder {folder}: {error.strerror}") from None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another run is writing to {folder}; wait for it, or choose another folder"
            ) from None
        except OSError:
            pass  # some cluster file systems have no locks
        yield


def clear(folder: Path) -> None:
    """Remove what a run wrote and what the commands made of that, and nothing else."""
    with files.writing(folder):
        present = [name for name in _MARKS if (folder / name).exists()]
        if present and not any(_MARKS[name] in (folder / name).read_bytes() for name in present):
            raise files.foreign(folder / present[0])
        for name in *tables_of(folder), *(_derived(folder) if present else ()), *_RESULTS:
            (folder / name).unlink(missing_ok=True)
            files.partial(folder / name).unlink(missing_ok=True)
    drop_snapshots(folder, keep=0)


def drop_snapshots(folder: Path, keep: int) -> None:
    with files.writing(folder):
        (folder / series.STOPPED).unlink(missing_ok=True)
        for number, path in list(_pieces(folder)):
            if number >= keep:
                path.unlink()


def missing_snapshots(folder: Path, count: int) -> int:
    return sum(not (folder / series.piece(number)).exists() for number in range(count))


def is_migrated(folder: str | os.PathLike[str]) -> bool:
    """Whether the run in it began with an earlier model, whose mesh it has to keep."""
    path = Path(folder)
    return can_resume(path) and archive.read(path / archive.CHECKPOINT)[0].get("initial", 0) is None


def tables_of(folder: Path) -> list[str]:
    """The files of the tables that the run in the folder has."""
    return [tables.path_of(folder, name).name for name in _listed(folder, "tables")]


def _derived(folder: Path) -> list[str]:
    """The files that `measure` and `plot` may have written."""
    fields = ["phi", *_listed(folder, "fields"), *_listed(folder, "properties")]
    pictures = (name for field in fields for name in (f"fields_{field}.png", f"{field}.gif"))
    return [MEASURES, DOMAINS, "history.png", "fields.png", *pictures]


def _listed(folder: Path, key: str) -> list[str]:
    """The names under that key of the summary."""
    try:
        return [n for n in json.loads((folder / SUMMARY).read_bytes())[key] if n.isidentifier()]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []


def _pieces(folder: Path) -> Iterator[tuple[int, Path]]:
    for path in (folder / series.PIECES).glob("phi_*"):
        if match := re.fullmatch(rf"phi_(\d{{6,}})\.vtu({re.escape(files.PARTIAL)})?", path.name):
            yield int(match[1]), path
