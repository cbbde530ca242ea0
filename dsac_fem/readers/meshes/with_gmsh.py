"""Reading meshes, and meshing geometries, with gmsh."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime import limits
from .data import Block, FileMesh
from .gluing import glue

_SHAPES = {
    "Point": "vertex", "Line": "line", "Triangle": "triangle", "Quadrilateral": "quad",
    "Tetrahedron": "tetra", "Pyramid": "pyramid", "Prism": "wedge", "Hexahedron": "hexahedron",
}  # fmt: skip
_CELLS_AROUND_A_CIRCLE = 20  # for CAD files, which carry no sizes of their own
_FINEST = 1 / 500  # of the diagonal; without it, gmsh refines for ever towards a cusp
_FAILED_QUIETLY = re.compile(r"No elements in (volume|surface)|Could not read|remain invalid")
_RUNS = re.compile(r"system call|Failed to (start|launch|fork)")


def read(path: Path) -> FileMesh:
    with _session() as gmsh:
        pairs = _pairs_of_format_2(path)
        gmsh.option.setNumber("Mesh.IgnorePeriodicity", pairs is not None)
        gmsh.merge(str(path))
        if path.suffix.lower() == ".mesh":  # Medit's references arrive as the tags of entities
            for dim, tag in gmsh.model.getEntities():
                if tag > 0:
                    gmsh.model.addPhysicalGroup(dim, [tag], tag)
        return _extract(gmsh, pairs or [], has_data=True)


def generate(
    path: Path, size: float | None, join: bool, glues: bool, confine: Callable[[], None] | None
) -> FileMesh:
    """`glues` joins only bodies that touch. `confine` is called before the file is opened."""
    is_script, is_iges = path.suffix.lower() == ".geo", path.suffix.lower() in (".iges", ".igs")
    with _session() as gmsh:
        if is_iges:  # loose faces, even for a solid
            gmsh.option.setNumber("Geometry.OCCSewFaces", 1)
        if confine:
            confine()
        _run(gmsh, path)
        if is_iges and gmsh.model.getDimension() == 2:
            _fill_if_closed(gmsh)
        if join or glues:
            glue(gmsh, may_overlap=join)
        dimension = gmsh.model.getDimension()
        if dimension < 1:
            raise InputError("the geometry has no curves, surfaces or volumes, so it has no cells")
        scaling = gmsh.option.getNumber("Mesh.ScalingFactor")  # gmsh applies it when it saves
        if scaling <= 0:
            raise InputError(f"Mesh.ScalingFactor must be positive, not {scaling:g}")
        if size is not None:
            _cap_size(gmsh, size / scaling)
        if not is_script:
            _follow_curvature(gmsh, size)
        _require_memory(gmsh, dimension)
        # A script that ends in "Mesh 2; RefineMesh;" has made the mesh that it wants.
        if size is not None or not len(gmsh.model.mesh.getElementTypes(dimension)):
            gmsh.model.mesh.generate(dimension)
        raw = _extract(gmsh, [])
        raw.points *= scaling
        saves_all = gmsh.option.getNumber("Mesh.SaveAll")
    if is_script and size is not None and (longest := _longest_line(raw)) > 1.5 * size:
        raw.notes.append(f"kept edges of {longest / size:.2g} times size, which the script fixes")
    if is_script and not saves_all:
        _keep_physical_cells(raw)
    return raw


@contextmanager
def _session() -> Iterator[Any]:
    try:
        import gmsh
    except ImportError as error:
        raise InputError(
            f"this file needs gmsh, which cannot be imported ({error}). Install it with pip "
            "install gmsh or, on Linux on ARM, conda install -c conda-forge python-gmsh; or "
            "convert the mesh to .xdmf or .vtu on another machine"
        ) from None
    except OSError as error:
        raise InputError(
            f"gmsh lacks a system library ({error}). On Debian or Ubuntu: sudo apt-get install "
            "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"
        ) from None
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.logger.start()
        yield gmsh
        for line in gmsh.logger.get():
            _require_no_failure(line)
    finally:
        gmsh.logger.stop()
        gmsh.finalize()


def _run(gmsh: Any, path: Path) -> None:
    """Open a geometry. What it would save is left unsaved, and it goes on."""
    gmsh.option.setNumber("General.AbortOnError", 0)
    gmsh.merge(str(path))
    gmsh.option.setNumber("General.AbortOnError", 2)
    lines, is_saving = gmsh.logger.get(), False
    gmsh.logger.stop()
    gmsh.logger.start()
    is_quiet = gmsh.option.getNumber("General.Verbosity") < 4  # it then says nothing of saving
    for line in lines:
        is_saving = line.startswith("Info: Writing") or (is_saving and "Done writing" not in line)
        if not is_saving and not (is_quiet and _is_saved(line, path)):
            _require_no_failure(line)


def _is_saved(line: str, script: Path) -> bool:
    """Whether a message is about a file that the script saves."""
    source = script.read_text("utf-8", "replace")
    endings = re.findall(r'Save\b[^;]*?(\.\w+)"', source)
    is_read = any(f"{name}'" in line for name in re.findall(r'(?:Merge|Include)\s*"(.*?)"', source))
    return not is_read and any(f"{ending}'" in line for ending in endings)


def _require_no_failure(line: str) -> None:
    if _RUNS.search(line):
        raise InputError(
            "it tries to run a command, which a geometry may not; take that line out, or mesh it "
            "with gmsh itself and give the .msh file"
        )
    if line.startswith("Error") or _FAILED_QUIETLY.search(line):
        hint = "; a geometry may read files, and write none" * ("Unable to open file" in line)
        raise InputError(f"gmsh cannot mesh it ({line.removeprefix('Error: ')}){hint}")


def _cap_size(gmsh: Any, size: float) -> None:
    """gmsh holds sizes between its least and its greatest, and then applies its factor."""
    cap = size / gmsh.option.getNumber("Mesh.MeshSizeFactor")
    gmsh.option.setNumber("Mesh.MeshSizeMax", cap)
    gmsh.option.setNumber("Mesh.MeshSizeMin", min(cap, gmsh.option.getNumber("Mesh.MeshSizeMin")))


def _longest_line(raw: FileMesh) -> float:
    """On the curves of the geometry, which is where a script fixes the number of cells."""
    lines = (raw.points[block.nodes[:, :2]] for block in raw.cells if block.dimension == 1)
    return max((np.linalg.norm(np.diff(x, axis=1), axis=2).max() for x in lines), default=0)


def _follow_curvature(gmsh: Any, size: float | None) -> None:
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    finest = _FINEST * float(np.linalg.norm(high - low))
    gmsh.option.setNumber("Mesh.MeshSizeMin", finest if size is None else min(finest, size / 4))
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _CELLS_AROUND_A_CIRCLE)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)


def _fill_if_closed(gmsh: Any) -> None:
    faces = gmsh.model.getEntities(2)
    if not gmsh.model.getBoundary(faces, combined=True, oriented=False):
        gmsh.model.occ.addVolume([gmsh.model.occ.addSurfaceLoop([tag for _, tag in faces])])
        gmsh.model.occ.synchronize()


def _require_memory(gmsh: Any, dimension: int) -> None:
    size = gmsh.option.getNumber("Mesh.MeshSizeMax")
    at_points = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    if len(at_points) and min(at_points) > 0:
        size = min(size, max(at_points))
    size *= gmsh.option.getNumber("Mesh.MeshSizeFactor")
    vertices = 0.0
    for entity in gmsh.model.getEntities(dimension):
        low, high = np.reshape(gmsh.model.getBoundingBox(*entity), (2, 3))
        vertices += math.prod(float(side) / size for side in sorted(high - low)[-dimension:])
    # A thin or slanted shape fills little of the box around it.
    limits.require_memory(vertices / 10, dimension, "size")


def _pairs_of_format_2(path: Path) -> list[list[int]] | None:
    """gmsh loses the pairs on curves that have no elements in the file, so they are read here."""
    with path.open("rb") as file:
        if not re.match(rb"\$MeshFormat\s+2", file.read(64)):
            return None
        section = re.search(
            rb"^\$Periodic(.*)^\$EndPeriodic", file.read(), re.DOTALL | re.MULTILINE
        )
    lines = [line.split() for line in section[1].splitlines()] if section else []
    length = 5 if section and section[1].startswith(b"ity") else 2  # Neper's has the shifts too
    return [[int(tag) for tag in line[:2]] for line in lines if len(line) == length]


def _extract(gmsh: Any, pairs: list[Any], has_data: bool = False) -> FileMesh:
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    tags = tags[order]

    def numbers(node_tags: Any) -> np.ndarray:
        return np.searchsorted(tags, np.asarray(node_tags, dtype=tags.dtype))

    raw, views = FileMesh(coordinates.reshape(-1, 3)[order], []), _views(gmsh)
    raw.fields = {name: _looked_up(*view, tags) for name, view in views["NodeData"].items()}
    for dim, tag in gmsh.model.getPhysicalGroups():
        raw.group_names[dim, tag] = _text(gmsh, dim, tag) or str(tag)
    for dim, tag in gmsh.model.getEntities():
        if gmsh.model.getParent(dim, tag)[0] > dim:
            continue  # a seam between partitions, which inherits the groups of the cells
        physicals = gmsh.model.getPhysicalGroupsForEntity(dim, tag)
        groups = tuple(raw.group_names[dim, abs(number)] for number in physicals)
        for kind, cells, nodes in zip(*gmsh.model.mesh.getElements(dim, tag), strict=True):
            name, _, _, count, _, _ = gmsh.model.mesh.getElementProperties(kind)
            if name.split()[0] not in _SHAPES:
                raise InputError(f"cells of the kind '{name}' are not supported")
            fields = {name: _looked_up(*view, cells) for name, view in views["ElementData"].items()}
            if has_data:  # under the names that meshio gives them
                fields["gmsh:physical"] = np.full(len(cells), abs(next(iter(physicals), 0)))
                fields["gmsh:geometrical"] = np.full(len(cells), tag)
            rows = numbers(nodes).reshape(-1, count)
            raw.cells.append(Block(_SHAPES[name.split()[0]], rows, groups, fields))
        _, images, originals, _ = gmsh.model.mesh.getPeriodicNodes(dim, tag)
        pairs.extend(zip(images, originals, strict=True))
    pair_tags = np.array(pairs, dtype=tags.dtype).reshape(-1, 2)
    raw.pairs = numbers(pair_tags[np.isin(pair_tags, tags).all(axis=1)])
    raw.marked = [block for block in raw.cells if block.groups]
    return raw


def _views(gmsh: Any) -> dict[str, dict[str, tuple[np.ndarray, np.ndarray]]]:
    """For each kind of data and each name, the tags and their last values."""
    found: dict[str, Any] = defaultdict(dict)
    for view in gmsh.view.getTags():
        last = int(gmsh.view.option.getNumber(view, "NbTimeStep")) - 1
        with suppress(Exception):  # a view that is not attached to the mesh
            kind, tags, values, _, components = gmsh.view.getHomogeneousModelData(view, last)
            if components == 1 and len(tags) == len(values):
                name, order = gmsh.view.option.getString(view, "Name"), np.argsort(tags)
                found[kind][name] = tags[order], values[order]
    return found


def _looked_up(tags: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    rows = np.searchsorted(tags[:-1], wanted)
    return np.where(tags[rows] == wanted, values[rows], np.nan)


def _text(gmsh: Any, dim: int, tag: int) -> str:
    try:
        return gmsh.model.getPhysicalName(dim, tag).strip()
    except UnicodeDecodeError:
        raise InputError(f"the name of group {tag} is not UTF-8; save the file as UTF-8") from None


def _keep_physical_cells(raw: FileMesh) -> None:
    """As gmsh does when it saves: once some cells are in a physical group, the others go."""
    top = max((block.dimension for block in raw.cells), default=0)
    named = [block for block in raw.marked if block.dimension == top]
    if named and len(named) < sum(block.dimension == top for block in raw.cells):
        raw.cells = named
        raw.notes.append("left out the cells that are in no physical group")
