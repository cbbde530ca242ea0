"""The mesh that fits a map."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from ..errors import InputError
from ..mesh import periodic as periodicity
from ..mesh.box import box, sides
from ..mesh.building import cell_nodes, create_mesh
from ..mesh.domain import Domain
from ..readers.maps.map import Raster
from ..runtime import limits, parallel
from .segmentation import Grained
from .thinness import BYTES_PER_VERTEX, cells_per_pixel


def fineness(
    done: Grained | None, name: str, scale: float, may_be_picture: bool, comm: parallel.Comm
) -> Any:
    """The cells along each side of a pixel, that keep the grains of rank 0's map. Collective."""
    available = limits.memory(comm)

    def choose() -> Any:
        if not done:
            return 1
        found = done.map
        cells = cells_per_pixel(found, may_be_picture and found.is_stretched)
        material = 1 if done.void is None else np.mean(done.void == 0)
        vertices = np.prod(cells * np.array(found.sites.cells, float)) * material
        needed, pixel = vertices * BYTES_PER_VERTEX[len(cells)], scale * found.sites.steps
        if cells.max() > 1 and needed > available:
            raise InputError(
                f"{name} has so many thin grains that each pixel needs {_times(cells)} cells, "
                f"which take {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB are "
                "available. Use more machines, or a box around a part of the map; raise `smallest` "
                f"for a scan; or give size = {pixel.max():.6g} and lose those grains too soon",
                "file",
            )
        return cells

    if np.max(cells := parallel.from_root(comm, choose)) > 1:
        parallel.note(comm, f"{name}: each pixel gets {_times(cells)} cells, to keep thin grains")
    return cells


def _times(counts: np.ndarray) -> str:
    return " × ".join(map(str, counts))


def fitted(
    raster: Raster,
    is_void: Any,
    size: float | None,
    fineness: Any,
    scale: float,
    periodic: Sequence[str],
    comm: parallel.Comm,
) -> Domain:
    """The box around a map, without the cells in the void that rank 0 knows of. Collective.

    Without a `size`, it has `fineness` cells along each side of a pixel.
    """
    has_void = comm.bcast(is_void is not None and is_void.any())
    corners = scale * raster.corners
    counts = np.ceil(np.ptp(corners, axis=0) / size * (1 - 1e-6)) if size else raster.cells
    counts = np.multiply(counts, fineness).tolist()
    try:
        if not has_void:
            return box(corners.tolist(), [*counts], periodic=periodic, comm=comm)
        arrays = parallel.on_root(comm, lambda: _material(is_void, raster, scale, [*counts]))
    except InputError as error:
        raise InputError(error.args[0], "size" if error.key == "cells" else error.key) from None
    nothing = np.empty((0, len(counts))), np.empty((0, len(counts) + 1), np.int64)
    mesh, axes = create_mesh(comm, *(arrays or nothing)), periodicity.axes(periodic, len(counts))
    try:
        return Domain(mesh, sides(*corners), ["xyz"[axis] for axis in axes])
    except InputError:
        raise InputError("the void of the map differs on opposite sides", "periodic") from None


def _material(
    is_void: Any, raster: Raster, scale: float, counts: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The points and the cells."""
    mesh = box((scale * raster.corners).tolist(), counts, comm=MPI.COMM_SELF).mesh
    x, cells = mesh.geometry.x, cell_nodes(mesh)
    midpoints = sum(x[column] for column in cells.T) / (scale * cells.shape[1])
    if not len(cells := cells[~raster.at(is_void, midpoints)]):
        raise InputError("the map is all void", "file")
    used, numbers = np.unique(cells, return_inverse=True)
    return x[used, : len(counts)], numbers.reshape(cells.shape).astype(np.int64)
