"""Formats that are plain lists of points and faces.

meshio lacks FreeFEM's, and stops at OBJ files with normals and at OFF files with polygons.
"""

import itertools
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from .data import Block, FileMesh, numbered_groups, polygon_blocks

_TRUNCATED = "the file is truncated: it holds less than its first line announces"


def read_obj(path: Path) -> FileMesh:
    """Wavefront's OBJ, less its normals and textures."""
    points: list[list[str]] = []
    faces: list[list[int]] = []
    for keyword, *items in _rows(path):
        if keyword == "v":
            points.append(items[:3])
        elif keyword in ("f", "l"):
            given = (int(item.partition("/")[0]) for item in items)
            nodes = [k - 1 if k >= 0 else len(points) + k for k in given]
            faces += [nodes] if keyword == "f" else map(list, itertools.pairwise(nodes))
    return FileMesh(np.array(points, dtype=float), polygon_blocks(faces))


def read_off(path: Path) -> FileMesh:
    """Geomview's OFF, less its normals and colours."""
    (keyword, *counts), *rows = _rows(path)
    if not re.fullmatch(r"(ST)?C?N?OFF", keyword):
        raise InputError("the file does not start with OFF")
    vertices, faces = map(int, (counts or rows.pop(0))[:2])
    listed = rows[vertices : vertices + faces]
    if len(rows) < vertices + faces or any(len(row) <= int(row[0]) for row in listed):
        raise InputError(_TRUNCATED)
    points = np.array([row[:3] for row in rows[:vertices]], dtype=float)
    return FileMesh(points, polygon_blocks([*map(int, row[1 : int(row[0]) + 1])] for row in listed))


def read_freefem(path: Path) -> FileMesh:
    """FreeFEM's plane .msh: vertices, triangles and edges, each with a label at its end."""
    values = np.array(path.read_text().split(), dtype=float)
    sizes = values[:3].astype(int) * [3, 4, 3]
    if len(values) < 3 + sizes.sum():
        raise InputError(_TRUNCATED)
    points, cells, edges, _ = np.split(values[3:], sizes.cumsum())
    cells, edges = cells.reshape(-1, 4).astype(np.int64), edges.reshape(-1, 3).astype(np.int64)
    marked = numbered_groups(Block("line", edges[:, :2] - 1), edges[:, 2], {})
    return FileMesh(points.reshape(-1, 3)[:, :2], [Block("triangle", cells[:, :3] - 1)], marked)


def _rows(path: Path) -> list[list[str]]:
    content = path.read_text(encoding="utf-8", errors="replace").replace("\\\n", " ")
    return [row for line in content.split("\n") if (row := line.partition("#")[0].split())]
