"""The mesh that fits a map, and the file that each domain came from."""

import contextlib
import dataclasses
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..errors import InputError
from ..mesh import periodic as periodicity
from ..mesh.box import box, sides
from ..mesh.building import cell_nodes, create_mesh
from ..mesh.domain import Domain
from ..runtime import limits, parallel
from .map import VOID, Map, Raster
from .segmentation import Grained, Parting, grained
from .thinness import BYTES_PER_VERTEX, cells_per_pixel


@dataclasses.dataclass
class Source:
    """`unused` is the map of that field, which rank 0 keeps until the initial data takes it.

    `parted` has its grains likewise, if they were needed for the mesh, and how they were found.
    """

    path: Path
    scale: float
    field: str | None
    unused: Map | None = None
    parted: tuple[Parting, Grained] | None = None


SOURCES: weakref.WeakKeyDictionary[Domain, Source] = weakref.WeakKeyDictionary()


def fineness(source: Source, parting: Parting, may_be_picture: bool, comm: parallel.Comm) -> Any:
    """The cells along each side of a pixel, with which the map keeps its grains. Collective."""
    found, name, available = source.unused, source.path.name, limits.memory(comm)

    def choose() -> Any:
        assert found is not None and isinstance(found.sites, Raster)
        with contextlib.suppress(InputError, ValueError):  # the initial data will say why
            source.parted = parting, grained(found, parting)
        if not source.parted:
            return 1
        cells = cells_per_pixel(source.parted[1].map, may_be_picture and found.is_stretched)
        vertices = (
            np.prod(cells * np.array(found.sites.cells, float)) * (found.labels != VOID).mean()
        )
        needed, pixel = vertices * BYTES_PER_VERTEX[len(cells)], source.scale * found.sites.steps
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
    found: Map | None,
    size: float | None,
    fineness: Any,
    scale: float,
    periodic: Sequence[str],
    comm: parallel.Comm,
) -> Domain:
    """The box around a map that rank 0 holds, without the cells in its void. Collective.

    Without a `size`, it has `fineness` cells along each side of a pixel.
    """
    raster, has_void = comm.bcast(found and (found.sites, (found.labels == VOID).any()))
    corners = scale * raster.corners
    counts = np.ceil(np.ptp(corners, axis=0) / size * (1 - 1e-6)) if size else raster.cells
    counts = np.multiply(counts, fineness).tolist()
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
