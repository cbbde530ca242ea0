"""XDMF with its arrays in HDF5, which can be read a slice at a time.

DOLFINx's reader may lack compression, and meshio's refuses the files in which DOLFINx writes
facet tags beside the mesh.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError
from .data import SHAPES, Block, FileMesh, group_array, numbered_groups, scalars

_SHAPES = {
    "polyvertex": "vertex", "polyline": "line", "edge": "line", "triangle": "triangle",
    "quadrilateral": "quad", "tetrahedron": "tetra", "pyramid": "pyramid", "wedge": "wedge",
    "hexahedron": "hexahedron",
}  # fmt: skip
_SEVERAL = "the file holds several meshes; merge them, or keep one"


@dataclass(frozen=True)
class Dataset:
    file: Path
    name: str
    shape: tuple[int, ...]

    def read(self, part: int = 0, parts: int = 1) -> np.ndarray:
        import h5py

        start, stop = (self.shape[0] * edge // parts for edge in (part, part + 1))
        try:
            with h5py.File(self.file, "r", locking=False) as file:
                return file[self.name][start:stop].reshape(-1, *self.shape[1:])
        except (OSError, KeyError, ValueError) as error:
            raise InputError(f"cannot read {self.name} from {self.file}: {error}") from None


@dataclass(frozen=True)
class Layout:
    points: Dataset
    shape: str
    cells: Dataset
    tags: list[tuple[str, Dataset, Dataset]]  # the shape, nodes and numbers of marked entities
    fields: dict[str, Dataset]
    cell_fields: dict[str, Dataset]

    @property
    def is_simplicial(self) -> bool:
        return (self.shape, self.cells.shape[-1]) in (("line", 2), ("triangle", 3), ("tetra", 4))

    def marked(self, dimension: int, part: int = 0, parts: int = 1) -> list[Block]:
        """The groups of that dimension, or a slice of them. Only cells have a group 0."""
        groups = []
        for shape, nodes, numbers in self.tags:
            if SHAPES[shape][0] != dimension:
                continue
            values = numbers.read(part, parts).ravel()
            is_facet = dimension < SHAPES[self.shape][0]
            if is_facet or values.dtype.kind in "iu":
                block = Block(shape, nodes.read(part, parts))
                groups += numbered_groups(block, values, {}, zero=not is_facet)
        return groups

    def read(self) -> FileMesh:
        fields = {name: values.read().ravel() for name, values in self.fields.items()}
        on_cells = scalars({name: values.read() for name, values in self.cell_fields.items()})
        cells = [Block(self.shape, self.cells.read().astype(np.int64), fields=on_cells)]
        marked = [group for dimension in range(4) for group in self.marked(dimension)]
        return FileMesh(self.points.read(), cells, marked, fields=fields)


@dataclass(frozen=True)
class _Grid:
    """A plain grid, or the last step of a series, with what it includes from others."""

    element: Element
    topology: Element | None
    geometry: Element | None
    time: float | None = None


def is_collection(path: Path) -> bool:
    try:
        return ElementTree.parse(path).find(".//Grid/Grid") is not None
    except ElementTree.ParseError:
        return False


def layout(path: Path) -> Layout | None:
    """Where the arrays of the last state are.

    None for mixed cells, a mesh in pieces, arrays inside the XML, or a broken file.
    """
    try:
        root = ElementTree.parse(path).getroot()
        grids = [_last_state(root, grid) for grid in root.iterfind("Domain/Grid")]
        if not grids or any(grid.element.find("Grid") is not None for grid in grids):
            return None
        return _layout(path.parent, grids)
    except InputError:
        raise
    except (ElementTree.ParseError, KeyError, IndexError, ValueError):
        return None


def _layout(folder: Path, grids: list[_Grid]) -> Layout | None:
    def dataset(parent: Element | None) -> Dataset | None:
        item = None if parent is None else parent.find("DataItem")
        if item is None or item.get("Format") != "HDF":
            return None
        file, _, name = (item.text or "").strip().rpartition(":")
        return Dataset(folder / file, name, tuple(map(int, item.get("Dimensions", "").split())))

    def arrays(grid: _Grid, centre: str) -> dict[str, Dataset]:
        found = (a for a in grid.element.iterfind("Attribute") if a.get("Center", "Node") == centre)
        return {a.get("Name", ""): at for a in found if (at := dataset(a))}

    def shape_of(grid: _Grid) -> str:
        given = {} if grid.topology is None else grid.topology.attrib
        return _SHAPES[(given.get("TopologyType") or given["Type"]).lower().split("_")[0]]

    series = [grid for grid in grids if grid.time is not None]
    main = max(series, key=lambda grid: grid.time or 0) if series else grids[0]
    points, cells = dataset(main.geometry), dataset(main.topology)
    if points is None or cells is None or len(points.shape) != 2 or len(cells.shape) != 2:
        if not series and len(grids) > 1:
            raise InputError(f"{_SEVERAL}, or store the arrays in HDF5", "file")
        return None
    shape, tags = shape_of(main), []
    fields, cell_fields = dict[str, Dataset](), dict[str, Dataset]()
    for grid in grids:
        if grid.geometry is not None and not _same(dataset(grid.geometry) or points, points):
            if grid.time == main.time:
                raise InputError(_SEVERAL, "file")
            continue  # the mesh of an earlier state
        is_inline = any(dataset(item) is None for item in grid.element.iterfind("Attribute"))
        if is_inline and (len(grids) == 1 or grid.time is not None):
            return None
        fields |= arrays(grid, "Node")
        if grid.topology is None or (nodes := dataset(grid.topology)) is None:
            continue
        on_cells = arrays(grid, "Cell")
        on_cells = {name: at for name, at in on_cells.items() if np.prod(at.shape) == at.shape[0]}
        if on_cells and len(nodes.shape) == 2:
            label = group_array(on_cells) or next(iter(on_cells))
            cell_fields |= on_cells if _same(nodes, cells) else {}
            tags.append((shape_of(grid), nodes, on_cells[label]))
        higher = SHAPES[shape_of(grid)][0] - SHAPES[shape][0]
        is_tags = on_cells and shape_of(grid) == shape
        if higher > 0 or (higher == 0 and not is_tags and not series and not _same(nodes, cells)):
            raise InputError(_SEVERAL, "file")
    return Layout(points, shape, cells, tags, fields, cell_fields)


def _same(one: Dataset, other: Dataset) -> bool:
    return one == other or (one.shape == other.shape and np.array_equal(one.read(), other.read()))


def _last_state(root: Element, grid: Element) -> _Grid:
    time = None
    if grid.get("CollectionType") == "Temporal":
        steps = grid.findall("Grid")
        stamps = [step.find("Time[@Value]") for step in steps]
        times = [k if at is None else float(at.attrib["Value"]) for k, at in enumerate(stamps)]
        time, last = max(zip(times, range(len(steps)), strict=True))
        grid = steps[last]
    return _Grid(grid, _part(root, grid, "Topology"), _part(root, grid, "Geometry"), time)


def _part(root: Element, grid: Element, tag: str) -> Element | None:
    """The grid's own element, or the one that it includes from a grid that it names."""
    if (own := grid.find(tag)) is not None:
        return own
    for include in grid.iterfind("{*}include"):
        pointer = include.get("xpointer", "")
        steps = re.findall(r"Grid(?:\[[^]]*\])*", pointer)
        if tag in pointer and steps:
            return root.find(f".//{'/'.join(steps)}/{tag}")
    return root.find(f".//{tag}") if grid.find("{*}include") is not None else None
