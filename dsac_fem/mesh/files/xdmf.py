"""XDMF with its arrays in HDF5, which can be read a slice at a time.

DOLFINx's reader may lack compression, and meshio's refuses the files in which DOLFINx writes
facet tags beside the mesh.
"""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from .data import Block, FileMesh, numbered_groups

_SHAPES = {
    "polyvertex": "vertex", "polyline": "line", "edge": "line", "triangle": "triangle",
    "quadrilateral": "quad", "tetrahedron": "tetra", "pyramid": "pyramid", "wedge": "wedge",
    "hexahedron": "hexahedron",
}  # fmt: skip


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

    @property
    def is_simplicial(self) -> bool:
        return (self.shape, self.cells.shape[-1]) in (("line", 2), ("triangle", 3), ("tetra", 4))

    def marked(self) -> list[Block]:
        return [
            group
            for shape, nodes, numbers in self.tags
            for group in numbered_groups(Block(shape, nodes.read()), numbers.read().ravel(), {})
        ]

    def read(self) -> FileMesh:
        fields = {name: values.read().ravel() for name, values in self.fields.items()}
        cells = [Block(self.shape, self.cells.read().astype(np.int64))]
        return FileMesh(self.points.read(), cells, self.marked(), fields=fields)


def layout(path: Path) -> Layout | None:
    """Where the arrays are. None for mixed cells, arrays inside the XML, or a broken file."""

    def dataset(parent: ElementTree.Element | None) -> Dataset | None:
        item = None if parent is None else parent.find("DataItem")
        if item is None or item.get("Format") != "HDF":
            return None
        file, _, name = (item.text or "").strip().rpartition(":")
        return Dataset(
            path.parent / file, name, tuple(map(int, item.get("Dimensions", "").split()))
        )

    try:
        root = ElementTree.parse(path).getroot()
        points = dataset(root.find(".//Geometry"))
        grids = []
        for grid in root.iterfind(".//Grid[Topology]"):
            topology = grid.findall("Topology")[0]
            kind = topology.get("TopologyType") or topology.get("Type") or ""
            nodes = dataset(topology)
            if nodes is None or len(nodes.shape) != 2:
                return None
            numbers = dataset(grid.find("Attribute[@Center='Cell']"))
            grids.append((_SHAPES[kind.lower().split("_")[0]], nodes, numbers))
        on_nodes = {a.get("Name", ""): dataset(a) for a in root.iterfind(".//*[@Center='Node']")}
    except (ElementTree.ParseError, KeyError, ValueError):
        return None
    if points is None or len(points.shape) != 2 or not grids:
        return None
    geometries = {dataset(item) for item in root.iterfind(".//Geometry")} - {None}
    is_in_blocks = len(root.findall(".//Grid[@CollectionType='Spatial']/Grid")) > 1
    if is_in_blocks or (
        len(geometries) > 1 and root.find(".//*[@CollectionType='Temporal']") is None
    ):
        raise InputError("the file holds several meshes; merge them, or keep one", "file")
    (shape, cells, _), *others = grids
    tags = [(kind, nodes, numbers) for kind, nodes, numbers in others if numbers and kind != shape]
    return Layout(points, shape, cells, tags, {name: at for name, at in on_nodes.items() if at})
