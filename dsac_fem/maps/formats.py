"""Choosing the reader for a file."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from ..initial import image, mesh_file
from ..mesh.files.isolation import require_file
from ..storage import archive, series
from . import ang, ctf, dream3d, fields, folders, images, tesr
from .map import Map

_READERS = {".ang": ang.read, ".ctf": ctf.read, ".tesr": tesr.read, ".npy": images.read_array}
_READERS |= dict.fromkeys(image.ENDINGS, images.read)
RASTERS = (*_READERS, ".dream3d")  # the endings of files that hold no mesh


def is_result(path: Path) -> bool:
    index = path / series.INDEX if os.path.isdir(path) else path
    return index.name == series.INDEX and os.path.isfile(index.with_name(archive.SUMMARY))


def read(path: Path, field: str | None, key: str) -> Map:
    if not is_result(path):
        require_file(path, key)
    with reading(path, key):
        if is_result(path):
            return folders.read(path, field)
        if not path.stat().st_size:
            raise ValueError("it is empty")
        if (ending := path.suffix.lower()) not in _READERS:
            reader = dream3d.read if ending == ".dream3d" else fields.read
            return reader(mesh_file.last_file(path), field)
        if field:
            raise InputError(f"does not apply to {path}, which holds one map", "initial.field")
        return _READERS[ending](path)


@contextlib.contextmanager
def reading(path: Path, key: str) -> Iterator[None]:
    """Whatever goes wrong inside becomes an error that names the file."""
    try:
        yield
    except InputError as error:
        cause, key = error.args[0], error.key if error.key == "initial.field" else key
        raise InputError(cause if str(path) in cause else f"{path}: {cause}", key) from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit into memory", key) from None
    except ValueError as error:
        raise InputError(f"{path}: {error}", key) from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise InputError(f"{path}: it is damaged or cut short ({cause})", key) from None
