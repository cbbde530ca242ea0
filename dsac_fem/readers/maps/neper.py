"""Neper's descriptors of orientation, and the sections that it adds to a .msh file."""

import re
from pathlib import Path

import numpy as np

from ...crystals.orientations import Orientations, from_euler
from ...crystals.symmetry import rotation
from ...errors import brief

_SHORT = {"R": "rodrigues", "e": "euler-bunge", "ek": "euler-kocks", "er": "euler-roe"}
_SHORT |= {"g": "rotmat", "q": "quaternion", "rtheta": "axis-angle", "m": "miller"}
_SHORT |= {"rotation-matrix": "rotmat", "angle-axis": "axis-angle"}
_SIZES = {"rodrigues": 3, "euler-bunge": 3, "euler-kocks": 3, "euler-roe": 3, "rotmat": 9}
_SIZES |= {"quaternion": 4, "axis-angle": 4, "miller": 6}


class Descriptor:
    """Such as `rodrigues:passive`. In old files, the words active and passive are swapped."""

    def __init__(self, text: str, is_old: bool) -> None:
        kind, _, convention = text.partition(":")
        self._kind = _SHORT.get(kind, kind)
        if self._kind not in _SIZES or convention not in ("", "active", "passive"):
            raise ValueError(f"its orientations are of the unknown kind {brief(text)}")
        self._is_inverse = convention == ("passive" if is_old else "active")
        self.size = _SIZES[self._kind]

    def quaternions(self, values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            raise ValueError("an orientation is not finite")
        found = rotation().from_quat(_passive(self._kind, values.reshape(-1, self.size)))
        return (found.inv() if self._is_inverse else found).as_quat()


def symmetry(words: list[str]) -> str | None:
    """Neper's twofold axis is z."""
    return {"2/m": "112/m"}.get(words[0], words[0]) if words else None


def is_before(version: str, *numbers: int) -> bool:
    return tuple(map(int, re.findall(r"\d+", version))) < numbers


def orientations(path: Path) -> Orientations | None:
    """Those of the groups of cells in a mesh file, if Neper wrote any."""
    data = path.read_bytes() if path.suffix.lower() == ".msh" else b""

    def section(name: str) -> list[str]:
        found = re.search(rb"\$%b\s([^$]*)" % name.encode(), data)
        return found[1].decode("latin-1").replace(",", ".").split() if found else []

    if not (words := section("ElsetOrientations")):
        return None
    descriptor = Descriptor(words[1], is_before("".join(section("MeshVersion")), 2, 3))
    if len(words) - 2 != int(words[0]) * (1 + descriptor.size):
        raise ValueError(f"$ElsetOrientations does not hold the {words[0]} that it announces")
    rows = np.array(words[2:], float).reshape(-1, 1 + descriptor.size)
    groups = dict(np.array(section("Groups")[2:], int).reshape(-1, 2).tolist())
    phases = np.array([groups.get(grain, 1) for grain in rows[:, 0]])
    group = symmetry(section("ElsetCrySym"))
    return Orientations.listed(rows[:, 0], descriptor.quaternions(rows[:, 1:]), phases, group)


def _passive(kind: str, rows: np.ndarray) -> np.ndarray:
    match kind:
        case "rodrigues":
            return np.column_stack([rows, np.ones(len(rows))])
        case "quaternion":
            return np.roll(rows, -1, axis=1)
        case "axis-angle":
            half = np.radians(rows[:, 3:]) / 2
            return np.column_stack([_unit(rows[:, :3]) * np.sin(half), np.cos(half)])
        case "rotmat":
            return rotation().from_matrix(rows.reshape(-1, 3, 3)).inv().as_quat()
        case "miller":
            z, x = _unit(rows[:, :3]), _unit(rows[:, 3:])
            return rotation().from_matrix(np.stack([x, np.cross(z, x), z], axis=1)).as_quat()
        case "euler-kocks":
            return from_euler(rows * [1, 1, -1] + [90, 0, 90])
        case "euler-roe":
            return from_euler(rows + np.array([90, 0, -90]))
    return from_euler(rows)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
