"""Reading meshes with meshio, and the VTK formats that it lacks with PyVista."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .data import SHAPES, Block, FileMesh, group_array, numbered_groups, scalars
from .several import announced_cells

_OTHER_NAMES = {"quadrilateral": "quad", "tetrahedron": "tetra", "curve": "line"}
_CHAINS = {"TRIANGLE_STRIP": ("triangle", 3), "POLY_LINE": ("line", 2)}
_AXIS_ALIGNED = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}


def formats(path: Path) -> list[str]:
    """meshio's names for the formats that files with this ending may have."""
    import meshio

    name = path.name.lower()
    known = meshio.extension_to_filetypes
    return [kind for ending in known if name.endswith(ending) for kind in known[ending]]


def read(path: Path, file_format: str) -> FileMesh:
    import meshio

    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            mesh = meshio.read(path, file_format)
    except SystemExit:  # meshio prints the cause and exits
        raise ValueError(printed.getvalue()) from None
    if file_format == "flac3d":  # meshio gives its sets by label, and not by row
        mesh.cell_sets, mesh.cell_data = {}, {}
    # meshio passes over the kinds of cell that it does not know.
    if file_format in ("vtk", "vtu") and sum(map(len, mesh.cells)) < announced_cells(path):
        return read_vtk(path)
    return _convert(mesh, any_label=file_format not in ("vtk", "vtu"))


def read_vtk(path: Path, triangulates: bool = False) -> FileMesh:
    """VTK `triangulates` polyhedra too, but neighbours may then cut their face differently."""
    grid = without_ghosts(data_set(path), is_whole=True)
    return from_grid(grid.triangulate() if triangulates else grid, {})


def data_set(path: Path) -> Any:
    import pyvista

    with pyvista.VtkErrorCatcher(raise_errors=True, send_to_logging=False):
        reader = pyvista.get_reader(path, force_ext=path.suffix.lower())
        if path.suffix.lower() == ".ply":  # or the mesh is torn along the seams of its texture
            reader.reader.SetDuplicatePointsForFaceTexture(False)
        return reader.read()


def without_ghosts(data: Any, *, is_whole: bool) -> Any:
    """As an unstructured grid, less the hidden cells and the copies from other pieces."""
    import pyvista

    grid = data.cast_to_unstructured_grid()
    grid.point_data.pop("vtkGhostType", None)
    if (flags := grid.cell_data.pop("vtkGhostType", None)) is None:
        return grid
    structured = pyvista.ImageData | pyvista.RectilinearGrid | pyvista.StructuredGrid
    if is_whole and isinstance(data, structured):
        flags = flags >> 1  # VTK has laid the pieces over each other, so a copy is the only one
    grid = grid.extract_cells(flags == 0)
    grid.point_data.pop("vtkOriginalPointIds", None)
    grid.cell_data.pop("vtkOriginalCellIds", None)
    return grid


def from_grid(grid: Any, groups: dict[str, np.ndarray]) -> FileMesh:
    """One of VTK's unstructured grids, with the numbers of the cells in each named group."""
    import pyvista

    if not grid.n_cells:
        raise InputError("the file holds no cells")
    raw = FileMesh(np.array(grid.points), [], fields=scalars(grid.point_data))
    offsets = pyvista.convert_array(grid.GetCells().GetOffsetsArray())
    sizes = np.diff(offsets)
    label = group_array(name for name, values in grid.cell_data.items() if _is_label([values]))
    numbers, on_cells = [], scalars(grid.cell_data)
    for kind, size in np.unique(np.column_stack([grid.celltypes, sizes]), axis=0):
        chosen = (grid.celltypes == kind) & (sizes == size)
        nodes = grid.cell_connectivity[offsets[:-1][chosen][:, None] + np.arange(size)]
        name, owners = pyvista.CellType(kind).name, np.flatnonzero(chosen)
        if name in _CHAINS:
            name, width = _CHAINS[name]
            nodes = np.lib.stride_tricks.sliding_window_view(nodes, width, 1).reshape(-1, width)
            distinct = np.diff(np.sort(nodes), axis=1).all(axis=1)  # strips turn by repeating
            nodes, owners = nodes[distinct], owners.repeat(size - width + 1)[distinct]
        raw.cells.append(block := _block(name, nodes))
        block.fields = {field: values[owners] for field, values in on_cells.items()}
        if label:
            numbers.append(np.asarray(grid.cell_data[label])[owners])
        for group, members in groups.items():
            if len(rows := block.nodes[np.isin(owners, members)]):
                raw.marked.append(Block(block.shape, rows, (group,)))
    if label:
        mark(raw, label, numbers, with_regions=True)
    return raw


def _convert(mesh: Any, *, any_label: bool) -> FileMesh:
    blocks = [_block(block.type, block.data) for block in mesh.cells]
    raw = FileMesh(mesh.points, blocks, fields=scalars(mesh.point_data))
    for k, block in enumerate(blocks):
        block.fields = scalars({name: arrays[k] for name, arrays in mesh.cell_data.items()})
    raw.point_sets = {name: np.asarray(nodes) for name, nodes in mesh.point_sets.items()}
    for name, value in mesh.field_data.items():
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu":
            raw.group_names[int(value[1]), int(value[0])] = name
    for name, members in mesh.cell_sets.items():
        for block, rows in zip(blocks, members, strict=False):
            if rows is not None and len(rows):
                raw.marked.append(Block(block.shape, block.nodes[np.asarray(rows, int)], (name,)))
    # Formats without sets keep group numbers in an integer field on the cells.
    labels = [name for name, arrays in mesh.cell_data.items() if _is_label(arrays)]
    if labels:
        telling = group_array(labels)
        label = telling or labels[0]
        mark(raw, label, mesh.cell_data[label], with_regions=any_label or bool(telling))
    return raw


def _is_label(arrays: list[np.ndarray]) -> bool:
    return all(array.dtype.kind in "iu" and array.size == len(array) for array in arrays)


def mark(raw: FileMesh, label: str, numbers: list[np.ndarray], *, with_regions: bool) -> None:
    """Materials are often counted from 0, which for facets and in gmsh means no group."""
    top = max((block.dimension for block in raw.cells), default=0)
    pairs = list(zip(raw.cells, numbers, strict=True))
    zero = "physical" not in label and any(v.any() for b, v in pairs if b.dimension == top)
    for block, values in pairs:
        if with_regions or block.dimension < top:
            counts = zero and block.dimension == top
            raw.marked += numbered_groups(block, values.ravel(), raw.group_names, zero=counts)


def _block(kind: str, nodes: Any) -> Block:
    shape = re.sub(r"\d+$", "", kind.lower().split("_")[-1])
    shape = "line" if kind.lower().endswith("_edge") else _OTHER_NAMES.get(shape, shape)
    if shape in _AXIS_ALIGNED:
        shape, order = _AXIS_ALIGNED[shape]
        nodes = np.asarray(nodes)[:, order]
    if shape not in SHAPES or kind.lower() == "quadratic_polygon":
        raise InputError(f"cells of the kind '{kind}' cannot be split into simplices")
    return Block(shape, np.asarray(nodes, dtype=np.int64))
