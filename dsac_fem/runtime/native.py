"""C source to a loaded library, by the compiler that FFCx needs anyway."""

import contextlib
import ctypes
import fcntl
import functools
import hashlib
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
from .compiling import cache_folder

_ADDRESSES: dict[int, tuple[int, object]] = {}
_PLAIN = ["-O2", "-std=gnu17", "-shared", "-fPIC"]
# None of these lets the compiler assume that values are finite, or reorder a formula.
_FAST = ["-march=native", "-ftree-vectorize", "-fopenmp-simd", "-fno-math-errno"]
_FAST += ["-fno-builtin-sin", "-fno-builtin-cos"]  # or they merge into sincos, which is scalar
_FAST += ["-fno-trapping-math", "-DVECTOR_MATH", "-lmvec"]


@functools.cache
def library(source: str) -> ctypes.CDLL:
    """Not collective: the machines of a cluster may share the cache and differ in processor."""
    recipe = repr((source, _PLAIN, _FAST, _processor())).encode()
    path = cache_folder() / f"native-{hashlib.sha256(recipe).hexdigest()[:20]}.so"
    if not path.exists():
        try:
            _compile(source, path)
        except (OSError, subprocess.CalledProcessError) as error:
            cause = getattr(error, "stderr", None) or error
            raise RunError(f"cannot compile {path}: {cause}; set CC to a C compiler") from None
    return ctypes.CDLL(str(path))


def call(file: Path, name: str, *arguments: Any) -> int:
    """A function in one of our C files. It takes integers, addresses, and arrays by address."""
    function = getattr(_library_of(file), name)
    function.restype = ctypes.c_int64
    kept = [np.ascontiguousarray(a) if isinstance(a, np.ndarray) else a for a in arguments]
    return function(*(ctypes.c_int64(address(a) if isinstance(a, np.ndarray) else a) for a in kept))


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
def _library_of(file: Path) -> ctypes.CDLL:
    return library(file.read_text())


def _compile(source: str, path: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    path.parent.mkdir(parents=True, exist_ok=True)
    with (path.parent / "native.lock").open("a") as lock:
        with contextlib.suppress(OSError):  # without locks, each rank compiles for itself
            fcntl.flock(lock, fcntl.LOCK_EX)
        if path.exists():
            return
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft, text = Path(scratch, path.name), Path(scratch, "source.c")
            text.write_text(source)
            command = [*compiler, *_PLAIN, str(text), "-o", str(draft), "-lm"]
            if subprocess.run([*command, *_FAST], capture_output=True).returncode:
                subprocess.run(command, check=True, capture_output=True, text=True)
            draft.replace(path)


@functools.cache
def _processor() -> str:
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.machine() + platform.node()
