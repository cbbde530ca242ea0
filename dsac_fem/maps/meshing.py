"""The mesh that fits a map, and the file that each domain came from."""

import dataclasses
import weakref
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..errors import InputError
from ..mesh import periodic as periodicity
from ..mesh.box import box, sides
from ..mesh.building import cell_nodes, create_mesh
from ..mesh.domain import Domain
from ..runtime import parallel
from .map import VOID, Map, Raster

CELLS_ACROSS = 3.2  # a boundary between grains, by default
NOTABLE = 0.05  # the share of the grains, or of a mesh, that a default may suit badly
BYTES_PER_VERTEX = {1: 500, 2: 800, 3: 1500}  # of a run with grains


@dataclasses.dataclass
class Source:
    """`unused` is the map of that field, which rank 0 keeps until the initial data takes it."""

    path: Path
    scale: float
    field: str | None
    unused: Map | None = None


SOURCES: weakref.WeakKeyDictionary[Domain, Source] = weakref.WeakKeyDictionary()


def fitted(
    found: Map | None,
    size: float | None,
    scale: float,
    periodic: Sequence[str],
    comm: parallel.Comm,
) -> Domain:
    """The box around a map that rank 0 holds, without the cells in its void. Collective."""
    raster, has_void = comm.bcast(found and (found.sites, (found.labels == VOID).any()))
    corners = scale * raster.corners
    counts = np.ceil(np.ptp(corners, axis=0) / size * (1 - 1e-6)) if size else raster.cells
    try:
        if not has_void:
            return box(corners, [*counts], periodic=periodic, comm=comm)
        arrays = parallel.on_root(comm, lambda: _material(found, raster, scale, [*counts]))
    except InputError as error:
        raise InputError(error.args[0], "size" if error.key == "cells" else error.key) from None
    nothing = np.empty((0, len(counts))), np.empty((0, len(counts) + 1), np.int64)
    mesh, axes = create_mesh(comm, *(arrays or nothing)), periodicity.axes(periodic, len(counts))
    try:
        return Domain(mesh, sides(*corners), ["xyz"[axis] for axis in axes])
    except InputError:
        raise InputError("the void of the map differs on opposite sides", "periodic") from None


def _material(
    found: Map | None, raster: Raster, scale: float, counts: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The points and the cells."""
    assert found is not None
    mesh = box((scale * raster.corners).tolist(), counts, comm=MPI.COMM_SELF).mesh
    x, cells = mesh.geometry.x, cell_nodes(mesh)
    midpoints = sum(x[column] for column in cells.T) / (scale * cells.shape[1])
    if not len(cells := cells[raster.at(found.labels, midpoints) != VOID]):
        raise InputError("the map is all void", "file")
    used, numbers = np.unique(cells, return_inverse=True)
    return x[used, : len(counts)], numbers.reshape(cells.shape).astype(np.int64)
