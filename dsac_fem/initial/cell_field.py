"""Values on the cells of a mesh file, such as the phases of voxels, carried to points.

A point takes the value of its cell, or the mean of the cells that meet there.
"""

import contextlib
import io
import itertools
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh.files import composite, exodus, with_meshio, xdmf
from ..mesh.files.formats import XDMF
from ..mesh.locating import locate
from ..runtime import text
from .point_field import require_cover

_VTK = (".vtk", ".vti", ".vtr", ".vts", ".vtu", ".vtp")
_IN_PARTS = (*composite.ENDINGS, *exodus.ENDINGS)
_TOUCHING = 1e-4  # of the size of a cell; files often hold coordinates in single precision


@dataclass
class Voxels:
    planes: list[np.ndarray]  # ascending, along x, y and z
    values: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return np.array([planes[[0, -1]] for planes in self.planes]).T

    def sample(self, x: np.ndarray) -> np.ndarray:
        size = max(np.diff(planes).max(initial=0) for planes in self.planes)
        require_cover(x, np.linalg.norm(x - x.clip(*self.points), axis=1), size)
        sides = []
        for planes, along in zip(self.planes, x.T, strict=True):
            reach = _TOUCHING * np.diff(planes).min(initial=size)
            sides.append([np.searchsorted(planes[1:-1], along + way) for way in (-reach, reach)])
        voxels = self.values.reshape([max(len(p) - 1, 1) for p in self.planes], order="F")
        return np.mean([voxels[corner] for corner in itertools.product(*sides)], axis=0)


@dataclass
class Cells:
    points: np.ndarray
    simplices: np.ndarray
    incidence: Any  # sparse, of the cells before they were split, by points
    values: np.ndarray
    of_simplices: np.ndarray  # the same values

    def sample(self, x: np.ndarray) -> np.ndarray:
        from scipy.sparse import csr_array

        found = locate(self.points, self.simplices, x)
        require_cover(x, found.gaps, found.sizes)
        rows, corners = np.nonzero(found.weights > _TOUCHING)
        face = csr_array(
            (np.ones(len(rows)), (rows, self.simplices[found.cells[rows], corners])),
            shape=(len(x), len(self.points)),
        )
        shared = (face @ self.incidence.T).tocoo()
        holds = shared.data == np.bincount(rows, minlength=len(x))[shared.row]
        rows, cells = shared.row[holds], shared.col[holds]
        return np.bincount(rows, self.values[cells], len(x)) / np.bincount(rows, minlength=len(x))


def is_grid(path: Path) -> bool:
    """Whether the file is a grid of voxels, which may be far too many to split into simplices."""
    if path.suffix.lower() == ".vtk":
        with path.open("rb") as file:
            return bool(
                re.search(rb"(?i)DATASET\s+(STRUCTURED_POINTS|RECTILINEAR)", file.read(999))
            )
    return path.suffix.lower() in (".vti", ".vtr")


def load(path: Path) -> Any:
    """The last state in the file, as one PyVista data set."""
    import pyvista

    ending = path.suffix.lower()
    in_parts = ending in _IN_PARTS or (ending in XDMF and xdmf.collects_meshes(path))
    for name in () if in_parts or ending in _VTK else with_meshio.formats(path):
        with (
            contextlib.suppress(Exception, SystemExit),  # the next reader may know the file
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            return pyvista.from_meshio(_with_meshio(path, name))
    try:
        if in_parts:
            return _of_parts(path)
        return _legacy(path) if ending == ".vtk" else _with_vtk(path)
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"cannot read cell data from {path}: {cause}", "initial.file") from None


def _with_meshio(path: Path, file_format: str) -> Any:
    import meshio

    if file_format == "xdmf" and b"Temporal" in path.read_bytes():
        with meshio.xdmf.TimeSeriesReader(path) as series:
            points, cells = series.read_points_cells()
            return meshio.Mesh(points, cells, {}, series.read_data(series.num_steps - 1)[2])
    mesh = meshio.read(path, file_format)
    return meshio.Mesh(mesh.points, mesh.cells, {}, mesh.cell_data)


def _of_parts(path: Path) -> Any:
    """The same state and parts as the mesh of that file has."""
    import pyvista

    with pyvista.vtk_verbosity("off"):
        if path.suffix.lower() in exodus.ENDINGS:
            parts = exodus.last_blocks(path)
        else:
            parts, _ = composite.last_state(path)
    return parts[0][1] if len(parts) == 1 else composite.appended(parts)[0]


