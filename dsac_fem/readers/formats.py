"""Choosing the reader for a file. `isolation.load` runs it."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import images
from .maps import ang, ctf, dream3d, edax, h5oina, moose, tesr
from .maps.map import Map
from .meshes import choosing
from .meshes.data import SimplexMesh
from .meshes.grids import Grid

type Contents = SimplexMesh | Grid | Map | images.Picture

_OF_ONE: dict[str, Callable[[Path], Contents]] = {
    ".ang": ang.read, ".ctf": ctf.read, ".tesr": tesr.read, ".txt": moose.read, ".inl": moose.read,
    ".npy": images.read_array, **dict.fromkeys(images.ENDINGS, images.read),
}  # fmt: skip
# These may hold several maps, and take the name of one.
OF_SEVERAL = {".dream3d": dream3d.read, ".h5oina": h5oina.read, ".oh5": edax.read, ".h5": edax.read}
_EXPORTS = {
    ".osc": ".ang or .oh5 from OIM", ".edaxh5": ".ang or .oh5 from APEX or OIM",
    ".h5ebsd": ".dream3d from DREAM.3D", ".hdf5": ".ang or .ctf", ".bcf": ".ctf from Esprit",
    ".res": ".ang from ASTAR", ".tess": ".tesr or .msh from Neper", ".mat": ".ctf from MTEX",
    **dict.fromkeys((".cpr", ".crc", ".oip", ".oipx"), ".ctf or .h5oina from AZtec"),
    **dict.fromkeys((".ebsp", ".up1", ".up2"), "its indexed orientations as .ang or .ctf"),
}  # fmt: skip
RASTERS = (*_OF_ONE, *OF_SEVERAL, *_EXPORTS)  # the endings of files that hold no mesh


def read(path: Path, scratch: Path, field: str | None = None, **meshing: Any) -> Contents:
    """`meshing` has the further arguments of `choosing.read_file`."""
    if (ending := path.suffix.lower()) not in RASTERS:
        return choosing.read_file(path, scratch=scratch, **meshing)
    if ending in _EXPORTS:
        raise InputError(f"this format is not read; export {_EXPORTS[ending]}")
    if not path.stat().st_size:
        raise InputError("it is empty")
    try:
        return OF_SEVERAL[ending](path, field) if ending in OF_SEVERAL else _OF_ONE[ending](path)
    except InputError:
        raise
    except MemoryError:
        raise InputError("it does not fit into memory") from None
    except Exception as error:
        cause = f"it is damaged or cut short ({type(error).__name__}: {str(error)[:200]})"
        raise InputError(str(error) if isinstance(error, ValueError) else cause) from None


@contextlib.contextmanager
def named(path: Path, key: str) -> Iterator[None]:
    """An error in what a file holds gets the file's name."""
    try:
        yield
    except (InputError, ValueError) as error:
        raise InputError(f"{path}: {error.args[0]}", key) from None
