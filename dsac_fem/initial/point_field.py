"""A point field in a mesh file, carried to other points."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, place
from ..mesh.locating import Location, locate
from ..mesh.rounding import bulge


@dataclass
class PointField:
    points: np.ndarray
    cells: np.ndarray
    values: np.ndarray

    def sample(self, x: np.ndarray) -> np.ndarray:
        """Linear interpolation at x, of shape (n, 3). It stays within the given values."""
        from scipy.spatial import KDTree

        distances, nearest = KDTree(self.points).query(x)
        result = self.values[nearest]
        between = np.flatnonzero(distances > 1e-12 * np.ptp(self.points, axis=0).max())
        found = located(self.points, self.cells, x[between])
        result[between] = (found.weights * self.values[self.cells[found.cells]]).sum(axis=1)
        return result


def located(points: np.ndarray, cells: np.ndarray, x: np.ndarray) -> Location:
    """The mesh has to cover the rows of x, but for what its flat cells cut off a curved shape."""
    found = locate(points, cells, x)
    slack = bulge(points, cells) if (found.gaps > found.sizes).any() else 0.0
    require_cover(x, found.gaps, np.maximum(found.sizes, slack))
    return found


def require_cover(x: np.ndarray, gaps: np.ndarray, sizes: np.ndarray | float) -> None:
    """Refuses points that lie more than a cell outside the mesh of the data."""
    if (gaps > sizes).any():
        point = place(x[(gaps / sizes).argmax()])
        raise InputError(f"its mesh does not cover the domain, as at {point}", "initial.file")
