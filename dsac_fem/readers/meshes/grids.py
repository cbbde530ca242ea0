"""VTK's grids of voxels, which may be far too many to split into simplices."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from . import with_meshio
from .cleaning import clean
from .data import Block, FileMesh, SimplexMesh, group_array, scalars

_SHAPES = {1: ("line", [0, 1]), 2: ("quad", [0, 1, 3, 2])}
_SHAPES |= {3: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}


class Grid(NamedTuple):
    """In its fields, x varies fastest.

    Attributes:
        planes: The rising coordinates of its points, along x, y and z.
        label: The field on the cells that numbers regions, if any does.
        others: The arrays that belong to neither points nor cells.
    """

    planes: list[np.ndarray]
    fields: dict[str, np.ndarray]
    cell_fields: dict[str, np.ndarray]
    label: str | None
    others: dict[str, np.ndarray]

    def mesh(self) -> SimplexMesh:
        points = np.stack(np.meshgrid(*self.planes[::-1], indexing="ij")[::-1], axis=-1)
        numbers = np.arange(points.size // 3).reshape(points.shape[:3]).squeeze()
        if not numbers.ndim:
            raise InputError("the file holds no cells")
        windows = np.lib.stride_tricks.sliding_window_view(numbers, [2] * numbers.ndim)
        shape, order = _SHAPES[numbers.ndim]
        block = Block(shape, windows.reshape(-1, len(order))[:, order], fields=self.cell_fields)
        raw = FileMesh(points.reshape(-1, 3), [block], fields=self.fields)
        if self.label:
            numbers = self.cell_fields[self.label].astype(np.int64)
            with_meshio.mark(raw, self.label, [numbers], with_regions=True)
        return clean(raw)


def is_grid(path: Path) -> bool:
    with path.open("rb") as file:
        is_legacy = re.search(rb"(?i)DATASET\s+(STRUCTURED_POINTS|RECTILINEAR)", file.read(999))
    return bool(is_legacy) if path.suffix.lower() == ".vtk" else path.suffix in (".vti", ".vtr")


def read(path: Path) -> Grid | FileMesh:
    """A grid that is turned or mirrored, or that hides cells, is an ordinary mesh."""
    data = with_meshio.data_set(path)
    if path.suffix.lower() == ".vtk":
        _require_whole_arrays(path.read_bytes(), data)
    planes = [np.array(along, np.float64) for along in _planes(data)]
    is_hiding = np.any(data.cell_data.get("vtkGhostType", np.zeros(1, int)) > 1)
    if is_hiding or not planes or any((np.diff(along) <= 0).any() for along in planes):
        return with_meshio.from_grid(with_meshio.without_ghosts(data, is_whole=True), {})
    on_cells = scalars(data.cell_data)
    label = group_array(name for name in on_cells if data.cell_data[name].dtype.kind in "iu")
    others = {name: np.array(values) for name, values in data.field_data.items()}
    return Grid(planes, scalars(data.point_data), on_cells, label, others)


def _planes(data: Any) -> list[np.ndarray]:
    if not hasattr(data, "spacing"):
        return [data.x, data.y, data.z]
    steps = zip(data.origin, data.spacing, data.extent[::2], data.dimensions, strict=True)
    planes = [origin + h * (first + np.arange(count)) for origin, h, first, count in steps]
    return planes if (data.direction_matrix == np.eye(3)).all() else []


def _require_whole_arrays(content: bytes, data: Any) -> None:
    """VTK fills up an array of a .vtk file that is cut short, and says nothing."""
    is_binary = re.search(rb"(?m)^BINARY", content[:999])
    for name, values in *data.cell_data.items(), *data.point_data.items():
        word = re.escape(name.replace(" ", "%20").encode())
        header = rb"(?:SCALARS +%b .*\s+LOOKUP_TABLE|\n%b \d+ \d+) .*\n" % (word, word)
        if found := re.search(header, content):
            rest = content[found.end() :]
            size = len(rest) // values.itemsize if is_binary else len(rest.split(None, values.size))
            if size < values.size:
                raise InputError(f"the file is truncated within '{name}'")
