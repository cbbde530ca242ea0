"""How a mesh is looked at: from where, and through which slice."""

import dataclasses
import re
from typing import Any, Self

import numpy as np

from ..errors import InputError, brief
from ..runtime import arguments

AXES = "xyz"
_OBLIQUE = (-60.0, 30.0)
_FACING = ((0.0, 0.0), (-90.0, 0.0), (-90.0, 90.0))  # the planes across x, y and z


@dataclasses.dataclass(frozen=True)
class View:
    """Azimuth and elevation in degrees, and the axis across a slice with the place on it."""

    angles: tuple[float, float] | None = None
    axis: int | None = None
    place: float | None = None

    @classmethod
    def of(cls, slice: Any, view: Any) -> Self:
        """From the arguments of `plot`."""
        return cls(None if view is None else _angles(view), *_plane(slice))

    def on(self, grid: Any) -> Self:
        """Checked against a mesh. A slice with no place gets the middle."""
        if self.axis is None:
            return self
        if (dimension := grid.get_cell(0).dimension) < 3:
            raise InputError(f"needs a solid, and this mesh has dimension {dimension}", "slice")
        low, high = grid.bounds[2 * self.axis : 2 * self.axis + 2]
        slack = 1e-9 * (high - low)
        if self.place is None:
            middle = (low + high) / 2
            return dataclasses.replace(self, place=middle if abs(middle) > slack else 0.0)
        if not low - slack <= self.place <= high + slack:
            raise InputError(
                f"{self.plane} misses the mesh, which reaches from {low:g} to {high:g}", "slice"
            )
        return self

    @property
    def plane(self) -> str:
        return "" if self.axis is None else f"{AXES[self.axis]} = {self.place:g}"

    def cut(self, grid: Any) -> Any:
        """The slice of a solid, as triangles."""
        assert self.axis is not None
        assert self.place is not None
        low, high = grid.bounds[2 * self.axis : 2 * self.axis + 2]
        inset = 1e-7 * (high - low)  # a plane that only touches a wall cuts nothing
        grid = grid.copy(deep=False)
        grid.point_data["height"] = (grid.points[:, self.axis] - low) / (high - low)
        height = (np.clip(self.place, low + inset, high - inset) - low) / (high - low)
        triangles = grid.contour([height], scalars="height")
        if not triangles.n_cells:
            raise InputError(f"{self.plane} passes between the parts of the mesh", "slice")
        return triangles

    def frame(self, is_planar: bool) -> np.ndarray:
        """Three rows: the directions to the right, upwards, and to the camera."""
        facing = 2 if is_planar else self.axis
        azimuth, elevation = np.radians(
            self.angles or (_OBLIQUE if facing is None else _FACING[facing])
        )
        right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
        outward = np.cos(elevation) * np.array([right[1], -right[0], np.tan(elevation)])
        return np.array([right, np.cross(outward, right), outward])


def _angles(view: Any) -> tuple[float, float]:
    angles = [arguments.number(angle, "view") for angle in arguments.sequence(view, "view")]
    if len(angles) != 2 or abs(angles[1]) > 90:
        raise InputError(
            f"must be an azimuth and an elevation from -90 to 90, in degrees, not {brief(view)}",
            "view",
        )
    return angles[0], angles[1]


def _plane(text: Any) -> tuple[int | None, float | None]:
    if text is None:
        return None, None
    pattern = r"\s*([xyz])\s*(?:=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*)?"
    found = re.fullmatch(pattern, text) if isinstance(text, str) else None
    if not found:
        raise InputError(f"must be x, y or z, or a plane such as z=0.5, not {brief(text)}", "slice")
    return AXES.index(found[1]), None if found[2] is None else float(found[2])
