"""A field in a mesh file, carried to other points.

With values on cells, a point takes that of its cell, or the mean of the cells that meet there.
"""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..mesh.locating import locate, located
from ..readers.maps.map import require_cover
from ..readers.meshes.cleaning import in_three_coordinates
from ..readers.meshes.data import SimplexMesh, own_fields
from ..readers.meshes.grids import Grid

_TOUCHING = 1e-4  # of the size of a cell; files often hold coordinates in single precision
_SPECK, _FEW_CELLS = 1 / 200, 10  # a domain under both of these, in its data, lacks a scale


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


@dataclass
class VoxelField:
    planes: list[np.ndarray]  # ascending, along x, y and z
    values: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return np.array([planes[[0, -1]] for planes in self.planes]).T

    def sample(self, x: np.ndarray) -> np.ndarray:
        size = max(np.diff(planes).max(initial=0) for planes in self.planes)
        require_cover(x, np.linalg.norm(x - x.clip(*self.points), axis=1), size)
        sides = []
        for planes, along in zip(self.planes, x.T, strict=True):
            reach = _TOUCHING * np.diff(planes).min(initial=size)
            sides.append([np.searchsorted(planes[1:-1], along + way) for way in (-reach, reach)])
        voxels = self.values.reshape([max(len(p) - 1, 1) for p in self.planes], order="F")
        return np.mean([voxels[corner] for corner in itertools.product(*sides)], axis=0)


@dataclass
class CellField:
    points: np.ndarray
    cells: np.ndarray
    values: np.ndarray
    parents: np.ndarray  # as in `SimplexMesh`

    def sample(self, x: np.ndarray) -> np.ndarray:
        from scipy.sparse import csr_array

        points, numbers = np.unique(self.points, axis=0, return_inverse=True)
        cells, values = numbers[self.cells], np.zeros(self.parents.max() + 1)
        values[self.parents], found = self.values, locate(points, cells, x)
        require_cover(x, found.gaps, found.sizes)
        rows, corners = np.nonzero(found.weights > _TOUCHING)
        ends = rows, cells[found.cells[rows], corners]
        faces = csr_array((np.ones(len(rows)), ends), shape=(len(x), len(points)))
        ends = cells.ravel(), self.parents.repeat(cells.shape[1])
        shared = (faces @ csr_array((np.ones(cells.size), ends)).sign()).tocoo()
        holds = shared.data == np.bincount(rows, minlength=len(x))[shared.row]
        rows, around = shared.row[holds], shared.col[holds]
        return np.bincount(rows, values[around], len(x)) / np.bincount(rows, minlength=len(x))


def field_in(
    data: SimplexMesh | Grid, field: str | None, scale: float, path: Path
) -> PointField | VoxelField | CellField:
    """A point field comes before a cell field of the same name."""
    if name := _choice(field, [*data.fields]):
        mesh = data.mesh() if isinstance(data, Grid) else data
        return PointField(scale * in_three_coordinates(mesh.points), mesh.cells, mesh.fields[name])
    if not (name := _choice(field, [*data.cell_fields])):
        known = ", ".join([*data.fields, *data.cell_fields]) or "none"
        problem = f"{path} has no scalar point or cell field '{field or 'phi'}'; it has: {known}"
        raise InputError(problem, "initial.field")
    if isinstance(data, Grid):
        return VoxelField([scale * along for along in data.planes], data.cell_fields[name])
    assert data.parents is not None
    points = scale * in_three_coordinates(data.points)
    return CellField(points, data.cells, data.cell_fields[name], data.parents)


def require_scale(sides: np.ndarray, points: np.ndarray, count: int, path: Path) -> None:
    """`sides` are those of the box around the domain. The data has `count` values at `points`."""
    own = np.ptp(points, axis=0)
    cell = (own[own > 0].prod() / count) ** (1 / np.count_nonzero(own))
    if sides.max() < min(_SPECK * own.max(), _FEW_CELLS * cell):
        raise InputError(
            f"{path} is {own.max():.3g} wide, and the domain only {sides.max():.3g}; give the "
            "factor that turns the file's lengths into those of the mesh",
            "initial.scale",
        )


def _choice(field: str | None, names: list[str]) -> str | None:
    own = own_fields(names)
    name = field or (own[0] if len(own) == 1 else "phi")
    return name if name in names else None
