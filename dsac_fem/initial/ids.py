"""The map of grains in whatever a file holds."""

import dataclasses
import re
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..analysis.appearance import appearance_of
from ..analysis.run import Run, has_grains
from ..crystals.orientations import Orientations
from ..errors import InputError
from ..mesh.labelled import Simplices
from ..readers import formats
from ..readers.images import Picture
from ..readers.maps.map import VOID, Map, Raster, as_labels, without_zeros
from ..readers.meshes.cleaning import in_three_coordinates
from ..readers.meshes.data import SimplexMesh, own_fields
from ..readers.meshes.grids import Grid
from . import groups, labelled_images
from .sources import Source, is_result, later_time

# The names of fields with ids, the likeliest first.
_USUAL = r"(unique_)?grains?(_?ids?)?", r"feature_?ids?", r"material(_?ids?)?", "spins?"


def read(source: Source, path: Path, field: str | None, key: str) -> Map:
    data = source.read(path, key, field, is_data=True)
    if field and isinstance(data, Map | Picture) and path.suffix.lower() not in formats.OF_SEVERAL:
        raise InputError(f"does not apply to {path}, which holds one map", "initial.field")
    with formats.named(path, key):
        if isinstance(data, Picture):
            return labelled_images.of_picture(data, source.is_old)
        if isinstance(data, Map):
            return data
        if is_result(path):
            return _of_run(Run(path), data, field)
        return _of_grid(data, field) if isinstance(data, Grid) else _of_mesh(data, field)


def _of_run(run: Run, mesh: SimplexMesh, field: str | None) -> Map:
    if not (field or has_grains(run)):
        raise ValueError("it holds a run of one phase field, and no grains")
    reached = later_time(run.folder)
    doubts = (f"it got to t = {reached:g}, but its last snapshot is older",) if reached else ()
    return dataclasses.replace(_of_mesh(mesh, field), **appearance_of(run)._asdict(), doubts=doubts)


def _of_mesh(mesh: SimplexMesh, field: str | None) -> Map:
    """A field with a usual name comes before the groups of cells, and those before any other."""
    names, points = [*mesh.fields, *mesh.cell_fields], in_three_coordinates(mesh.points)
    is_grouped = (len(mesh.regions) > 1 and not _usual(names)) or not own_fields(names)
    if mesh.regions and is_grouped and not field:
        cells = len(mesh.cells), lambda: points[mesh.cells].mean(axis=1)
        labels = groups.labels(mesh.regions, mesh.region_aliases, *cells, MPI.COMM_SELF)
        return Map(Simplices(points, mesh.cells), labels, orientations=mesh.orientations)
    if (name := _chosen(names, field)) not in mesh.fields:
        return Map(Simplices(points, mesh.cells), as_labels(mesh.cell_fields[name]))
    phi = mesh.fields["phi"] if name == "grain" and "phi" in mesh.fields else np.ones(len(points))
    return Map(Simplices.of_snapshot(points, mesh.cells, phi), as_labels(mesh.fields[name]))


def _of_grid(grid: Grid, field: str | None) -> Map:
    """An id at a point holds halfway to the next."""
    name = _chosen([*grid.cell_fields, *grid.fields], field)
    counts, is_on_cells = [len(along) - 1 for along in grid.planes], name in grid.cell_fields
    while len(counts) > 1 and counts[-1] <= (len(counts) == 3 and is_on_cells):
        counts.pop()  # one layer is flat
    if not all(counts):
        raise ValueError("a flat grid must lie in x and y")
    planes, values = grid.planes[: len(counts)], (grid.fields | grid.cell_fields)[name]
    if not is_on_cells:
        planes = [np.r_[along[0], (along[1:] + along[:-1]) / 2, along[-1]] for along in planes]
    is_exaca = name == "GrainID" and not is_on_cells
    if is_exaca:  # its nucleated grains have negative ids, which here go on after the others
        values = np.where(values < 0, max(values.max(), 0) - values, values)
    raster = Raster(planes, counts)
    labels = as_labels(values).reshape(raster.shape)
    if name == "material" and "grain" in grid.others:
        return _as_exported(raster, labels, grid.others)
    if is_exaca or name.lower() == "materialid":  # the second is Neper's
        labels[labels == 0] = VOID
    return Map(raster, without_zeros(labels) if name.lower() == "featureids" else labels)


def _as_exported(raster: Raster, materials: np.ndarray, rows: dict[str, np.ndarray]) -> Map:
    """`export` lists a grain for each material but the void."""
    groups = dict(own.split() for own in rows.get("symmetry", ()))
    found = Orientations.from_table(rows, groups) if "phi1" in rows else None
    unit = str(rows["unit"][0]) if "unit" in rows else None
    return Map(raster, np.append(rows["grain"], VOID)[materials], orientations=found, unit=unit)


def _usual(names: list[str]) -> str | None:
    return next((n for usual in _USUAL for n in names if re.fullmatch(usual, n, re.I)), None)


def _chosen(names: list[str], field: str | None) -> str:
    own = own_fields(names)
    name = field or _usual(names) or (own[0] if len(own) == 1 else "grain")
    if name not in names:
        raise ValueError(
            f"it has no field '{name}' with the ids of grains; name one in `field`, or give other "
            f"initial data, such as `voronoi`. Its fields: {', '.join(names) or 'none'}"
        )
    return name
