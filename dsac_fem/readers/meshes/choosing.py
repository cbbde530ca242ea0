"""Choosing the reader for a mesh or a geometry, and handing it a file that it can take."""

import codecs
import functools
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...runtime import text
from ..maps import neper
from . import composite, exodus, grids, listings, several, with_gmsh, with_meshio, xdmf
from .abaqus import reading as abaqus
from .cleaning import clean
from .data import FileMesh, SimplexMesh
from .welding import UNSHARED, welded

GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")
XDMF = (".xdmf", ".xmf")
# gmsh runs a file with any other ending as a script, so it is given no other.
_GMSH = (".unv", ".med", ".mesh", ".bdf", ".nas", ".diff", ".p3d", ".cgns", ".wrl", ".stl", ".ply2")
_REFERRING = (".geo", ".node", ".ele", *XDMF, *composite.ENDINGS)  # to files beside themselves
_VTK = (".vtu", ".vtk", ".vtp", ".vts", ".vtr", ".vti", ".ply")
_OWN = {".obj": listings.read_obj, ".off": listings.read_off}
_OWN |= dict.fromkeys(exodus.ENDINGS, exodus.read)
# Other programs use the endings of gmsh and Abaqus too. Their files start with counts.
_FREEFEM = re.compile(rb"\s*(?:\d+[ \t]+){2}\d+[ \t]*\n")
_UCD = re.compile(r"(?:\s*#.*\n)*+\s*(?:\d+[ \t]+){4}\d+\s")
_FAILURES = (  # of a mesh, a CAD file and a script
    "cannot be read; it may be truncated or damaged{}",
    "gmsh cannot mesh it{}; it may be truncated or damaged, or its details may need a smaller size",
    "gmsh cannot mesh it{}",
)


def read_file(
    path: Path,
    scratch: Path,
    size: float | None = None,
    join: bool | None = None,
    glues: bool = False,
    confine: Callable[[], None] | None = None,
    is_data: bool = False,
) -> SimplexMesh | grids.Grid:
    """`glues` and `confine` are for a geometry, as in `with_gmsh.generate`.

    The cells of a file that only `is_data` need not fit together.
    """
    ending, failures = path.suffix.lower(), []
    weld = ending in UNSHARED if join is None else join
    with plain_copy(path, scratch) as plain:
        meshing: list[Any] = [lambda own: with_gmsh.generate(own, size, weld, glues, confine)]
        readers = meshing if ending in GEOMETRIES else _readers(plain)
        if is_data and ending in _VTK and not grids.is_grid(plain):
            readers.append(functools.partial(with_meshio.read_vtk, triangulates=True))
        for reader in readers:
            try:
                if isinstance(raw := reader(plain), grids.Grid):
                    return raw
                raw = _with_all_faces(raw, plain)
                mesh = clean(welded(raw) if weld else raw)
                mesh.orientations = neper.orientations(plain)
                return mesh
            except InputError as error:
                failures.append(error)
            except Exception as error:
                cause = f" ({said[:200]})" if (said := str(error).strip()) else ""
                reason = _FAILURES[(ending in GEOMETRIES) + (ending == ".geo")].format(cause)
                failures.append(InputError(reason.replace(str(plain), path.name)))
        raise failures[0]


def _readers(path: Path) -> list[Callable[[Path], Any]]:
    ending, head = path.suffix.lower(), _head(path)
    _require_complete(path)
    several.require_one_mesh(path)
    if ending in composite.ENDINGS or composite.is_in_pieces(path):
        return [composite.read]
    if grids.is_grid(path):
        return [grids.read]
    if ending == ".msh" and (head.startswith((b"$MeshFormat", b"$NOD")) or _FREEFEM.match(head)):
        return [with_gmsh.read if head.startswith(b"$") else listings.read_freefem]
    if ending == ".inp":
        return [abaqus.read if _is_deck(path) else lambda own: with_meshio.read(own, "avsucd")]
    if ending in _OWN:
        return [_OWN[ending]]
    if ending in XDMF and ((layout := xdmf.layout(path)) or xdmf.is_collection(path)):
        return [lambda own: layout.read() if layout else composite.read(own)]
    names = with_meshio.formats(path)
    readers: list[Any] = [functools.partial(with_meshio.read, file_format=name) for name in names]
    readers += [with_meshio.read_vtk] * (ending in _VTK)
    if ending in _GMSH:
        first = ending in (".med", ".cgns")  # meshio drops their groups and later zones
        readers.insert(0 if first else len(readers), with_gmsh.read)
    if not readers:
        raise InputError(
            f"unknown format '{path.suffix}'. A mesh may be .geo, .msh, .xdmf, .vtu, .inp, .stl, "
            ".step or another format of meshio or gmsh; a scan .ang, .ctf, .h5oina, .oh5 or "
            ".dream3d; and other data an image (.png, .tif), an array (.npy) or a result folder"
        )
    return readers


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _is_deck(path: Path) -> bool:
    return path.suffix.lower() == ".inp" and not _UCD.match(text.decode(_head(path)))


