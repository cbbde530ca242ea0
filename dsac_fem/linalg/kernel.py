"""sliced.c, compiled on first use by the C compiler that FFCx needs anyway."""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import sysconfig
import tempfile
from pathlib import Path

from ..errors import RunError
from ..runtime.compiling import cache_folder

_SOURCE = Path(__file__).with_name("sliced.c")
# No -march=native: the nodes of a cluster share the cache, and may differ.
_FLAGS = ["-O2", "-std=c17", "-shared", "-fPIC"]


@functools.cache
def library() -> ctypes.CDLL:
    recipe = _SOURCE.read_bytes() + repr((_FLAGS, platform.machine())).encode()
    path = cache_folder() / f"sliced-{hashlib.sha256(recipe).hexdigest()[:16]}.so"
    if not path.exists():
        _compile(path)
    loaded = ctypes.CDLL(str(path))
    count, array = ctypes.c_int64, ctypes.c_void_p
    loaded.multiply.argtypes, loaded.multiply.restype = [count, *[array] * 6], None
    loaded.fill.argtypes, loaded.fill.restype = [count, *[array] * 7], count
    return loaded


def _compile(path: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch, path.name)
            command = [*compiler, *_FLAGS, str(_SOURCE), "-o", str(draft)]
            subprocess.run(command, check=True, capture_output=True, text=True)
            draft.replace(path)
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", None) or error
        raise RunError(f"cannot compile {path}: {cause}; set CC to a C compiler") from None
