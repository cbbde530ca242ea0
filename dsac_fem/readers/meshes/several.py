"""Noticing files of which a reader would take only a part."""

import hashlib
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError

_ZONES = (rb"(?im)^[ \t]*ZONE\b", 1, "holds several zones")
_NASTRAN = (rb"(?im)^(INCLUDE\b|BEGIN +(BULK +)?SUPER)", 0, "has includes or superelements")
# a mark in the file, how often it may occur, and what more of them mean
_MARKS = {
    ".dat": _ZONES, ".tec": _ZONES, ".bdf": _NASTRAN, ".nas": _NASTRAN, ".fem": _NASTRAN,
    ".su2": (rb"(?m)^[ \t]*NDIME", 1, "holds several zones"),
    ".off": (rb"(?m)^[ \t]*(ST)?C?N?OFF", 1, "holds several meshes"),
    ".mesh": (rb"(?m)^[ \t]*MeshVersionFormatted", 1, "holds several meshes"),
    ".vtk": (rb"(?m)^# vtk DataFile Version", 1, "holds several meshes"),
    ".ply": (rb"ply\r?\nformat ", 1, "holds several meshes"),
    ".xml": (rb"<mesh\s", 1, "holds several meshes"),
}  # fmt: skip


def require_one_mesh(path: Path) -> None:
    ending, cause = path.suffix.lower(), None
    with _mapped(path) as data:
        if ending in _MARKS:
            mark, allowed, meaning = _MARKS[ending]
            cause = meaning if len(re.findall(mark, data)) > allowed else None
        elif ending == ".msh" and _sections_differ(data):
            cause = "holds several meshes"
        elif ending in (".med", ".cgns") and data[:4] == b"\x89HDF":
            cause = _several_in_hdf5(path)
    if cause:
        raise InputError(f"the file {cause}; export one whole mesh, as .vtu or .msh for example")


def has_pieces(path: Path) -> bool:
    """Of one of VTK's XML files."""
    with _mapped(path) as data:
        end = data.find(b"<AppendedData")
        end = len(data) if end < 0 else end
        return data.find(b"<Piece", data.find(b"<Piece", 0, end) + 1, end) >= 0


def announced_cells(path: Path) -> int:
    """Of a .vtu or .vtk file of one piece; zero if it does not say."""
    with _mapped(path) as data:
        is_xml = path.suffix.lower() == ".vtu"
        found = re.search(rb"NumberOfCells=.\s*(\d+)" if is_xml else rb"CELL_TYPES\s+(\d+)", data)
        return int(found[1]) if found else 0


@contextmanager
def _mapped(path: Path) -> Iterator[mmap.mmap]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield data


def _sections_differ(data: mmap.mmap) -> bool:
    """gmsh repeats the mesh when it appends a view to a file, which does no harm."""
    starts = [found.end() for found in re.finditer(rb"\$Nodes\r?\n", data)]
    if len(starts) < 2:
        return False
    return len({hashlib.sha256(data[k : data.find(b"$EndNodes", k)]).digest() for k in starts}) > 1


def _several_in_hdf5(path: Path) -> str | None:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if len(meshes := list(file.get("ENS_MAA", ()))) > 1:
                return f"holds several meshes ({', '.join(meshes)})"
            bases = [node for node in file.values() if node.attrs.get("label") == b"CGNSBase_t"]
            return "holds several bases" if len(bases) > 1 else None
    except OSError:
        return None  # its reader reports the damage
