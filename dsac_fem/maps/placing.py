"""The grains of a file or an array, laid over a mesh."""

import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..analysis.appearance import UNITS, Appearance
from ..errors import InputError, place
from ..initial import grid, mesh_file
from ..initial.kinds import FromFile
from ..mesh.building import cell_nodes
from ..mesh.discretisation import Discretisation
from ..mesh.domain import Domain
from ..runtime import parallel
from . import formats, images
from .meshing import SOURCES
from .segmentation import Grained, Parting, grained

_KEY = "initial.file"


class Placed(NamedTuple):
    """`at` gives the id at rows of points, and `ids` are those in the box around the mesh."""

    at: Callable[[np.ndarray], np.ndarray]
    ids: np.ndarray
    appearance: Appearance
    reassigned: int


# An adaptive run asks for its initial data on several meshes, which refine one domain.
_LAST: weakref.WeakKeyDictionary[Domain, tuple[Any, Placed]] = weakref.WeakKeyDictionary()


def of_file(file: FromFile, discretisation: Discretisation, group: str | None, run: Any) -> Placed:
    """It is read once for each `run`. `group` stands in for its symmetries. Collective."""
    domain, comm, path = discretisation.coarsest, discretisation.comm, Path(file.path)
    if domain in _LAST and _LAST[domain][0] is run:
        return _LAST[domain][1]
    if file.range is not None:
        raise InputError("does not apply to grains, whose ids are taken as they are", "range")
    source = SOURCES.get(domain)
    is_own = comm.bcast(source is not None and source.path.resolve() == path.resolve())

    def read() -> Grained:
        found, parting = None, Parting(file.threshold, file.smallest, group)
        if source and is_own and source.field == file.field:
            found, parted, source.unused, source.parted = source.unused, source.parted, None, None
            if parted and parted[0] == parting:
                return parted[1]
        found = found or formats.read(path, file.field, _KEY)
        with formats.reading(path, _KEY):
            return grained(found, parting)

    done = parallel.from_root(comm, read)
    scale = source.scale if source and is_own and file.scale == 1 else file.scale
    is_stretched = done.map.is_stretched and not is_own
    if is_stretched and file.scale != 1:
        parallel.warn(comm, f"scale has no effect on {path.name}, which is stretched over the mesh")
    _LAST[domain] = run, _placed(done, discretisation, None if is_stretched else scale, path)
    return _LAST[domain][1]


def of_array(array: np.ndarray, discretisation: Discretisation, run: Any) -> Placed:
    """Collective."""
    domain, name = discretisation.coarsest, Path("the array")
    if domain not in _LAST or _LAST[domain][0] is not run:
        array = grid.common(array, discretisation.comm)
        with formats.reading(name, "initial"):
            done = grained(images.of_array(array), Parting())
        _LAST[domain] = run, _placed(done, discretisation, None, name)
    return _LAST[domain][1]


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
        shares, ids = grid.stretch(labels, discretisation, _KEY)[1], np.unique(labels)
    else:
        mesh_file.warn_if_speck(comm, high - low, scale * sites.corners, path)
        if low[2] == high[2] and np.ptp(sites.corners, axis=0)[2:].any():
            parallel.warn(comm, f"{path.name} is solid, and the mesh cuts it at z = {low[2]:g}")
        ids = np.unique(sites.within(labels, low / scale, high / scale))

    def at(points: np.ndarray, values: np.ndarray = labels) -> np.ndarray:
        with formats.reading(path, _KEY):
            x = shares(points.T).T * sites.corners[1] if scale is None else points / scale
            return sites.at(values, x)

    if (void := done.void) is not None:
        _require_material(lambda x: at(x, void), mesh, comm, path)
    length = UNITS.get(found.unit or "", 0) / (scale or 1)
    unit = next((name for name, own in UNITS.items() if abs(length / own - 1) < 1e-9), None)
    seen = Appearance(found.orientations, found.y_down, unit, found.properties)
    return Placed(at, ids, seen, done.reassigned)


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