def _with_vtk(path: Path) -> Any:
    import pyvista

    with (
        pyvista.vtk_verbosity("off"),
        pyvista.VtkErrorCatcher(raise_errors=True, send_to_logging=False),
    ):
        reader = pyvista.get_reader(path, force_ext=path.suffix.lower())
        if times := list(getattr(reader, "time_values", ())):
            reader.set_active_time_value(times[-1])
        data = reader.read()
    if not isinstance(data, pyvista.MultiBlock):
        return data
    blocks = [block for block in data.recursive_iterator(skip_none=True) if block.cell_data]
    if len(blocks) > 1 and path.suffix.lower() in XDMF:
        raise ValueError("several of its grids have cell data; keep one")
    return pyvista.MultiBlock(blocks).combine() if blocks else pyvista.UnstructuredGrid()


def _legacy(path: Path) -> Any:
    """A .vtk file in any encoding. VTK fills up an array that is cut short, and says nothing."""
    content = path.read_bytes()
    is_binary = re.search(rb"(?m)^BINARY", content[:999])
    if not is_binary:
        content = text.with_points(text.decode(content, "replace")).lstrip().encode() + b"\n"
    with tempfile.TemporaryDirectory(prefix="dsac-fem-") as scratch:
        (plain := Path(scratch, "plain.vtk")).write_bytes(content)
        data = _with_vtk(plain)
    for name, values in *data.cell_data.items(), *data.point_data.items():
        word = re.escape(name.replace(" ", "%20").encode())
        header = rb"(?:SCALARS +%b .*\s+LOOKUP_TABLE|\n%b \d+ \d+) .*\n" % (word, word)
        if found := re.search(header, content):
            rest = content[found.end() :]
            length = (
                len(rest) // values.itemsize if is_binary else len(rest.split(None, values.size))
            )
            if length < values.size:
                raise ValueError(f"the file is truncated within '{name}'")
    return data


def scalars(arrays: Any) -> list[str]:
    """The names of the scalar fields among a data set's point data or cell data."""
    return [
        name
        for name, values in arrays.items()
        if values.size == len(values) and values.dtype.kind in "fiub" and name != "vtkGhostType"
    ]


def field(data: Any, name: str, scale: float) -> Voxels | Cells:
    if planes := planes_of(data):
        values = np.array(data.cell_data[name], np.float64).ravel()
        return Voxels([scale * along for along in planes], values)
    return cells(data, name, scale)


def planes_of(data: Any) -> list[np.ndarray]:
    """Along x, y and z, if the data set is a grid whose coordinates rise along those."""
    import pyvista

    if isinstance(data, pyvista.ImageData) and (data.direction_matrix == np.eye(3)).all():
        steps = zip(data.origin, data.spacing, data.extent[::2], data.dimensions, strict=True)
        planes = [origin + h * (first + np.arange(count)) for origin, h, first, count in steps]
    else:
        planes = [data.x, data.y, data.z] if isinstance(data, pyvista.RectilinearGrid) else []
    rises = all((np.diff(along) > 0).all() for along in planes)
    return [np.array(along, np.float64) for along in planes] if rises else []


def cells(data: Any, name: str, scale: float) -> Cells:
    import pyvista
    from scipy.sparse import csr_array

    grid = data.cast_to_unstructured_grid()
    _, first, kind_of = np.unique(grid.celltypes, return_index=True, return_inverse=True)
    dimensions = np.array([grid.get_cell(int(cell)).dimension for cell in first])
    wanted = dimensions[kind_of] == dimensions.max()
    if "vtkGhostType" in grid.cell_data:
        wanted &= grid.cell_data["vtkGhostType"] == 0
    grid = grid.extract_cells(wanted).clean(tolerance=0, average_point_data=False)
    offsets = pyvista.convert_array(grid.GetCells().GetOffsetsArray())
    nodes = np.array(grid.cell_connectivity)
    incidence = csr_array(
        (np.ones(len(nodes)), nodes, offsets.copy()), shape=(grid.n_cells, grid.n_points)
    )
    incidence.sum_duplicates()  # a collapsed cell repeats a point
    split = grid.triangulate()
    simplices = np.array(split.cell_connectivity).reshape(-1, dimensions.max() + 1)
    is_whole = (np.diff(np.sort(simplices), axis=1) > 0).all(axis=1)
    return Cells(
        scale * np.array(grid.points, np.float64),
        simplices[is_whole],
        incidence.sign(),
        np.array(grid.cell_data[name], np.float64).ravel(),
        np.array(split.cell_data[name]).ravel()[is_whole],
    )
