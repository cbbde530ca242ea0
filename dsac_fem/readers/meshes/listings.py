"""Formats that are plain lists of points and faces.

meshio lacks FreeFEM's, and stops at OBJ files with normals and at OFF files with polygons.
"""

import itertools
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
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
    header, *rows = _rows(path)
    if not (match := re.match(r"(?:ST)?C?N?OFF(.*)", " ".join(header))):
        raise InputError("the file does not start with OFF")
    vertices, faces = map(int, (match[1].split() or rows.pop(0))[:2])
    listed = rows[vertices : vertices + faces]
    if len(rows) < vertices + faces or any(len(row) <= int(row[0]) for row in listed):
        raise InputError(_TRUNCATED)
    points = np.array([row[:3] for row in rows[:vertices]], dtype=float)
    return FileMesh(points, polygon_blocks([*map(int, row[1 : int(row[0]) + 1])] for row in listed))


def read_freefem(path: Path) -> FileMesh:
    """FreeFEM's .msh: vertices, cells and facets, each with a label at its end."""
    counts, *rows = _rows(path)
    vertices, cells, facets = itertools.accumulate(map(int, counts))
    if len(rows) < facets or len(rows[facets - 1]) < len(rows[0]):
        raise InputError(_TRUNCATED)
    points = np.array(rows[:vertices], dtype=float)[:, :-1]
    nodes = np.array(rows[vertices:cells], dtype=np.int64)[:, :-1] - 1
    sides = np.array(rows[cells:facets], dtype=np.int64).reshape(-1, nodes.shape[1])
    shape, side = ("triangle", "line") if nodes.shape[1] == 3 else ("tetra", "triangle")
    marked = numbered_groups(Block(side, sides[:, :-1] - 1), sides[:, -1], {})
    labels = np.array([row[-1] for row in rows[vertices:cells]], dtype=np.int64)
    marked += numbered_groups(Block(shape, nodes), labels, {}, zero=bool(labels.any()))
    return FileMesh(points, [Block(shape, nodes)], marked)


def _rows(path: Path) -> list[list[str]]:
    content = re.sub("#.*", "", path.read_text(encoding="utf-8", errors="replace"))
    return [row for line in content.replace("\\\n", " ").split("\n") if (row := line.split())]
