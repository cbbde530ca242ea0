"""How a snapshot is coloured: by a field on one scale, or by grain with dark boundaries."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize, hsv_to_rgb

from ..crystals.orientations import Orientations
from ..errors import InputError, brief, suggestion
from ..runtime import hashing
from .appearance import appearance_of
from .pole_figure import colours_of
from .run import fields_of

OF_PHI, _OF_FIELD, _OF_GRAINS = "RdBu_r", "magma", "YlOrRd"
_DARKEST, _DARK_BELOW, _LIGHT_ABOVE = 0.15, 0.5, 0.66  # a brightness, and two values of Σ φ²
_RIM = 0.65  # the brightness of the cells that a boundary crosses, at most


class Shading(NamedTuple):
    """The field that gives the colours. With `grain`, the next two mean nothing.

    Attributes:
        has_grains: Whether grains are drawn, with dark boundaries.
        column: The ids and the values, if the field is a number of each grain.
    """

    field: str
    limits: tuple[float, float]
    colours: str = OF_PHI
    has_grains: bool = False
    column: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def label(self) -> str:
        return "φ" if self.field == "phi" else self.field


def shading_of(run: Any, field: str | None, numbers: list[int]) -> Shading:
    """For a `Run` or a `Still`, on one scale for these snapshots."""
    fields = fields_of(run)
    columns = appearance_of(run).columns() if field and field not in fields else {}
    if field is not None and field not in (known := [*fields, *columns]):
        raise InputError(f"unknown field {brief(field)}; {suggestion(str(field), known)}", "field")
    field = field or ("grain" if "grain" in fields else "phi")
    if field in ("phi", "grain"):
        return Shading(field, run.scale, has_grains=field == "grain")
    # Snapshots from before a run was resumed by a later release may lack a field.
    if not columns and any(field not in run.grid(k).point_data for k in numbers):
        raise InputError(f"some snapshots lack {field}; choose later times", "field")
    every = [columns[field][1]] if columns else (run.grid(k)[field] for k in numbers)
    ends = [(values.min(), values.max()) for values in every]
    low, high = float(np.min(ends)), float(np.max(ends))
    margin = 0 if high - low > 1e-9 * max(-low, high) else 0.05 * abs(low) or 1
    colours = _OF_GRAINS if "grain" in fields else _OF_FIELD
    limits = low - margin, high + margin
    return Shading(field, limits, colours, "grain" in fields, columns.get(field))


def values_of(grid: Any, shading: Shading) -> np.ndarray:
    """Of the field, at each point."""
    if shading.column is None:
        return np.asarray(grid[shading.field])
    ids, values = shading.column
    return values[np.searchsorted(ids, np.asarray(grid["grain"]))]


def grain_colours(
    grid: Any, cells: np.ndarray, shading: Shading, orientations: Orientations | None
) -> np.ndarray:
    """RGB bytes for each point: by the field, by the orientation, or else by the id.

    Only the corners of those `cells` that a boundary crosses are dark. In a solid these are the
    cells of the surface that is seen, so that a boundary just under it leaves no blot.
    """
    ids, places = np.unique(np.asarray(grid["grain"]).astype(np.int64), return_inverse=True)
    if shading.field == "grain":
        colours = (colours_of(orientations.of(ids)) if orientations else _by_id(ids))[places]
    else:
        shares = Normalize(*shading.limits)(values_of(grid, shading))
        colours = colormaps[shading.colours](shares)[:, :3]
    light, rims = np.ones(len(places)), cells[np.ptp(places[cells], axis=1) > 0]
    light[rims] = np.interp(grid["phi"][rims], (_DARK_BELOW, _LIGHT_ABOVE), (_DARKEST, 1)).clip(
        max=_RIM
    )
    return (255 * colours * light[:, None]).astype(np.uint8)


def _by_id(ids: np.ndarray) -> np.ndarray:
    hues = ids % 2**20 * 0.6180339887 % 1  # so that the first few ids differ the most
    hsv = [hues, 0.3 + 0.45 * hashing.uniform(ids, 1), 0.75 + 0.25 * hashing.uniform(ids, 2)]
    return hsv_to_rgb(np.column_stack(hsv))
