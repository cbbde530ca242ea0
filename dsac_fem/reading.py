"""The public `read_mesh`, for meshes, geometries, maps and result folders."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from .errors import InputError
from .initial import cell_field, mesh_file
from .maps import formats
from .maps.map import Map, Raster
from .maps.meshing import SOURCES, Source, fitted
from .mesh import reading
from .mesh.domain import Domain
from .runtime import arguments, parallel
from .runtime.parallel import Comm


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
    """Read a mesh, or mesh a geometry. A .geo is a script that gmsh runs, so it must be trusted.

    Args:
        file: A mesh in a format of gmsh or meshio, a .geo, STEP, IGES or BREP geometry, or a result
            folder. A map of grains or an image gives the box that fits it, a cell to a pixel.
        size: The largest cell size when meshing a geometry or a map, after scaling.
        scale: A factor on all coordinates, such as 1e-9 for a file in nanometres.
        periodic: Axes whose two outermost sides are joined, beside the file's own periodic pairs.
        join: True welds coincident vertices, and glues CAD bodies that touch or overlap. False
            says that cracks are meant. By default they get a warning, and only STL is welded.
        reuse: A result folder. If its run meshed this same geometry, that very mesh is taken.
            If it ran on this STL file unwelded, the file stays so.
        comm: The ranks that share the mesh.
    """
    return domain_of(Path(file), size, scale, periodic, join, reuse, comm)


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
) -> Domain:
    """With grains, VTK's grids are maps. Otherwise they are meshes, whose materials are regions.

    `field` names the ids, in a map that holds several.
    """
    scale = arguments.positive(scale, "scale")
    size = None if size is None else arguments.positive(size, "size")
    join = None if join is None else arguments.flag(join, "join")
    found = parallel.on_root(comm, lambda: _raster(path, has_grains, field))
    if comm.bcast(found is not None):
        domain = fitted(found, size, scale, periodic, comm)
    else:
        is_folder = comm.bcast(os.path.isdir(path) and formats.is_result(path))
        file = parallel.from_root(comm, lambda: mesh_file.last_file(path)) if is_folder else path
        folder = None if reuse is None else Path(reuse)
        domain = reading.read(file, size, scale, periodic, join, folder, comm, is_folder)
        reading.warn_of_seams(domain, file, join, comm)
    SOURCES[domain] = Source(path.absolute(), scale, field, found)
    return domain


def _raster(path: Path, has_grains: bool, field: str | None) -> Map | None:
    if path.suffix.lower() in formats.RASTERS:
        return formats.read(path, field, "file")
    with contextlib.suppress(InputError, OSError):  # it may lack ids, or be no file
        if has_grains and cell_field.is_grid(path):
            found = formats.read(path, field, "file")
            return found if isinstance(found.sites, Raster) else None
    return None
