"""C source to a loaded library, by the compiler that FFCx needs anyway."""

import contextlib
import ctypes
import functools
import hashlib
import logging
import os
import platform
import shlex
import subprocess
import sysconfig
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import RunError
from . import cache, parallel

# Several are compiled as one, in their order. A string among them is C itself.
type Files = Path | tuple[Path | str, ...]

_ADDRESSES: dict[int, tuple[int, object]] = {}
_PLAIN = ["-O2", "-std=gnu17", "-shared", "-fPIC"]
# None of these lets the compiler assume that values are finite, or reorder a formula.
_VECTORS = ["-ftree-vectorize", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
_VECTORS += ["-fno-builtin-sin", "-fno-builtin-cos"]  # or they merge into sincos, which is scalar
_NATIVE, _LIBMVEC = ["-march=native"], ["-DVECTOR_MATH", "-lmvec"]
# The first that compiles and loads is taken.
_CHOICES = [_VECTORS + _NATIVE + _LIBMVEC, _VECTORS + _NATIVE, _VECTORS, []]


@functools.cache
def library(source: str, *flags: str) -> ctypes.CDLL:
    """Not collective: the machines of a cluster may share the cache and differ in processor."""
    recipe = repr((source, flags, _PLAIN, _CHOICES, _processor())).encode()
    path = cache.cache_folder() / f"native-{hashlib.sha256(recipe).hexdigest()[:20]}.so"
    if (loaded := _cached(path)) is not None:
        return loaded
    with cache.locked(path.parent, "native"):
        try:
            return _cached(path) or _built(source, flags, path)
        except (OSError, subprocess.CalledProcessError) as error:
            cause = getattr(error, "stderr", None) or error
            raise RunError(f"cannot compile {path}: {cause}; set CC to a C compiler") from None


def load(file: Files, comm: parallel.Comm) -> None:
    """Make one of our C files ready for `call`, on all ranks or on none. Collective."""
    with parallel.together(comm):
        library_of(file)


def call(file: Files, name: str, *arguments: Any) -> int:
    """A function in one of our C files. It takes integers, addresses, and arrays by address."""
    kept = [np.ascontiguousarray(a) if isinstance(a, np.ndarray) else a for a in arguments]
    numbers = [address(a) if isinstance(a, np.ndarray) else a for a in kept]
    return _function(file, name, len(numbers))(*numbers)


def record(*fields: Any) -> np.ndarray:
    """A C struct of integers and pointers. Its arrays must be contiguous, and outlive it."""
    numbers = [address(f) if isinstance(f, np.ndarray) else f or 0 for f in fields]
    return np.array(numbers, np.int64)


def address(array: np.ndarray) -> int:
    """Asking NumPy takes as long as a sweep over 2,000 nodes, so the answers are kept."""
    key = id(array)
    if (known := _ADDRESSES.get(key)) is None:
        known = _ADDRESSES[key] = (
            array.ctypes.data,
            weakref.ref(array, functools.partial(_ADDRESSES.pop, key)),
        )
    return known[0]


@functools.cache
def library_of(file: Files) -> ctypes.CDLL:
    parts = file if isinstance(file, tuple) else (file,)
    return library(
        "".join(part if isinstance(part, str) else part.read_text("utf-8") for part in parts)
    )


@functools.cache
def _function(file: Files, name: str, count: int) -> Any:
    prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * count)
    return prototype((name, library_of(file)))


def _cached(path: Path) -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL(str(path)) if cache.is_sealed(path) else None
    except OSError:
        return None


def _built(source: str, needed: tuple[str, ...], path: Path) -> ctypes.CDLL:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    with tempfile.TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as scratch:
        draft, text = Path(scratch, path.name), Path(scratch, "source.c")
        text.write_text(source, "utf-8")
        for flags in _CHOICES:
            command = [*compiler, *_PLAIN, *needed, str(text), "-o", str(draft), *flags, "-lm"]
            try:
                subprocess.run(
                    command, check=True, capture_output=True, encoding="utf-8", errors="replace"
                )
                loaded = ctypes.CDLL(str(draft))
                break
            except (OSError, subprocess.CalledProcessError):
                if not flags:
                    raise
        draft.replace(path)
    cache.seal(path)
    if lost := [flag for flag in _VECTORS + _NATIVE if flag not in flags]:
        _say_once(f"{compiler[0]} refuses one of {' '.join(lost)}, so the steps will be slower")
    return loaded


@functools.cache
def _say_once(message: str) -> None:
    logging.getLogger("dsac_fem").warning(message)


@functools.cache
def _processor() -> str:
    with (
        contextlib.suppress(OSError, StopIteration),
        open("/proc/cpuinfo", encoding="utf-8") as lines,
    ):
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.machine() + platform.node()
