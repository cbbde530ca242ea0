"""The connected parts of the upper phase, each bounded by the contour of a P1 field."""

from typing import Any

import numpy as np

from ..readers.meshes.simplices import measures
from . import shapes
from .contact import Contour, contact_angles

COLUMNS = ("domain", "size", "interface", "x", "y", "z", "contact_angle")
_CHUNK = 100_000


def rows(
    points: np.ndarray,
    cells: np.ndarray,
    heights: np.ndarray,
    unknown: np.ndarray,
    is_wetted: Any = False,
) -> dict[str, np.ndarray]:
    """For the parts where `heights` are positive, the largest first. See `shapes.parts`.

    `is_wetted` is as in `contact_angles`.
    """
    is_upper = heights > 0
    count, parts = shapes.parts(cells, is_upper, unknown)
    owners, moments = parts[cells].max(axis=1), np.zeros((count, 4))
    offsets, periods = _offsets(points, cells, is_upper, unknown, parts)
    is_whole = is_upper[cells].all(axis=1)

    def add(corners: np.ndarray, of_cells: np.ndarray) -> None:
        centres = (
            corners.mean(axis=1) + offsets[cells[of_cells, heights[cells[of_cells]].argmax(1)]]
        )
        values = np.column_stack([np.ones(len(corners)), centres]) * measures(corners)[:, None]
        moments[:] += np.transpose([np.bincount(owners[of_cells], v, count) for v in values.T])

    whole, crossed = np.flatnonzero(is_whole), np.flatnonzero((owners >= 0) & ~is_whole)
    for start in range(0, len(whole), _CHUNK):
        add(points[cells[whole[start : start + _CHUNK]]], whole[start : start + _CHUNK])
    corners, values, sources = _above(points[cells[crossed]], heights[cells[crossed]])
    add(corners, crossed[sources])

    has_side = (values > 0).sum(axis=1) == 1
    sides = corners[has_side][values[has_side] <= 0].reshape(-1, cells.shape[1] - 1, 3)
    areas = measures(sides) if cells.shape[1] > 2 else np.ones(len(sides))
    contour = Contour(sides.mean(axis=1), areas, sources[has_side])
    angles = contact_angles(
        points,
        cells[crossed],
        heights,
        unknown,
        owners[crossed],
        contour,
        count,
        np.broadcast_to(is_wetted, len(points)),
    )
    interfaces = np.bincount(owners[crossed][contour.cells], areas, count).astype(float)

    sizes, low = moments[:, 0], points.min(axis=0)
    centres = moments[:, 1:] / sizes[:, None].clip(1e-300)
    centres -= periods * np.floor((centres - low) / np.where(periods, periods, 1) + 1e-9)
    order = np.lexsort([*centres.T[::-1], -np.float32(sizes / sizes.max(initial=1e-300))])
    columns = (column[order] for column in (sizes, interfaces, *centres.T, angles))
    return dict(zip(COLUMNS, (np.arange(count) + 1, *columns), strict=True))


def _above(corners: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Simplices that fill these where the values are positive, with theirs and their source."""
    sources = np.arange(len(values))
    while len(cut := np.flatnonzero(values.min(axis=1) < 0)):
        top, bottom = values[cut].argmax(axis=1), values[cut].argmin(axis=1)
        high, low = values[cut, top, None], values[cut, bottom, None]
        middles = (high * corners[cut, bottom] - low * corners[cut, top]) / (high - low)
        twins = len(values) + np.arange(len(cut))
        corners, values, sources = (np.concatenate([a, a[cut]]) for a in (corners, values, sources))
        corners[cut, bottom] = corners[twins, top] = middles
        values[cut, bottom] = values[twins, top] = 0
        is_kept = values.max(axis=1) > 0
        corners, values, sources = corners[is_kept], values[is_kept], sources[is_kept]
    return corners, values, sources


def _offsets(
    points: np.ndarray,
    cells: np.ndarray,
    is_upper: np.ndarray,
    unknown: np.ndarray,
    parts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """What moves each point to where its part hangs together; and the period along each axis.

    Along an axis on which a part closes on itself, it stays where it is.
    """
    _, firsts, places = np.unique(unknown, return_index=True, return_inverse=True)
    images = np.flatnonzero((firsts[places] != np.arange(len(points))) & is_upper)
    if not len(images):
        return np.zeros_like(points), np.zeros(3)
    count, pieces = shapes.parts(cells, is_upper, np.arange(len(points)))
    originals, moves = firsts[places[images]], np.zeros((count, 3))
    shifts, ends = points[originals] - points[images], pieces[np.array([images, originals])]
    is_placed = np.zeros(count, bool)
    is_placed[ends[0, np.unique(parts[images], return_index=True)[1]]] = True
    while not is_placed[ends].all():
        for (new, old), sign in ((ends, 1), (ends[::-1], -1)):
            links = is_placed[old] & ~is_placed[new]
            moves[new[links]] = moves[old[links]] + sign * shifts[links]
            is_placed[new[links]] = True
    sides, is_closed = np.ptp(points, axis=0), np.zeros((parts.max() + 1, 3), bool)
    misfits = np.abs(moves[ends[0]] - moves[ends[1]] - shifts) > 1e-6 * sides.max()
    np.logical_or.at(is_closed, parts[images], misfits)
    periods = sides * (np.abs(shifts).max(axis=0) > (1 - 1e-6) * sides)
    return moves[pieces] * ~is_closed[parts], periods
