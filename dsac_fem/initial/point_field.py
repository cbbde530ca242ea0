"""A point field in a mesh file, carried to other points."""

import contextlib
import json
from pathlib import Path

import numpy as np

from ..errors import InputError, place
from ..mesh.files import isolation
from ..mesh.files.cleaning import in_three_coordinates
from ..mesh.locating import locate
from ..storage import archive, series

_KEY = "initial.file"


def read(path: Path, field: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, cells and values."""
    if path.is_dir():
        path = series.snapshots(path / series.INDEX)[-1][1]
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
    found = locate(points, cells, x[between])
    if (found.gaps > found.sizes).any():
        point = place(x[between[(found.gaps / found.sizes).argmax()]])
        raise InputError(f"its mesh does not cover the domain, as at {point}", _KEY)
    result[between] = (found.weights * values[cells[found.cells]]).sum(axis=1)
    return result
