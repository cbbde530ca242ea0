"""A point field in a mesh file, carried to other points."""

import contextlib
import json
from pathlib import Path

import numpy as np

from ..errors import InputError, place
from ..mesh.files import isolation
from ..mesh.files.cleaning import in_three_coordinates
from ..storage import archive, series

_KEY = "initial.file"
_CHUNK = 20_000
_CANDIDATES = (4, 32, 256)  # how many of the nearest cells are tried, until one holds the point


def read(path: Path, field: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, cells and values."""
    if path.is_dir() or path.suffix.lower() == ".pvd":
        path = series.snapshots(path if path.is_file() else path / series.INDEX)[-1][1]
    mesh = isolation.load(path, key=_KEY)
    name = field or (next(iter(mesh.fields)) if len(mesh.fields) == 1 else "phi")
    if name not in mesh.fields:
        known = ", ".join(mesh.fields) or "none"
        raise InputError(
            f"{path} has no scalar point field '{name}'; it has: {known}", "initial.field"
        )
    return in_three_coordinates(mesh.points), mesh.cells, mesh.fields[name]


def later_time(path: Path) -> float | None:
    """The time that a run reached, if it stopped without a snapshot of it."""
    with contextlib.suppress(OSError, ValueError, KeyError):
        reached = json.loads((path / archive.SUMMARY).read_bytes())["t"]
        if reached > series.snapshots(path / series.INDEX)[-1][0]:
            return reached
    return None


def sample(points: np.ndarray, cells: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Linear interpolation at x, of shape (n, 3). It stays within the given values."""
    from scipy.spatial import KDTree

    distances, nearest = KDTree(points).query(x)
    result = values[nearest]
    between = np.flatnonzero(distances > 1e-12 * np.ptp(points, axis=0).max())
    if len(between):
        centres = KDTree(points[cells].mean(axis=1))
        for chunk in np.array_split(between, len(between) // _CHUNK + 1):
            for count in _CANDIDATES:
                candidates = centres.query(x[chunk], np.arange(min(count, len(cells))) + 1)[1]
                result[chunk], gaps = _in_best_cell(points, cells[candidates], values, x[chunk])
                chunk, gaps = chunk[gaps > 1e-9], gaps[gaps > 1e-9]
                if count > _CANDIDATES[0]:  # near enough, as at a curved boundary or on a surface
                    chunk, gaps = chunk[gaps > 0.05], gaps[gaps > 0.05]
                if not len(chunk):
                    break
            if (gaps > 1).any():
                point = place(x[chunk[gaps.argmax()]])
                raise InputError(f"its mesh does not cover the domain, as at {point}", _KEY)
    return result


def _in_best_cell(
    points: np.ndarray, cells: np.ndarray, values: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The value in the candidate cell nearest to each point, and the gap in cell sizes."""
    corners = points[cells]
    edges = corners[:, :, 1:] - corners[:, :, :1]
    offsets = x[:, None] - corners[:, :, 0]
    along = np.linalg.solve(edges @ edges.swapaxes(2, 3), edges @ offsets[..., None])[..., 0]
    weights = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2).clip(0, None)
    weights /= weights.sum(axis=2, keepdims=True)
    gaps = np.linalg.norm((weights[..., None] * corners).sum(axis=2) - x[:, None], axis=2)
    best = np.arange(len(x)), gaps.argmin(axis=1)
    size = np.linalg.norm(edges[best], axis=2).max(axis=1)
    return (weights[best] * values[cells[best]]).sum(axis=1), gaps[best] / size
