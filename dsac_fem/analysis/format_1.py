"""What folders of format 1 did not record: the wells, and which points are periodic images."""

import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError, ResultWarning
from ..formula.formula import Formula
from ..formula.functions import PhiFunction
from ..formula.graph import constant
from ..formula.wells import outermost
from ..storage import archive
from .shapes import components

_MATCH = 1e-8  # of the size of the mesh
_NONE = np.empty((0, 2, 3))


def wells(summary: dict[str, Any]) -> tuple[float, float]:
    """Those of the potential. The bounds stand in if it was given from Python, and is lost."""
    settings, bounds = summary["settings"], tuple(summary["bounds"])
    model = settings["model"]
    try:
        formula = Formula(model["potential"], settings.get("define"))
        potential = PhiFunction.of(formula, "potential", constant(model["epsilon"]), "", "")
        return outermost(potential, bounds)
    except InputError:
        return bounds


def images(folder: Path, summary: dict[str, Any], grids: Iterable[Any]) -> np.ndarray:
    """The coordinates of points that are one, with the shape (pairs, 2, 3).

    A script's periodic axes were not recorded. They are those that give the run's number of
    unknowns, and across which φ is the same to the last bit in all the `grids`.
    """
    grids = iter(grids)
    first = next(grids)
    x = np.asarray(first.points)
    named = summary["settings"].get("mesh", {}).get("periodic")
    choices = [axes for count in range(4) for axes in itertools.combinations("xyz", count)]
    stored, across = _stored(folder, x), {axis: _across(x, k) for k, axis in enumerate("xyz")}
    candidates = [
        np.concatenate([stored, *(across[axis] for axis in axes)])
        for axes in ([named] if named else choices)
        if all(len(across[axis]) for axis in axes)
    ]
    for grid in itertools.chain([first], grids):
        candidates = [pairs for pairs in candidates if _fits(grid, pairs, summary["unknowns"])]
        # Choices may differ only in repeating the pairs that the geometry has.
        if len({unknowns(x, pairs).tobytes() for pairs in candidates}) == 1:
            return candidates[0]
        # Sides of any shape show in a field that has no other equal values.
        distinct, leaders, own = np.unique(grid["phi"], return_index=True, return_inverse=True)
        if len(distinct) == summary["unknowns"]:
            follows = leaders[own] != np.arange(len(own))
            points = np.asarray(grid.points)
            return np.stack([points[follows], points[leaders[own][follows]]], axis=1)
    warnings.warn(
        f"the old snapshots in {folder} do not tell which sides are periodic, so a domain that "
        "crosses one is counted on both sides",
        ResultWarning,
        stacklevel=2,
    )
    return _NONE


def unknowns(points: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """A number for each point, which images share."""
    return components(len(points), *KDTree(points).query(pairs)[1].T)[1]


def _fits(grid: Any, pairs: np.ndarray, count: int) -> bool:
    numbers, phi = unknowns(np.asarray(grid.points), pairs), np.asarray(grid["phi"])
    shared = np.empty(numbers.max() + 1)
    shared[numbers] = phi
    return len(shared) == count and np.array_equal(shared[numbers], phi)


def _stored(folder: Path, x: np.ndarray) -> np.ndarray:
    """A geometry's own pairs, which the checkpoint has at the scale of the file."""
    try:
        arrays = archive.read(folder / archive.CHECKPOINT)[1]
    except InputError:
        return _NONE
    if "mesh/pairs" not in arrays:
        return _NONE
    points = arrays["mesh/points"]
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return points[arrays["mesh/pairs"]] * (np.ptp(x, axis=0).max() / np.ptp(points, axis=0).max())


def _across(x: np.ndarray, axis: int) -> np.ndarray:
    """The pairs on the two outermost sides, if those match."""
    tolerance, along = _MATCH * np.ptp(x, axis=0).max(), x[:, axis]
    near, far = (x[np.abs(along - end) <= tolerance] for end in (along.min(), along.max()))
    if np.ptp(along) <= tolerance or len(near) != len(far):
        return _NONE
    distances, partners = KDTree(np.delete(near, axis, 1)).query(np.delete(far, axis, 1))
    return np.stack([far, near[partners]], axis=1) if distances.max() <= tolerance else _NONE
