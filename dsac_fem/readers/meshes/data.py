"""A mesh as a file holds it, and as the solver needs it."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...crystals.orientations import Orientations

# dimension and number of corners; corners come first in the node orders of gmsh and VTK
SHAPES = {
    "vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "polygon": (2, None),
    "tetra": (3, 4), "pyramid": (3, 5), "wedge": (3, 6), "hexahedron": (3, 8),
}  # fmt: skip
FACE_SHAPES = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}  # by their number of corners
# the names of integer arrays on cells that number groups, the most telling first
_LABELS = (
    "physical",
    "region|material|mat_?id|domain",
    "tag|marker|label|ref$|zone|block|group|part$|entityid|attribute",
)
_BOOKKEEPING = re.compile(r"vtk[A-Z]|gmsh:|medit:|ObjectId$|contact angle$")


@dataclass
class Block:
    """Cells of one shape, as rows of point numbers, and the groups that all of them belong to."""

    shape: str
    nodes: np.ndarray
    groups: tuple[str, ...] = ()
    fields: dict[str, np.ndarray] = field(default_factory=dict)  # with a value for each cell

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]


@dataclass
class FileMesh:
    """`cells` and `marked` are blocks of any dimension; `marked` ones only carry group names."""

    points: np.ndarray
    cells: list[Block]
    marked: list[Block] = field(default_factory=list)
    point_sets: dict[str, np.ndarray] = field(default_factory=dict)
    group_names: dict[tuple[int, int], str] = field(default_factory=dict)  # by dimension, number
    pairs: np.ndarray = field(default_factory=lambda: np.empty((0, 2), np.int64))
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    ties: list[str] = field(default_factory=list)  # the keywords of joints that share no nodes


@dataclass
class SimplexMesh:
    """Every point is a vertex, and has only as many coordinates as the mesh needs."""

    points: np.ndarray
    cells: np.ndarray
    boundaries: dict[str, np.ndarray]  # facets, as rows of vertex numbers
    aliases: dict[str, str]  # the name of each numbered boundary
    pairs: np.ndarray  # vertices that are periodic images of each other
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was converted
    regions: dict[str, np.ndarray] = field(default_factory=dict)  # rows of `cells`
    region_aliases: dict[str, str] = field(default_factory=dict)
    strays: dict[str, str] = field(default_factory=dict)  # why each of these names is no boundary
    ties: list[str] = field(default_factory=list)
    cell_fields: dict[str, np.ndarray] = field(default_factory=dict)
    parents: np.ndarray | None = None  # with such fields, the file's cell that each was cut from
    orientations: Orientations | None = None  # of the numbered regions


def scalars(arrays: Any) -> dict[str, np.ndarray]:
    """Those with one number for each point or cell."""
    return {
        name: np.array(values, dtype=np.float64).ravel()
        for name, values in arrays.items()
        if values.size == len(values) and values.dtype.kind in "fiub" and name != "vtkGhostType"
    }


def own_fields(names: Iterable[str]) -> list[str]:
    """The numbers that programs give to cells and points are data only when they are asked for."""
    return [name for name in names if not _BOOKKEEPING.match(name)]


def numbered_groups(
    block: Block, numbers: np.ndarray, names: dict[tuple[int, int], str], *, zero: bool = False
) -> list[Block]:
    """The block's cells by group. Zero means none, unless `zero` is set."""
    order = np.argsort(numbers, kind="stable")
    values, starts = np.unique(numbers[order], return_index=True)
    return [
        Block(block.shape, block.nodes[rows], (names.get((block.dimension, value), str(value)),))
        for value, rows in zip(values.tolist(), np.split(order, starts[1:]), strict=False)
        if value or zero
    ]


def group_array(names: Iterable[str]) -> str | None:
    """Of the integer arrays on cells, the one whose name says that it numbers groups."""
    names = list(names)
    return next((n for label in _LABELS for n in names if re.search(label, n.lower())), None)


def polygon_blocks(rows: Iterable[list[int]], groups: tuple[str, ...] = ()) -> list[Block]:
    """Segments and polygons, by their number of corners."""
    by_size = defaultdict(list)
    for row in rows:
        by_size[len(row)].append(row)
    return [
        Block(FACE_SHAPES.get(size, "polygon"), np.array(rows, dtype=np.int64), groups)
        for size, rows in by_size.items()
        if size
    ]
