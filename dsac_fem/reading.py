"""The public `read_mesh`, for meshes, geometries, maps and result folders."""

import contextlib
import functools
import os
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from .errors import InputError
from .initial import ids, placing
from .initial.meshing import fineness, fitted
from .initial.segmentation import Grained, Parting
from .initial.sources import Source, is_result, last_file, source_of
from .mesh import reading, stored
from .mesh.domain import Domain, size_of
from .mesh.joining import fault_of
from .readers.formats import RASTERS
from .readers.maps.map import VOID, Map
from .readers.meshes.choosing import GEOMETRIES
from .readers.meshes.grids import Grid
from .runtime import arguments, parallel
from .runtime.parallel import Comm
from .storage.folder import is_migrated

_KEPT = 0.7  # of the cells, at least, if a geometry is glued unasked


def read_mesh(
    file: str | os.PathLike[str],
    *,
    size: float | None = None,
    scale: float = 1.0,
    periodic: Sequence[str] = (),
    join: bool | None = None,
    reuse: str | os.PathLike[str] | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> Domain:
    """Read a mesh, or mesh a geometry.

    Args:
        file: A mesh in a format of gmsh or meshio, a .geo, STEP, IGES or BREP geometry, or a result
            folder. A map of grains or an image gives the box that fits it, with a cell for each
            pixel, or with as many as keep all but 5% of the grains at the default width.
        size: The largest cell size when meshing a geometry or a map, after scaling.
        scale: A factor on all coordinates, such as 1e-9 for a file in nanometres.
        periodic: Axes whose two outermost sides are joined, beside the file's own periodic pairs.
        join: True welds coincident vertices, and glues CAD bodies that touch or overlap. False
            says that cracks are meant. By default STL is welded, CAD bodies that touch are glued,
            and any other mesh that is not joined is refused.
        reuse: A result folder. If its run meshed this same geometry, that very mesh is taken.
            If it ran on this STL file unwelded, the file stays so, and a map keeps its cells.
        comm: The ranks that share the mesh.
    """
    return domain_of(Path(file), size, scale, periodic, join, reuse, comm, parting=Parting())


def domain_of(
    path: Path,
    size: float | None = None,
    scale: float = 1.0,
    periodic: Sequence[str] = (),
    join: bool | None = None,
    reuse: str | os.PathLike[str] | None = None,
    comm: Comm = MPI.COMM_WORLD,
    has_grains: bool = False,
    field: str | None = None,
    only_warns: bool = False,
    parting: Parting | None = None,
    keeps_grains: bool = True,
) -> Domain:
    """With grains, VTK's grids are maps. Otherwise they are meshes, whose materials are regions.

    `field` names the ids, in a map that holds several. With `only_warns`, a mesh that is not
    joined is given all the same, to be reported on. A `parting` finds a map's grains and pores. Its
    cells suit those grains, if it `keeps_grains`.
    """
    scale = arguments.positive(scale, "scale")
    size = None if size is None else arguments.positive(size, "size")
    join = None if join is None else arguments.flag(join, "join")
    source = Source(path.absolute(), scale, is_old=is_resuming_old(reuse, comm))
    found = parallel.on_root(comm, lambda: _raster(source, path, has_grains, field))
    if raster := comm.bcast(found and found.sites):
        done = parallel.on_root(comm, lambda: _grains(source, path, field, parting))
        is_free = keeps_grains and not size and not source.is_old
        cells = fineness(done, path.name, scale, not has_grains, comm) if is_free else 1
        is_void = found and (
            found.labels == VOID if not done or done.void is None else done.void > 0
        )
        domain = fitted(raster, is_void, size, cells, scale, periodic, comm)
    else:
        is_folder = comm.bcast(os.path.isdir(path) and is_result(path))
        file = parallel.from_root(comm, lambda: last_file(path)) if is_folder else path
        folder = None if reuse is None else Path(reuse)
        read = functools.partial(
            reading.read, file, size, scale, periodic, join, folder, comm, is_folder, source.mesh
        )
        domain = read()
        if not is_folder and (fault := fault_of(domain, file.name, join)):
            began = folder and parallel.from_root(comm, lambda: stored.vertices(folder))
            is_resumed = began == size_of(domain)["vertices"]  # with the seams that it began with
            if join is None and file.suffix.lower() in GEOMETRIES and not is_resumed:
                # Gluing changes a mesh, so it is only done where it is needed.
                with contextlib.suppress(InputError):  # join = true says why it fails
                    domain, fault = _glued(domain, read(glues=True), file.name)
            if not fault:
                parallel.note(comm, f"{file.name}: glued the bodies that touch")
            elif only_warns or is_resumed:
                parallel.warn(comm, fault)
            else:
                raise InputError(fault, "join")
    source_of(domain, source)
    return domain


def is_resuming_old(reuse: str | os.PathLike[str] | None, comm: Comm) -> bool:
    """Whether the run in that folder began in an earlier release. Collective."""
    return bool(reuse) and parallel.from_root(comm, lambda: is_migrated(reuse or ""))


def _raster(source: Source, path: Path, has_grains: bool, field: str | None) -> Map | None:
    if path.suffix.lower() in RASTERS:
        return ids.read(source, path, field, "file")
    may_be_grid = has_grains and path.suffix.lower() in (".vti", ".vtr", ".vtk")
    if may_be_grid and isinstance(source.read(path, "file"), Grid):
        with contextlib.suppress(InputError):  # it may lack ids
            return ids.read(source, path, field, "file")
    return None


def _grains(
    source: Source, path: Path, field: str | None, parting: Parting | None
) -> Grained | None:
    with contextlib.suppress(InputError):  # the initial data will say why, or settle it
        return placing.grains_in(source, path, field, parting, "file") if parting else None
    return None


def _glued(apart: Domain, glued: Domain, name: str) -> tuple[Domain, str]:
    """The domain to go on with, and what is wrong with it."""
    before, after = (size_of(domain)["cells"] for domain in (apart, glued))
    if after > _KEPT * before:
        return glued, fault_of(glued, name, None)
    return apart, (
        f"{name} is not joined, and gluing its bodies would leave {after} of its {before} cells, "
        "as it undoes commands such as Transfinite and RefineMesh. Put BooleanFragments before "
        "those in the script, or set join = false in [mesh] if the gaps are meant"
    )
