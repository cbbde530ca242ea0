"""Reading meshes with meshio, and the VTK formats that it lacks with PyVista."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .data import SHAPES, Block, FileMesh, numbered_groups

_OTHER_NAMES = {"quadrilateral": "quad", "tetrahedron": "tetra", "curve": "line"}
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
    return _convert(mesh)


def read_vtk(path: Path) -> FileMesh:
    import pyvista

    with pyvista.VtkErrorCatcher(raise_errors=True, send_to_logging=False):
        reader = pyvista.get_reader(path, force_ext=path.suffix.lower())
        if path.suffix.lower() == ".ply":  # or the mesh is torn along the seams of its texture
            reader.reader.SetDuplicatePointsForFaceTexture(False)
        grid = reader.read()
    grid = grid.cast_to_unstructured_grid()
    if "vtkGhostType" in grid.cell_data:
        grid = grid.extract_cells(grid.cell_data["vtkGhostType"] == 0)
    if path.suffix.lower() == ".pvtu":
        grid = grid.clean(average_point_data=False)  # the pieces repeat their common vertices
    if not grid.n_cells:
        raise InputError("the file holds no cells")
    raw = FileMesh(np.array(grid.points), [], fields=_scalars(dict(grid.point_data)))
    offsets = pyvista.convert_array(grid.GetCells().GetOffsetsArray())
    sizes = np.diff(offsets)
    for kind, size in np.unique(np.column_stack([grid.celltypes, sizes]), axis=0):
        starts = offsets[:-1][(grid.celltypes == kind) & (sizes == size)]
        nodes = grid.cell_connectivity[starts[:, None] + np.arange(size)]
        raw.cells.append(_block(pyvista.CellType(kind).name, nodes))
    return raw


def _convert(mesh: Any) -> FileMesh:
    blocks = [_block(block.type, block.data) for block in mesh.cells]
    raw = FileMesh(mesh.points, blocks, fields=_scalars(mesh.point_data))
    raw.point_sets = {name: np.asarray(nodes) for name, nodes in mesh.point_sets.items()}
    for name, value in mesh.field_data.items():
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu":
            raw.group_names[int(value[1]), int(value[0])] = name
    for name, members in mesh.cell_sets.items():
        for block, rows in zip(blocks, members, strict=False):
            if rows is not None and len(rows):
                raw.marked.append(Block(block.shape, block.nodes[np.asarray(rows, int)], (name,)))
    # Formats without sets keep group numbers in an integer field on the cells.
    labels = [
        name
        for name, arrays in mesh.cell_data.items()
        if all(array.dtype.kind in "iu" and array.size == len(array) for array in arrays)
    ]
    if labels:
        label = next((name for name in labels if "physical" in name), labels[0])
        for block, numbers in zip(blocks, mesh.cell_data[label], strict=True):
            raw.marked += numbered_groups(block, numbers.ravel(), raw.group_names)
    return raw


def _block(kind: str, nodes: Any) -> Block:
    shape = re.sub(r"\d+$", "", kind.lower().split("_")[-1])
    shape = "line" if kind.lower().endswith("_edge") else _OTHER_NAMES.get(shape, shape)
    if shape in _AXIS_ALIGNED:
        shape, order = _AXIS_ALIGNED[shape]
        nodes = np.asarray(nodes)[:, order]
    if shape not in SHAPES or kind.lower() in ("poly_line", "quadratic_polygon"):
        raise InputError(f"cells of the kind '{kind}' cannot be split into simplices")
    return Block(shape, np.asarray(nodes, dtype=np.int64))


def _scalars(point_data: dict[str, Any]) -> dict[str, np.ndarray]:
    return {
        name: np.array(values, dtype=np.float64).ravel()
        for name, values in point_data.items()
        if values.size == len(values) and values.dtype.kind in "fiu"
    }
