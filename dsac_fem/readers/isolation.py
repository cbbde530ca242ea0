"""Reading a file in a process of its own.

A reader may crash, exit or loop on a damaged file, and gmsh keeps global state that a user's own
gmsh session would share. None of that reaches the caller, and the reader's memory is returned.
"""

import contextlib
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import formats
from .confinement import confine
from .meshes.choosing import GEOMETRIES, plain_copy

_SECONDS = 20.0
_BYTES_PER_SECOND = 1e5  # far slower than any reader that is getting anywhere


def require_file(path: Path, key: str) -> None:
    if not os.path.isfile(path):
        raise InputError(f"file not found: {path}", key)
    if not os.access(path, os.R_OK):
        raise InputError(f"no permission to read {path}", key)


def load(path: Path, key: str = "file", **options: Any) -> Any:
    """The `formats.Contents` of a file. The `options` are those of `formats.read`."""
    require_file(path, key)
    is_geometry = path.suffix.lower() in GEOMETRIES
    patience = None if is_geometry else _SECONDS + path.stat().st_size / _BYTES_PER_SECOND
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dsac-fem-")))
        # A reader that is confined could not remove its copy.
        plain = stack.enter_context(plain_copy(path, scratch)) if is_geometry else path
        answer = scratch / "answer"
        try:
            child = subprocess.run(
                [sys.executable, "-P", "-m", __name__],
                input=pickle.dumps((plain, options, answer)),
                capture_output=True,
                timeout=patience,
                env=os.environ
                | {"PYTHONUTF8": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{path}: reading never ends; is the file truncated?", key) from None
        if child.returncode or not (answer.exists() and answer.stat().st_size):
            last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"{path}: the reader stopped with status {child.returncode}; the file "
                f"may be truncated or damaged, too large, or a script with Exit. {last_words}",
                key,
            )
        with answer.open("rb") as file:
            result = pickle.load(file)
    if isinstance(result, InputError):
        reason = result.args[0].replace(str(plain), str(path)).replace(plain.name, path.name)
        raise InputError(f"{path}: {reason}", key if result.key in (None, "file") else result.key)
    return result


def _end_with(parent: int, scratch: Path) -> None:
    """gmsh would go on meshing after the run was killed."""
    while os.getppid() == parent:
        time.sleep(0.5)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


def _serve() -> None:
    path, options, answer = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with, args=(os.getppid(), answer.parent), daemon=True).start()
    result: formats.Contents | InputError
    with answer.open("wb") as file:
        try:
            result = formats.read(path, answer.parent, confine=confine, **options)
        except InputError as error:
            result = error
        pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    _serve()
