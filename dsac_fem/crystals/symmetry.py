"""The Laue groups. The c axis is along z, and the a axis along x."""

import functools
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, brief

CUBIC = "m-3m"
_CHUNK = 10_000  # rows, which then stay in the cache


class Laue(NamedTuple):
    """
    Attributes:
        rotations: SciPy's name for the group of them, and its axis.
        wedge: The azimuths, in degrees, between which every direction has an equivalent.
        corners: The directions at the two ends of that wedge.
        names: Its other names, and the point groups that it stands for.
    """

    rotations: str
    wedge: tuple[float, float]
    corners: str
    names: str


GROUPS = {
    "-1": Laue("C1 Z", (0, 360), "x x", "none triclinic 1"),
    "2/m": Laue("C2 Y", (0, 180), "x -x", "monoclinic 12/m1 2 m 121 1m1"),
    "112/m": Laue("C2 Z", (0, 180), "x -x", "112 11m"),
    "2/m11": Laue("C2 X", (-90, 90), "-y y", "211 m11"),
    "mmm": Laue("D2 Z", (0, 90), "100 010", "orthorhombic 222 mm2"),
    "4/m": Laue("C4 Z", (0, 90), "100 010", "4 -4"),
    "4/mmm": Laue("D4 Z", (0, 45), "100 110", "tetragonal 422 4mm -42m -4m2"),
    "-3": Laue("C3 Z", (0, 120), "2-1-10 -12-10", "3"),
    "-3m": Laue("D3 Z", (30, 90), "10-10 01-10", "trigonal -3m1 32 321 3m 3m1"),
    "6/m": Laue("C6 Z", (0, 60), "2-1-10 11-20", "6 -6"),
    "6/mmm": Laue("D6 Z", (0, 30), "2-1-10 10-10", "hexagonal 622 6mm -6m2 -62m"),
    "m-3": Laue("T Z", (0, 90), "101 011", "m3 23"),
    CUBIC: Laue("O Z", (0, 45), "101 111", "cubic m3m 432 -43m"),
}


def laue_group(name: Any, key: str | None = None) -> str:
    """Our name for it. A bar may be typed over its digit, or as a minus before it."""
    plain = unicodedata.normalize("NFKC", str(name)).casefold().replace("−", "-").replace(" ", "")
    plain = re.sub("(\\d)[\u0304\u0305]", r"-\1", plain)
    for own, group in GROUPS.items():
        if plain in (own, *group.names.split()):
            return own
    raise InputError(
        f'unknown symmetry {brief(name)}; use "cubic", "hexagonal", "none", or one of the Laue '
        f"groups {', '.join(GROUPS)}",
        key,
    )


def rotation() -> Any:
    """SciPy's `Rotation`, which is slow to import."""
    from scipy.spatial.transform import Rotation

    return Rotation


@functools.cache
def rotations(group: str) -> Any:
    return rotation().create_group(*GROUPS[group].rotations.split())


def angles(first: np.ndarray, second: np.ndarray, group: str) -> np.ndarray:
    """The least degrees that turn one crystal into the other. Rows are unit quaternions."""
    cosines = np.abs(_overlaps(first, second, group)).max(axis=0)
    return np.degrees(2 * np.arccos(cosines.clip(max=1)))


def nearest(quaternions: np.ndarray, goals: np.ndarray, group: str) -> np.ndarray:
    """For each row, the equivalent quaternion that is nearest to its goal."""
    best = np.abs(_overlaps(quaternions, goals, group)).argmax(axis=0)
    found = _product(quaternions, rotations(group).as_quat()[best])
    return found * np.where((found * goals).sum(axis=1) < 0, -1, 1)[:, None]


def between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each row, the rotation from the first crystal to the second, in the first one's axes."""
    return _product(first * [-1, -1, -1, 1], second)


def chunks(count: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


def _overlaps(first: np.ndarray, second: np.ndarray, group: str) -> np.ndarray:
    """The cosines of half the angles to the second, with a row for each equivalent of the first."""
    return rotations(group).as_quat() @ between(first, second).T


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """That of `Rotation` takes ten times as long, which is half a minute for a large scan."""
    (a, b, c, d), (x, y, z, w) = first.T.copy(), second.T.copy()
    vector = (
        d * x + w * a + b * z - c * y,
        d * y + w * b + c * x - a * z,
        d * z + w * c + a * y - b * x,
    )
    return np.array([*vector, d * w - a * x - b * y - c * z]).T
