"""Boundaries from sets of nodes."""

import numpy as np

from .data import SHAPES, Block
from .simplices import distinct_rows, faces, split


def facets_of_node_sets(
    sets: dict[str, np.ndarray], blocks: list[Block], points: np.ndarray
) -> dict[str, np.ndarray]:
    """For each set, the outer faces with all their corners in it, and inner ones for other nodes.

    A set that fills a region stands for the outer faces of that region alone.
    """
    all_faces = [face for block in blocks for face in faces(block)] if sets else []
    found = {}
    for name, nodes in sets.items():
        member = np.isin(np.arange(len(points)), nodes)
        chosen = (Block(f.shape, f.nodes[member[f.nodes].all(axis=1)]) for f in all_faces)
        facets = np.concatenate([split(block, points, as_faces=True) for block in chosen])
        first, counts = distinct_rows(facets)
        facets, keep = facets[first], counts == 1
        if 2 * _in_whole_cells(member, blocks) <= len(np.unique(facets)):
            keep |= ~np.isin(facets, facets[keep]).all(axis=1)
        if keep.any():
            found[name] = facets[keep]
    return found


def _in_whole_cells(member: np.ndarray, blocks: list[Block]) -> int:
    """How many of the nodes belong to cells that have all their corners among them."""
    reached = np.zeros_like(member)
    for block in blocks:
        corners = block.nodes[:, : SHAPES[block.shape][1]]
        reached[corners[member[corners].all(axis=1)]] = True
    return int(reached.sum())
