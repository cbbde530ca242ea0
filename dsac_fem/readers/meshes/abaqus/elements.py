"""What the name of an element type tells, and how its faces are numbered."""

import re
from dataclasses import dataclass

from ....errors import InputError
from ..data import SHAPES

# A name gives the family and then the number of nodes: CPE4R, DC3D10, S8R5.
_SOLID = r"(?:[A-Z]*C3D|F3D|COH3D|GK3D|SC|CSS)(\d+)"
_PLANE = r"(?:CPEG|CPE|CPS|CGAX|[A-Z]*CAX|[A-Z]*C2D|COH2D|COHAX|WARP2D)(\d+)"
_SHELL = r"(?:M3D|SFM3D|R3D|D?S)(\d+)|STRI(\d)"
_LINE = r"(?:T[23]D|[A-Z]*C1D|R2D|RAX|RB[23]D)(\d)"
_BEAM = r"(?:B|PIPE)[23](\d)"  # the last digit is the order
_WITHOUT_EXTENT = r"D$|SPRING|DASHPOT|GAP|DGAP|D?COUP|CONN|JOINT|MASS|ROTARYI|HEATCAP"

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_LINES = {2: "line", 3: "line"}

# S1, S2, ..., with the corners counted from 1 as in the manuals
_FACES = {
    "line": "1 2",
    "triangle": "12 23 31",
    "quad": "12 23 34 41",
    "tetra": "123 142 243 341",
    "pyramid": "1234 152 253 354 451",
    "wedge": "123 465 1452 2563 3641",
    "hexahedron": "1234 5876 1562 2673 3784 4851",
}


@dataclass(frozen=True)
class Kind:
    shape: str
    nodes: int
    is_shell: bool = False

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]

    def faces(self) -> list[list[int]]:
        return [[int(k) - 1 for k in face] for face in _FACES.get(self.shape, "").split()]

    def face(self, label: str) -> list[int]:
        """The corners that a label of *SURFACE picks. A side of a shell is all of them."""
        if numbered := re.fullmatch(r"(S|E|END)([1-6])", label):
            # CalculiX counts the two sides of a shell before its edges.
            number = int(numbered[2]) - (3 if self.is_shell and numbered[1] == "S" else 1)
            if 0 <= number < len(faces := self.faces()):
                return faces[number]
        if self.dimension == 3:
            raise InputError(f"a surface names the face {label}, which a {self.shape} lacks")
        return list(range(SHAPES[self.shape][1] or 0))


def kind_of(name: str) -> Kind | None:
    """None for springs, masses and their like, which are no part of a mesh."""
    name = name.upper()
    if beam := re.match(_BEAM, name):
        return Kind("line", 3 if beam[1] == "2" else 2)
    if axial := re.match(r"D?SAX(\d)", name):  # the digit is the order
        return Kind("line", int(axial[1]) + 1)
    for family, shapes in (
        (_SOLID, _SOLIDS),
        (_PLANE, _SURFACES),
        (_SHELL, _SURFACES),
        (_LINE, _LINES),
    ):
        match = re.match(family, name)
        if match and (nodes := int(match[match.lastindex or 1])) in shapes:
            return Kind(shapes[nodes], nodes, family == _SHELL)
    if re.match(_WITHOUT_EXTENT, name):
        return None
    raise InputError(f"elements of the type {name} are not supported")
