"""Splitting cells into simplices without new vertices, and measuring them."""

import math

import numpy as np

from ...errors import InputError, place
from .data import FACE_SHAPES, SHAPES, Block

_FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        (0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7),
    ],
}  # fmt: skip
_CHUNK = 100_000


def split(block: Block, points: np.ndarray, *, as_faces: bool = False) -> np.ndarray:
    """The simplices of the block. With `as_faces`, polygons are cut as the faces of solids are."""
    return pieces_of(block, points, as_faces)[0]


def pieces_of(block: Block, points: np.ndarray, as_faces: bool = False) -> tuple[np.ndarray, ...]:
    """Those simplices, and the cell that each was cut from.

    Each face of a solid is fanned out from its lowest-numbered vertex, so that the cells on its
    two sides agree. The solid is the cone from its own lowest vertex over the faces opposite.
    """
    corners = block.nodes[:, : SHAPES[block.shape][1]].astype(np.int64)
    if corners.shape[1] == block.dimension + 1:
        return corners, np.arange(len(corners))
    if block.dimension == 2:
        start = corners.argmin(axis=1) if as_faces else _best_apex(points[corners])
        pieces = _fan(corners, start)
        if corners.shape[1] > 4:
            _require_no_fold(points[pieces].reshape(-1, len(corners), 3, 3))
    else:
        apex = corners.min(axis=1)
        cones = []
        for face in (corners[:, face] for face in _FACES[block.shape]):
            triangles = _fan(face, face.argmin(axis=1))
            cones.append(np.column_stack([np.tile(apex, face.shape[1] - 2), triangles]))
        pieces = np.concatenate(cones)
    # A vertex repeats in the cones over the apex's own faces, and in collapsed cells.
    kept = np.flatnonzero((np.diff(np.sort(pieces, axis=1), axis=1) != 0).all(axis=1))
    return pieces[kept], kept % max(len(corners), 1)


def faces(block: Block) -> list[Block]:
    """The faces of the cells before they are split, as one block for each face of the shape."""
    corners = block.nodes[:, : SHAPES[block.shape][1]]
    count = corners.shape[1]
    if block.shape in _FACES:
        picks = _FACES[block.shape]
    else:
        picks = [tuple((k + np.arange(block.dimension)) % count) for k in range(count)]
    return [Block(FACE_SHAPES[len(pick)], corners[:, pick]) for pick in picks]


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each set of vertices first occurs, and how often."""
    keys = np.sort(rows, axis=1)
    order = np.lexsort(keys.T)
    starts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=-1).any(axis=1))
    return order[starts], np.diff(starts, append=len(rows))


def _fan(polygons: np.ndarray, start: np.ndarray) -> np.ndarray:
    count = polygons.shape[1]
    turned = np.take_along_axis(polygons, (start[:, None] + np.arange(count)) % count, axis=1)
    return np.concatenate([turned[:, [0, i, i + 1]] for i in range(1, count - 1)])


def _require_no_fold(fans: np.ndarray) -> None:
    """The axes of `fans` are triangle, polygon, corner and coordinate."""
    arms = fans[:, :, 1:] - fans[:, :, :1]
    normals = np.cross(*np.moveaxis(arms, 2, 0))
    if (folded := (normals * normals.sum(axis=0)).sum(axis=2) < 0).any():
        centre = place(fans[folded][0].mean(axis=0))
        raise InputError(
            f"the polygon at {centre} is too far from convex to be cut; "
            "export the mesh as triangles"
        )


def _best_apex(corners: np.ndarray) -> np.ndarray:
    """The corner to fan out from: a reflex one, or else the one that makes no bad edge."""
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    normal = np.cross(corners - corners[:, :1], ahead).sum(axis=1, keepdims=True)
    turn = np.cross(ahead, behind)
    sine = np.linalg.norm(turn, axis=2) * np.where((turn * normal).sum(axis=2) < 0, -1, 1)
    angles = np.arctan2(sine, (ahead * behind).sum(axis=2)) % (2 * np.pi)
    if corners.shape[1] == 4:
        angles += np.roll(angles, 2, axis=1)
    # Rounded, so that noise in the coordinates does not pick the diagonals of rectangles.
    return np.round(angles, 7).argmax(axis=1)


def measures(corners: np.ndarray) -> np.ndarray:
    """The length, area or volume of simplices, from coordinates of shape (cells, corners, 3)."""
    edges = corners[:, 1:] - corners[:, :1]
    dimension = edges.shape[1]
    spanned = edges[:, 0] if dimension == 1 else np.cross(edges[:, 0], edges[:, 1])
    if dimension == 3:
        spanned = (spanned * edges[:, 2]).sum(axis=1, keepdims=True)
    return np.linalg.norm(spanned, axis=1) / math.factorial(dimension)


def oriented(cells: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The cells of a flat mesh, each turned to have a positive volume, as VTK's filters expect."""
    cells = cells.copy()
    inverted = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    cells[inverted, -2:] = cells[inverted, :-3:-1]
    return cells


def flat_cells_message(points: np.ndarray, cells: np.ndarray) -> str | None:
    """What to tell the user if cells have no volume beside their own size."""
    dimension = cells.shape[1] - 1
    for start in range(0, len(cells), _CHUNK):
        corners = points[cells[start : start + _CHUNK]]
        sizes = np.abs(corners[:, 1:] - corners[:, :1]).max(axis=(1, 2))
        if (flat := measures(corners) <= 1e-14 * sizes**dimension).any():
            centre = place(corners[flat][0].mean(axis=0))
            kind = ("length", "area", "volume")[dimension - 1]
            return f"the cell at {centre} is degenerate: it has no {kind}; repair or remesh"
    return None
