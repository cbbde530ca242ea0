"""Writing files so that neither a kill nor a full disk leaves a broken one."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, RunError

PARTIAL = ".partial"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None


def foreign(path: Path) -> InputError:
    return InputError(
        f"{path} was not written by dsac-fem, so it is not replaced; "
        "move it, or choose another folder"
    )


def partial(path: Path) -> Path:
    return path.with_name(path.name + PARTIAL)


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    view = memoryview(data)
    while len(view):
        written = os.pwrite(descriptor, view, offset)
        view, offset = view[written:], offset + written


@contextlib.contextmanager
def opened(path: Path, flags: int = 0) -> Iterator[int]:
    descriptor = os.open(path, os.O_WRONLY | flags, 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def publish(path: Path) -> None:
    """Give the finished file its name, and put that on the disk before anything refers to it."""
    os.replace(partial(path), path)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace(path: Path, data: bytes, keep_as: Path | None = None) -> None:
    """The file is at every moment either the old one or the new one, whole."""
    with writing(path):
        try:
            with opened(partial(path), os.O_CREAT | os.O_TRUNC) as descriptor:
                write_at(descriptor, data, 0)
                os.fsync(descriptor)
            if keep_as is not None:
                with contextlib.suppress(OSError):  # there may be no old file, or no hard links
                    keep_as.unlink(missing_ok=True)
                    os.link(path, keep_as)
            publish(path)
        finally:
            with contextlib.suppress(OSError):
                partial(path).unlink()


class GrowingFile:
    """A file that grows by records, at a cost that does not grow, and always ends in `foot`."""

    def __init__(self, path: Path, body: bytes, foot: bytes = b"") -> None:
        self._path, self._foot, self._end = path, foot, len(body)
        self._synced: tuple[int, ...] | None = None
        replace(path, body + foot)

    def open(self, resources: contextlib.ExitStack) -> None:
        with writing(self._path):
            self._descriptor = resources.enter_context(opened(self._path))

    def append(self, record: bytes) -> None:
        size = self._end + len(self._foot)
        with writing(self._path):
            try:
                if self._foot:  # take the space first, so that a full disk cannot spoil the foot
                    write_at(self._descriptor, b"\n" * len(record), size)
                write_at(self._descriptor, record + self._foot, self._end)
            except OSError:
                os.ftruncate(self._descriptor, size)
                raise
        self._end += len(record)

    def sync(self) -> None:
        with writing(self._path):
            os.fsync(self._descriptor)
            self._synced = _stamp(os.fstat(self._descriptor))

    def is_as_synced(self) -> bool:
        try:
            return _stamp(self._path.stat()) == self._synced
        except OSError:
            return False


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