def _require_complete(path: Path) -> None:
    """Readers take some files that stop halfway for smaller meshes."""
    head, size = _head(path), path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(0, size - 4096))
        tail = file.read().rstrip()
    ending = path.suffix.lower()
    if not head.strip():
        raise InputError("the file is empty")
    if ending == ".msh" and head.startswith(b"$"):
        complete = re.search(rb"\$(End|END)\w{3,}$", tail) is not None
    elif ending == ".stl":
        binary_size = 84 + 50 * int.from_bytes(head[80:84], "little")
        complete = size == binary_size or b"endsolid" in tail.lower()
    elif ending == ".unv":
        complete = tail.endswith(b" -1")
    else:
        complete = True
    if not complete:
        raise InputError("the file is truncated: it ends in the middle of a section")


def _with_all_faces(raw: FileMesh, path: Path) -> FileMesh:
    """Only its header shows that a PLY file has lost its end."""
    if path.suffix.lower() == ".ply":
        announced = re.search(rb"element\s+face\s+(\d+)", _head(path))
        if announced and int(announced[1]) > sum(len(block.nodes) for block in raw.cells):
            raise InputError("the file is truncated: it has fewer faces than its header announces")
    return raw


@contextmanager
def plain_copy(path: Path, scratch: Path) -> Iterator[Path]:
    """The file as UTF-8 with Unix line ends, if it is text."""
    if _is_deck(path):  # its reader decodes it, and the files that it includes
        yield path
        return
    ending = path.suffix.lower()
    head = _head(path)
    is_text = not re.search("[\x00-\x08]", text.decode(head))
    is_xml = ending in XDMF or head.removeprefix(codecs.BOM_UTF8).startswith(b"<")
    is_binary_vtk = re.search(rb"^BINARY\s*$|format binary", head, re.MULTILINE)
    data = plain = None
    if is_text and not is_xml and not is_binary_vtk:
        data = path.read_bytes()
        if "\0" not in (decoded := text.decode(data, "surrogateescape")):
            decoded = decoded.lstrip() if ending in (".msh", ".vtk", ".stl") else decoded
            decoded = text.with_points(decoded) if ending in (".msh", ".vtk") else decoded
            decoded = re.sub(r"(?m)^[ \t]*\n", "", decoded) if ending == ".inp" else decoded
            if ending == ".geo":  # Exit would end the reader, and Abort only ends the script
                decoded = re.sub(r"(?m)(^|;)([ \t]*)Exit(?=\s*;)", r"\1\2Abort", decoded)
            plain = (decoded.rstrip("\n") + "\n").encode(errors="surrogateescape")
    if plain is None or plain == data:
        if ending not in (".msh", *_GMSH) and (path.suffix == ending or ending in _REFERRING):
            yield path
        else:
            # Readers go by the ending, and gmsh would run an option file beside a mesh.
            (link := scratch / f"mesh{ending}").symlink_to(path.resolve())
            yield link
        return
    beside = ending in _REFERRING and re.search(rb"(?i)include|merge|shapefromfile", plain)
    folder = path.parent if beside else scratch
    with tempfile.NamedTemporaryFile(dir=folder, prefix=".plain-", suffix=ending) as copy:
        copy.write(plain)
        copy.flush()
        yield Path(copy.name)
