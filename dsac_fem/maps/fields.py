"""Ids in a field or in the groups of any mesh file, VTK's grids of voxels among them."""

import contextlib
import re
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..errors import InputError
from ..initial import cell_field, mesh_file
from ..mesh.files import isolation
from ..mesh.files.cleaning import in_three_coordinates
from ..mesh.files.data import SimplexMesh
from ..mesh.files.formats import GEOMETRIES
from . import groups, neper
from .map import VOID, Map, Raster, Simplices, as_labels, without_zeros

_USUAL = r"grains?(_?ids?)?", r"feature_?ids?", r"material(_?ids?)?"  # the likeliest first


def read(path: Path, field: str | None) -> Map:
    """A field with a usual name comes before the groups of cells, and those before any other."""
    if cell_field.is_grid(path):
        data = cell_field.load(path)
        if planes := cell_field.planes_of(data):
            return _of_grid(data, planes, field)
    mesh, data = isolation.load(path), None
    has_groups = len(mesh.regions) > 1 and not field
    is_found = (field or _usual([*mesh.fields])) in mesh.fields
    if not is_found and may_have_fields(path):
        with contextlib.suppress(InputError):  # the groups may be what is wanted
            data = cell_field.load(path)
    on_cells = cell_field.scalars(data.cell_data) if data is not None else []
    names, points = [*mesh.fields, *on_cells], in_three_coordinates(mesh.points)
    if (has_groups and not _usual(names)) or (
        mesh.regions and not (field or mesh_file.own_fields(names))
    ):
        return _of_groups(mesh, points, path)
    if (name := _chosen(names, field)) in on_cells:
        cells = cell_field.cells(data, name, 1.0)
        return Map(Simplices(cells.points, cells.simplices), as_labels(cells.of_simplices))
    # In our own snapshots, Σ η² = (1 + tanh²(2 d / width)) / 2 at the distance d from a boundary.
    phi = mesh.fields.get("phi") if name == "grain" else None
    reaches = np.ones(len(points)) if phi is None else np.sqrt((2 * phi - 1).clip(1e-4, 1))
    return Map(Simplices(points, mesh.cells, reaches), as_labels(mesh.fields[name]))


def may_have_fields(path: Path) -> bool:
    if (ending := path.suffix.lower()) == ".msh":
        return bool(re.search(rb"\$(Element|Node)Data", path.read_bytes()))
    return ending != ".inp" and ending not in GEOMETRIES


def _of_groups(mesh: SimplexMesh, points: np.ndarray, path: Path) -> Map:
    cells = len(mesh.cells), lambda: points[mesh.cells].mean(axis=1)
    labels = groups.labels(mesh.regions, mesh.region_aliases, *cells, MPI.COMM_SELF)
    return Map(Simplices(points, mesh.cells), labels, orientations=neper.orientations(path))


def _of_grid(data: Any, planes: list[np.ndarray], field: str | None) -> Map:
    """An id at a point holds halfway to the next."""
    on_cells = cell_field.scalars(data.cell_data)
    name = _chosen([*on_cells, *cell_field.scalars(data.point_data)], field)
    counts = [len(along) - 1 for along in planes]
    while len(counts) > 1 and counts[-1] <= (len(counts) == 3 and name in on_cells):
        counts.pop()  # one layer is flat
    if not all(counts):
        raise ValueError("a flat grid must lie in x and y")
    planes = planes[: len(counts)]
    if name not in on_cells:
        planes = [np.r_[along[0], (along[1:] + along[:-1]) / 2, along[-1]] for along in planes]
    raster = Raster(planes, counts)
    values = np.asarray((data.cell_data if name in on_cells else data.point_data)[name])
    labels = as_labels(values).reshape(raster.shape)
    if name.lower() == "materialid":  # Neper's
        labels[labels == 0] = VOID
    return Map(raster, without_zeros(labels) if name.lower() == "featureids" else labels)


def _usual(names: list[str]) -> str | None:
    return next((n for usual in _USUAL for n in names if re.fullmatch(usual, n, re.I)), None)


def _chosen(names: list[str], field: str | None) -> str:
    own = mesh_file.own_fields(names)
    name = field or _usual(names) or (own[0] if len(own) == 1 else "grain")
    if name not in names:
        raise ValueError(
            f"it has no field '{name}' with the ids of grains; name one in `field`, or give other "
            f"initial data, such as `voronoi`. Its fields: {', '.join(names) or 'none'}"
        )
    return name
