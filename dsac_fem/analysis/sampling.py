"""The values of a snapshot at any points."""

from typing import Any

import numpy as np

from ..errors import InputError, brief

_ROUNDING = 1e-6  # how far outside a point may be, in lengths of the nearest cell
_CURVATURE = 0.25  # how far off a curved mesh, whose flat cells only approximate its shape


def cells_of(grid: Any) -> np.ndarray:
    return np.asarray(grid.cell_connectivity).reshape(grid.n_cells, -1)


def sample(grid: Any, points: Any, field: str) -> np.ndarray:
    x, cells = np.asarray(grid.points), cells_of(grid)
    needed = int(np.flatnonzero(x.any(axis=0)).max()) + 1
    places, shape = _places(points, needed)
    if not len(places):
        return np.empty(shape)
    found, nearest = grid.find_closest_cell(places, return_closest_point=True)
    corners = cells[np.atleast_1d(found)]
    origins = x[corners[:, 0]]
    edges = x[corners[:, 1:]] - origins[:, None]
    inverse, nearest = np.linalg.pinv(edges), np.atleast_2d(nearest)
    weights = np.einsum("nx,nxe->ne", nearest - origins, inverse)
    given = np.asarray(grid[field])[corners]
    values = given[:, 0] + (weights * (given[:, 1:] - given[:, :1])).sum(axis=1)
    if field == "grain":  # ids are never interpolated
        heaviest = np.column_stack([1 - weights.sum(axis=1), weights]).argmax(axis=1)
        values = given[np.arange(len(given)), heaviest]

    lengths = np.linalg.norm(edges, axis=2).max(axis=1)
    is_curved = np.linalg.matrix_rank(x - x[0]) >= cells.shape[1]
    reach = lengths * (_CURVATURE if is_curved else _ROUNDING)
    values[np.linalg.norm(places - nearest, axis=1) > reach] = np.nan
    return values.reshape(shape)


def _places(points: Any, needed: int) -> tuple[np.ndarray, tuple[int, ...]]:
    """Rows of three coordinates, and the shape of the answer."""
    try:
        given = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"must be an array of numbers, not {brief(points)}", "points") from None
    if needed == 1 and given.ndim < 2:
        given = given[..., None]
    if not given.ndim or not needed <= given.shape[-1] <= 3:
        raise InputError(
            f"must have a row of {needed} coordinates for each point, not the shape {given.shape}",
            "points",
        )
    if not np.isfinite(given).all():
        raise InputError("must be finite", "points")
    rows = given.reshape(-1, given.shape[-1])
    return np.pad(rows, ((0, 0), (0, 3 - rows.shape[1]))), given.shape[:-1]
