"""What meshio's Abaqus reader needs help with."""

import re
from pathlib import Path

from ..errors import InputError
from . import with_meshio
from .data import FileMesh

# Element names tell their family and then their number of nodes: CPE4R, DC3D10, S8R5.
_SOLID = re.compile(r"[A-Z]*C3D(\d+)")
_SURFACE = re.compile(r"(?:CPEG|CPE|CPS|CGAX|D?CAX|[A-Z]*C2D|M3D|SFM3D|R3D|D?S)(\d+)")
_LINE = re.compile(r"(?:T[23]D|DC1D|R2D)(\d+)")
_SHAPES = [
    (
        _SOLID,
        {
            4: "tetra",
            5: "pyramid",
            6: "wedge",
            8: "hexahedron",
            10: "tetra10",
            20: "hexahedron20",
            27: "hexahedron27",
        },
    ),
    (_SURFACE, {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}),
    (_LINE, {2: "line", 3: "line3"}),
]


def read(path: Path) -> FileMesh:
    from meshio.abaqus._abaqus import abaqus_to_meshio_type

    text = path.read_text(encoding="utf-8", errors="replace")
    for keyword in ("part", "instance"):
        if len(re.findall(rf"(?im)^\*{keyword}\b", text)) > 1:
            raise InputError(
                f"the file has several {keyword}s, which share no nodes; merge them into one, "
                "or write the input file without parts and assemblies"
            )
    for name in re.findall(r"(?im)^\*element\b.*type\s*=\s*(\w+)", text):
        for pattern, shapes in _SHAPES:
            if (match := pattern.match(name.upper())) and int(match[1]) in shapes:
                abaqus_to_meshio_type.setdefault(name, shapes[int(match[1])])
    raw = with_meshio.read(path, "abaqus")
    for block in raw.cells + raw.marked:
        if block.shape == "line":  # the middle node of three stands between the ends
            block.nodes = block.nodes[:, [0, -1]]
    return raw
