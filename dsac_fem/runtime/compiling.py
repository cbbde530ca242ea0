"""Compiling forms so that neither a killed process nor a damaged cache stops the next run."""

import contextlib
import os
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ..errors import RunError
from . import cache, parallel
from .parallel import Comm

_COMPILED: set[Path] = set()  # the folders of the forms that this process has compiled


def compile_form(form: Any, comm: Comm) -> Any:
    """Collective."""
    # FFCx lists its folder at every call, so each form has its own.
    folder = cache.cache_folder() / f"form-{form.signature()[:20]}"
    with contextlib.ExitStack() as held:
        if parallel.total(comm, folder not in _COMPILED):
            _fill_other_caches(form, folder, comm)
            parallel.on_root(comm, lambda: held.enter_context(_tended(folder)))
        with parallel.together(comm), _explained(folder):
            compiled = dolfinx.fem.form(form, jit_options={"cache_dir": folder})
    _COMPILED.add(folder)
    return compiled


def _fill_other_caches(form: Any, folder: Path, comm: Comm) -> None:
    """DOLFINx has rank 0 fill its cache, which other machines may not share."""
    places = comm.allgather((os.uname().nodename, folder))
    with parallel.together(comm):
        if comm.rank and places.index(places[comm.rank]) == comm.rank:
            with _tended(folder), _explained(folder):
                dolfinx.jit.ffcx_jit(
                    MPI.COMM_SELF,
                    form,
                    form_compiler_options={"scalar_type": np.float64},
                    jit_options={"cache_dir": folder},
                )


@contextlib.contextmanager
def _tended(folder: Path) -> Iterator[None]:
    """FFCx marks a compilation in progress with a .c file, and waits for any such file it meets.

    Whoever holds the lock knows that every module that is not whole and sealed is a leftover.
    """
    ending = sysconfig.get_config_var("EXT_SUFFIX")
    with cache.locked(folder, "forms"):
        whole = set()
        for name, files in _modules(folder).items():
            is_complete = files >= {f"{name}.c", f"{name}.c.cached"}
            if is_complete and cache.is_sealed(folder / f"{name}{ending}"):
                whole.add(name)
                continue
            for file in files:
                with contextlib.suppress(OSError):  # FFCx then says what is in its way
                    (folder / file).unlink()
        yield
        for name in _modules(folder).keys() - whole:
            cache.seal(folder / f"{name}{ending}")


def _modules(folder: Path) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for file in os.listdir(folder):
        if file.startswith("libffcx"):
            found.setdefault(file.partition(".")[0], set()).add(file)
    return found


@contextlib.contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise RunError(
            f"FFCx could not compile a form in {folder} ({error}). It needs free disk space, "
            "a C compiler and Python.h; on Debian or Ubuntu: apt-get install gcc python3-dev"
        ) from error
