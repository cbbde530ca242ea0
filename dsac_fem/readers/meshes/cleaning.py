"""From whatever a file holds to a conforming mesh of simplices."""

from collections import defaultdict

import numpy as np

from ...errors import InputError
from .data import SHAPES, Block, FileMesh, SimplexMesh
from .groups import with_groups
from .node_sets import facets_of_node_sets
from .simplices import distinct_rows, flat_cells_message, oriented, pieces_of, split


def clean(raw: FileMesh) -> SimplexMesh:
    dimension = max((block.dimension for block in raw.cells if len(block.nodes)), default=0)
    if dimension == 0:
        raise InputError("the file holds no cells: no lines, surface cells or volume cells")
    blocks = [block for block in raw.cells if block.dimension == dimension and len(block.nodes)]
    points = in_three_coordinates(raw.points)
    for block in blocks + raw.marked:
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(points):
            raise InputError("a cell refers to a node that is missing; is the file truncated?")
    notes = raw.notes + _conversions(blocks)

    cut, firsts = [pieces_of(block, points) for block in blocks], [len(b.nodes) for b in blocks]
    pieces = np.concatenate([own for own, _ in cut])
    cells = pieces[distinct := np.sort(distinct_rows(pieces)[0])]
    if len(cells) < len(pieces):
        notes.append(f"dropped {len(pieces) - len(cells)} repeated cells")
    used = np.flatnonzero(np.bincount(cells.ravel()))
    if not np.isfinite(points[used]).all():
        raise InputError("a node has coordinates that are not finite")
    if problem := flat_cells_message(points, cells):
        raise InputError(problem)
    in_blocks = np.concatenate([block.nodes.ravel() for block in blocks])
    if unused := len(points) - np.count_nonzero(np.bincount(in_blocks)):
        notes.append(f"dropped {unused} unused nodes")

    renumber = np.full(len(points), -1)
    renumber[used] = np.arange(len(used))
    vertices = points[used]
    kept = needed_coordinates(vertices.min(axis=0), vertices.max(axis=0), dimension)
    if kept == dimension:
        cells = oriented(cells, points[:, :kept][cells])
    facets = facets_of_node_sets(raw.point_sets, blocks, points)
    facets |= named_facets(raw, points, dimension)
    boundaries = {name: _survivors(renumber[rows]) for name, rows in facets.items()}
    pairs = _survivors(renumber[raw.pairs])
    if len(pairs):
        notes.append("joined the periodic sides")
    mesh = SimplexMesh(
        np.ascontiguousarray(vertices[:, :kept]),
        renumber[cells],
        {name: rows for name, rows in boundaries.items() if len(rows)},
        {str(tag): name for (dim, tag), name in raw.group_names.items() if dim == dimension - 1},
        pairs,
        {name: values[used] for name, values in raw.fields.items() if len(values) == len(points)},
        notes,
        ties=raw.ties,
    )
    if names := [name for name in blocks[0].fields if all(name in b.fields for b in blocks)]:
        parents = [
            own + first for (_, own), first in zip(cut, np.cumsum([0, *firsts]), strict=False)
        ]
        mesh.parents = np.concatenate(parents)[distinct]
        for name in names:
            mesh.cell_fields[name] = np.concatenate([b.fields[name] for b in blocks])[mesh.parents]
    return with_groups(mesh, raw, points, cells)


def in_three_coordinates(points: np.ndarray) -> np.ndarray:
    columns = np.asarray(points, dtype=np.float64)
    columns = columns[:, None] if columns.ndim == 1 else columns[:, :3]
    return np.pad(columns, ((0, 0), (0, 3 - columns.shape[1])))


def needed_coordinates(low: np.ndarray, high: np.ndarray, dimension: int) -> int:
    """How many coordinates remain when trailing ones that are zero throughout are dropped."""
    in_use = np.maximum(np.abs(low), np.abs(high)) > 1e-12 * (high - low).max()
    return max(dimension, int(np.flatnonzero(in_use).max(initial=0)) + 1)


def named_facets(raw: FileMesh, points: np.ndarray, dimension: int) -> dict[str, np.ndarray]:
    groups = defaultdict(list)
    for block in raw.marked:
        if block.dimension == dimension - 1 and len(block.nodes):
            for name in block.groups:
                groups[name].append(split(block, points, as_faces=True))
    return {name: np.concatenate(rows) for name, rows in groups.items()}


def _conversions(blocks: list[Block]) -> list[str]:
    notes = []
    if any(block.nodes.shape[1] > (SHAPES[block.shape][1] or np.inf) for block in blocks):
        notes.append("reduced higher-order cells to their corners")
    shapes = sorted({block.shape for block in blocks} - {"line", "triangle", "tetra"})
    if shapes:
        simplices = "triangles" if blocks[0].dimension == 2 else "tetrahedra"
        notes.append(f"split {' and '.join(shapes)} cells into {simplices}")
    return notes


def _survivors(rows: np.ndarray) -> np.ndarray:
    return rows[(rows >= 0).all(axis=1)]
