"""Compiling forms so that a killed process cannot block the next one."""

import contextlib
import fcntl
from pathlib import Path
from typing import Any

import dolfinx

from ..errors import RunError
from . import parallel
from .parallel import Comm


def cache_folder() -> Path:
    return Path(dolfinx.jit.get_options()["cache_dir"]) / "dsac_fem"


def compile_form(form: Any, comm: Comm) -> Any:
    """FFCx marks a compilation in progress with a .c file, and waits for any such file it meets.

    These forms have a cache of their own, with a lock that the system frees when its holder dies.
    Whoever holds the lock knows that every unfinished .c file is a leftover.
    """
    cache = cache_folder()
    with contextlib.ExitStack() as held:
        parallel.on_root(comm, lambda: _take_over(cache, held))
        try:
            return dolfinx.fem.form(form, jit_options={"cache_dir": cache})
        except Exception as error:
            raise RunError(
                f"FFCx could not compile a form in {cache} ({error}). It needs free disk space, "
                "a C compiler and Python.h; on Debian or Ubuntu: apt-get install gcc python3-dev"
            ) from error


def _take_over(cache: Path, held: contextlib.ExitStack) -> None:
    try:
        cache.mkdir(parents=True, exist_ok=True)
        lock = held.enter_context((cache / "lock").open("a"))
    except OSError as error:
        raise RunError(
            f"cannot write compiled forms to {cache}: {error.strerror}; "
            "set XDG_CACHE_HOME to a writable folder"
        ) from None
    with contextlib.suppress(OSError):  # a file system without locks is left to FFCx
        fcntl.flock(lock, fcntl.LOCK_EX)
        for source in cache.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():
                for leftover in cache.glob(f"{source.stem}.*"):
                    leftover.unlink()
