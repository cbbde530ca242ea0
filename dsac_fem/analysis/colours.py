"""How a snapshot is coloured: by a field on one scale, or by grain with dark boundaries."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import hsv_to_rgb

from ..crystals.orientations import Orientations
from ..errors import InputError, brief, suggestion
from ..runtime import hashing
from .pole_figure import colours_of
from .run import fields_of
from .sampling import cells_of

OF_PHI, _OF_FIELD = "RdBu_r", "magma"
_DARKEST, _DARK_BELOW, _LIGHT_ABOVE = 0.15, 0.5, 0.66  # a brightness, and two values of Σ η²
_RIM = 0.65  # the brightness of the cells that a boundary crosses, at most


class Shading(NamedTuple):
    """The field that gives the colours. With `grain`, the other two mean nothing."""

    field: str
    limits: tuple[float, float]
    colours: str = OF_PHI

    @property
    def label(self) -> str:
        return "φ" if self.field == "phi" else self.field


def shading_of(run: Any, field: str | None, numbers: list[int]) -> Shading:
    """For a `Run` or a `Still`, on one scale for these snapshots."""
    known = fields_of(run)
    if field is not None and field not in known:
        raise InputError(f"unknown field {brief(field)}; {suggestion(str(field), known)}", "field")
    field = field or ("grain" if "grain" in known else "phi")
    if field in ("phi", "grain"):
        return Shading(field, run.scale)
    ends = [(values.min(), values.max()) for values in (run.grid(k)[field] for k in numbers)]
    low, high = float(np.min(ends)), float(np.max(ends))
    margin = 0 if high - low > 1e-9 * max(-low, high) else 0.05 * abs(low) or 1
    return Shading(field, (low - margin, high + margin), _OF_FIELD)


def grain_colours(grid: Any, orientations: Orientations | None) -> np.ndarray:
    """RGB bytes for each point. A grain's colour comes from its orientation, or else its id."""
    ids, places = np.unique(np.asarray(grid["grain"]).astype(np.int64), return_inverse=True)
    colours = colours_of(orientations.of(ids)) if orientations else _by_id(ids)
    peaks = np.full(len(ids), 1e-9)  # a small grain is all boundary, and still shows
    np.maximum.at(peaks, places, grid["phi"])
    light = np.interp(grid["phi"] / peaks[places], (_DARK_BELOW, _LIGHT_ABOVE), (_DARKEST, 1))
    # Σ η² hardly dips in a boundary of low energy.
    cells = cells_of(grid)
    rims = cells[np.ptp(places[cells], axis=1) > 0]
    light[rims] = np.minimum(light[rims], _RIM)
    return (255 * colours[places] * light[:, None]).astype(np.uint8)


def _by_id(ids: np.ndarray) -> np.ndarray:
    hues = ids % 2**20 * 0.6180339887 % 1  # so that the first few ids differ the most
    hsv = [hues, 0.3 + 0.45 * hashing.uniform(ids, 1), 0.75 + 0.25 * hashing.uniform(ids, 2)]
    return hsv_to_rgb(np.column_stack(hsv))
