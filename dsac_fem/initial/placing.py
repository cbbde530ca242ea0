"""The grains of a file or an array, laid over a mesh."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..analysis.appearance import UNITS, Appearance
from ..errors import InputError, place
from ..mesh.building import cell_nodes
from ..mesh.discretisation import Discretisation
from ..readers import formats, isolation
from ..readers.images import Picture
from ..readers.maps.map import Map
from ..runtime import parallel
from . import fields, grid, ids, labelled_images
from .kinds import FromFile
from .segmentation import Grained, Parting, grained
from .sources import Source, last_file, source_of, stamp

_KEY = "initial.file"


class Placed(NamedTuple):
    """`at` gives the id at rows of points, and `ids` are those in the box around the mesh."""

    at: Callable[[np.ndarray], np.ndarray]
    ids: np.ndarray
    appearance: Appearance
    reassigned: int


def grains_in(source: Source, path: Path, field: str | None, parting: Parting, key: str) -> Grained:
    """On one rank. The `source` holds them, so that the mesh and the data share the work."""
    isolation.require_file(file := last_file(path), key)
    if (name := (stamp(file, field), parting)) not in source.held:
        found = ids.read(source, path, field, key)
        with formats.named(path, key):
            source.held[name] = grained(found, parting, source.is_old)
    return source.held[name]


def of_file(file: FromFile, discretisation: Discretisation, group: str | None) -> Placed:
    """`group` stands in for its symmetries. Collective."""
    source, comm, path = source_of(discretisation.coarsest), discretisation.comm, Path(file.path)
    if Placed in source.held:  # an adaptive run asks on several meshes
        return source.held[Placed]
    if file.range is not None:
        raise InputError("does not apply to grains, whose ids are taken as they are", "range")
    is_own = comm.bcast(source.path is not None and source.path.resolve() == path.resolve())
    parting = Parting.of(file, group)
    done = parallel.from_root(comm, lambda: grains_in(source, path, file.field, parting, _KEY))
    source.held.clear()
    scale = source.scale if is_own and file.scale == 1 else file.scale
    is_stretched = done.map.is_stretched and not is_own
    if is_stretched and file.scale != 1:
        parallel.warn(comm, f"scale has no effect on {path.name}, which is stretched over the mesh")
    found = _placed(done, discretisation, None if is_stretched else scale, path)
    return source.held.setdefault(Placed, found)


def of_array(array: np.ndarray, discretisation: Discretisation) -> Placed:
    """Collective."""
    source, name = source_of(discretisation.coarsest), Path("the array")
    if Placed not in source.held:
        array = grid.common(array, discretisation.comm)
        with formats.named(name, "initial"):
            found = labelled_images.of_picture(Picture(array), source.is_old)
            done = grained(found, Parting(), source.is_old)
        source.held[Placed] = _placed(done, discretisation, None, name)
    return source.held[Placed]


def _placed(
    done: Grained, discretisation: Discretisation, scale: float | None, path: Path
) -> Placed:
    """Without a scale, the map is stretched over the mesh."""
    found, comm, mesh = done.map, discretisation.comm, discretisation.coarsest.mesh
    sites, labels, (low, high) = found.sites, found.labels, parallel.extent(comm, mesh.geometry.x)
    parallel.note(comm, f"{path.name}: {done.account}")
    for doubt in found.doubts:
        parallel.warn(comm, f"{path.name}: {doubt}")
    if scale is None:
        shares, known = grid.stretch(labels, discretisation, _KEY)[1], np.unique(labels)
    else:
        if not source_of(discretisation.coarsest).is_old:
            _require_fit(found, discretisation, high - low, scale, path)
        if low[2] == high[2] and np.ptp(sites.corners, axis=0)[2:].any():
            parallel.warn(comm, f"{path.name} is solid, and the mesh cuts it at z = {low[2]:g}")
        known = np.unique(sites.within(labels, low / scale, high / scale))

    def at(points: np.ndarray, values: np.ndarray = labels) -> np.ndarray:
        with formats.named(path, _KEY):
            x = shares(points.T).T * sites.corners[1] if scale is None else points / scale
            return sites.at(values, x)

    if (void := done.void) is not None:
        _require_material(lambda x: at(x, void), mesh, comm, path)
    length = UNITS.get(found.unit or "", 0) / (scale or 1)
    unit = next((name for name, own in UNITS.items() if abs(length / own - 1) < 1e-9), None)
    seen = Appearance(found.orientations, found.y_down, unit, found.properties)
    return Placed(at, known, seen, done.reassigned)


def _require_fit(
    found: Map, discretisation: Discretisation, sides: np.ndarray, scale: float, path: Path
) -> None:
    """A flat map is the same at every z, so it would draw stripes on a plane that stands on it."""
    axes, corners = grid.axes_of(discretisation), scale * found.sites.corners
    is_flat = (
        np.count_nonzero(np.ptp(corners, axis=0)) == 2 and not np.ptp(corners, axis=0)[2:].any()
    )
    with parallel.together(discretisation.comm):
        fields.require_scale(sides, corners, found.labels.size, path)
        if is_flat and len(axes) == 2 and np.abs(axes[:, 2]).max() > 1e-3:
            reason = f"{path} lies in x and y, and the plane of the mesh does not; turn the mesh"
            raise InputError(reason, _KEY)


def _require_material(void: Callable[..., np.ndarray], mesh: Any, comm: Any, path: Path) -> None:
    """The mesh of a smooth shape cuts the corners of the pixels beside it."""
    midpoints = mesh.geometry.x[cell_nodes(mesh)].mean(axis=1)
    with parallel.together(comm):
        if (depths := void(midpoints)).max(initial=0) > 1:
            raise InputError(
                f"{path}: it is void at {place(midpoints[depths.argmax()])}, where the mesh has "
                "cells; give a mesh that leaves the void out, as this file does in [mesh]",
                _KEY,
            )
    if count := parallel.total(comm, depths.sum()):
        parallel.warn(comm, f"{path.name}: {count:.0f} cells lie in its void, and get a grain")
