"""Making one vertex of those that a file has at the same place."""

import dataclasses

import numpy as np

from . import proximity
from .cleaning import in_three_coordinates
from .data import SHAPES, Block, FileMesh

UNSHARED = (".stl", ".wkt")  # formats in which each cell lists coordinates of its own
_NO_LENGTH = 1e-12  # of the largest coordinate


def welded(raw: FileMesh) -> FileMesh:
    """This comes before cells are split, so that neighbours cut their common face alike."""
    points = in_three_coordinates(raw.points)
    filled = [block for block in raw.cells + raw.marked if block.nodes.size]
    if not filled or any(b.nodes.min() < 0 or b.nodes.max() >= len(points) for b in filled):
        return raw  # for the cleaning to refuse
    dimension = max(block.dimension for block in filled)
    corners = [b.nodes[:, : SHAPES[b.shape][1]] for b in filled if b.dimension == dimension]
    loose = np.zeros(len(points), bool)
    for rows in corners:
        if rows.shape[1] == dimension + 1 > 2:
            loose |= proximity.on_rim(rows, len(points))
        else:
            loose[rows] = True
    loose &= np.isfinite(points).all(axis=1)
    if not loose.any():
        return raw
    largest = np.abs(points[loose]).max()
    sizes = proximity.shortest_edges(points, corners, loose, _NO_LENGTH * largest)
    numbers = np.flatnonzero(loose)
    twins = numbers[proximity.coincident(points[loose], proximity.tolerances(largest, sizes))]
    if not len(twins):
        return raw
    _, kept, new = np.unique(
        proximity.components(twins, len(points)), return_index=True, return_inverse=True
    )
    cells = [_renumbered(block, new) for block in raw.cells]
    note = f"welded {len(points) - len(kept)} vertices to others at the same place"
    if lost := sum(len(a.nodes) - len(b.nodes) for a, b in zip(raw.cells, cells, strict=True)):
        note += f", which closed {lost} cells of no size"
    return dataclasses.replace(
        raw,
        points=points[kept],
        cells=cells,
        marked=[_renumbered(block, new) for block in raw.marked],
        point_sets={
            name: new[np.isin(np.arange(len(points)), nodes)]
            for name, nodes in raw.point_sets.items()
        },
        pairs=new[raw.pairs],
        fields={name: v[kept] for name, v in raw.fields.items() if len(v) == len(points)},
        notes=[*raw.notes, note],
        ties=[],  # whatever is left of them shows as a seam
    )


def _renumbered(block: Block, new: np.ndarray) -> Block:
    nodes, kept = new[block.nodes.astype(np.intp)], np.ones(len(block.nodes), bool)
    if SHAPES[block.shape][1] == block.dimension + 1:
        kept = np.diff(np.sort(nodes[:, : block.dimension + 1], axis=1), axis=1).all(axis=1)
    fields = {name: values[kept] for name, values in block.fields.items()}
    return dataclasses.replace(block, nodes=nodes[kept], fields=fields)
