"""The folder of compiled code. A library in it is loaded only if its seal fits.

Loading one that was cut short would kill the process, and another's would compute something else.
"""

import contextlib
import fcntl
import functools
import hashlib
import platform
import sysconfig
from collections.abc import Iterator
from pathlib import Path

import dolfinx

from ..errors import RunError


def cache_folder() -> Path:
    """Systems that share a home, such as a container and its host, each have their own."""
    return Path(dolfinx.jit.get_options()["cache_dir"]) / "dsac_fem" / _system()


@contextlib.contextmanager
def locked(folder: Path, name: str) -> Iterator[None]:
    """The system frees this lock when its holder dies. A file system without locks gives none."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / f"{name}.lock").open("ab")
    except OSError as error:
        raise RunError(
            f"cannot write compiled code to {folder}: {error.strerror}; "
            "set XDG_CACHE_HOME to a writable folder"
        ) from None
    with lock:
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def seal(library: Path) -> None:
    """Without room for its seal, a library is built again the next time."""
    with contextlib.suppress(OSError):
        _seal_of(library).write_bytes(_digest(library))


def is_sealed(library: Path) -> bool:
    try:
        return _seal_of(library).read_bytes() == _digest(library)
    except OSError:
        return False


def _seal_of(library: Path) -> Path:
    return library.with_suffix(".sha256")


def _digest(library: Path) -> bytes:
    status = library.stat()
    return _known_digest(library, status.st_ino, status.st_size, status.st_ctime_ns)


@functools.cache
def _known_digest(library: Path, *state: int) -> bytes:
    return hashlib.sha256(library.name.encode() + library.read_bytes()).hexdigest().encode()


@functools.cache
def _system() -> str:
    return "-".join(filter(None, [*platform.libc_ver(), sysconfig.get_config_var("SOABI")]))
