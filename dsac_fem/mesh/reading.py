"""Domains from meshes and geometries in files."""

import dataclasses
import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from ..errors import InputError
from ..readers import isolation
from ..readers.meshes import choosing, cleaning, welding, xdmf
from ..readers.meshes.data import FileMesh, SimplexMesh
from ..readers.meshes.simplices import flat_cells_message
from ..runtime import parallel, text
from ..runtime.parallel import Comm
from . import stored
from .building import cell_nodes, create_mesh, tags_by_vertices
from .domain import Domain, FileDomain, Generated, ListedFacets

_SLICES_FROM = 100_000  # cells; a smaller XDMF file gets the full cleaning on one rank


def read(
    path: Path,
    size: float | None,
    scale: float,
    periodic: Sequence[str],
    join: bool | None,
    reuse: Path | None,
    comm: Comm,
    is_snapshot: bool,
    load_mesh: Callable[..., SimplexMesh],
    glues: bool = False,
) -> Domain:
    """With the arguments of `read_mesh`. A snapshot of ours keeps its periodic sides."""
    parallel.on_root(comm, lambda: isolation.require_file(path, "file"))
    is_geometry, size = path.suffix.lower() in choosing.GEOMETRIES, size and size / scale
    if size is not None and not is_geometry:
        raise InputError(
            f"cannot apply to {path.name}, which is a mesh already; leave it out, give the "
            "geometry instead, or have [refine] make the cells smaller",
            "size",
        )
    if path.suffix.lower() in choosing.XDMF and not join:
        layout = parallel.from_root(comm, lambda: xdmf.layout(path))
        if layout and layout.is_simplicial and layout.cells.shape[0] >= _SLICES_FROM:
            return _read_in_slices(layout, scale, periodic, comm)

    recipe = parallel.from_root(comm, lambda: _recipe(path, size, join)) if is_geometry else ""

    def load() -> SimplexMesh:
        kept = stored.find(reuse, recipe) if reuse is not None and is_geometry else None
        mesh = kept or load_mesh(path, size=size, join=join, glues=glues)
        if reuse is not None and join is None and path.suffix.lower() in welding.UNSHARED:
            return _as_it_was_run(mesh, path, reuse)
        if is_snapshot and "unknown" in mesh.fields:
            _, firsts, places = np.unique(mesh.fields["unknown"], True, True)
            mesh.pairs = np.column_stack([np.arange(len(places)), firsts[places]])
            mesh.pairs = mesh.pairs[mesh.pairs[:, 0] != mesh.pairs[:, 1]]
        return mesh

    arrays = parallel.on_root(comm, load)
    outline = comm.bcast(arrays and _without_rows(arrays))
    if outline.notes:
        parallel.note(comm, f"{path.name}: {'; '.join(outline.notes)}")
    mine = arrays or outline
    mesh = create_mesh(comm, scale * mine.points, mine.cells)
    return FileDomain(mesh, mine, periodic, Generated(recipe, arrays) if is_geometry else None)


def _as_it_was_run(welded: SimplexMesh, path: Path, folder: Path) -> SimplexMesh:
    """A run that began on the file with its cracks open goes on with them."""
    vertices = stored.vertices(folder)
    if vertices is not None and vertices > len(welded.points):
        apart = isolation.load(path, join=False)
        if len(apart.points) == vertices:
            apart.notes.append(f"not welded, because the run in {folder} began that way")
            return apart
    return welded


def _recipe(path: Path, size: float | None, join: bool | None) -> str:
    content = text.decode(path.read_bytes())
    return hashlib.sha256(f"{size!r}{' joined' if join else ''}\n{content}".encode()).hexdigest()


def _without_rows(mesh: SimplexMesh) -> SimplexMesh:
    boundaries = {name: rows[:0] for name, rows in mesh.boundaries.items()}
    mesh = dataclasses.replace(mesh, regions={name: at[:0] for name, at in mesh.regions.items()})
    nothing: dict[str, Any] = {"fields": {}, "cell_fields": {}, "parents": None}
    return dataclasses.replace(
        mesh, points=mesh.points[:0], cells=mesh.cells[:0], boundaries=boundaries, **nothing
    )


def _read_in_slices(
    layout: xdmf.Layout, scale: float, periodic: Sequence[str], comm: Comm
) -> Domain:
    """No rank ever holds the whole mesh."""
    dimension = layout.cells.shape[1] - 1
    with parallel.together(comm):
        points = scale * cleaning.in_three_coordinates(layout.points.read(comm.rank, comm.size))
        cells = layout.cells.read(comm.rank, comm.size).astype(np.int64)
        if (
            cells.min() < 0
            or cells.max() >= layout.points.shape[0]
            or not np.isfinite(points).all()
        ):
            raise InputError("a cell refers to a node that is missing or not finite", "file")
        marked = FileMesh(points, [], layout.marked(dimension - 1) if comm.rank == 0 else [])
        facets = cleaning.named_facets(marked, points, dimension)
    kept = cleaning.needed_coordinates(*parallel.extent(comm, points), dimension)
    mesh: dolfinx.mesh.Mesh = create_mesh(comm, points[:, :kept], cells)
    with parallel.together(comm):
        if problem := flat_cells_message(mesh.geometry.x, cell_nodes(mesh)):
            raise InputError(problem, "file")
    nothing = np.empty((0, dimension), np.int64)
    names = comm.bcast(list(facets))
    boundaries = {name: ListedFacets(facets.get(name, nothing)) for name in names}
    return Domain(mesh, boundaries, periodic, regions=_regions_in_slices(layout, mesh, comm))


def _regions_in_slices(
    layout: xdmf.Layout, mesh: dolfinx.mesh.Mesh, comm: Comm
) -> dict[str, np.ndarray]:
    dimension = mesh.topology.dim
    regions: dict[str, np.ndarray] = {}
    for tag in layout.tags:  # one at a time, because their groups may overlap
        with parallel.together(comm):
            blocks = dataclasses.replace(layout, tags=[tag]).marked(dimension, comm.rank, comm.size)
        numbers = [int(block.groups[0]) for block in blocks]
        if not (everywhere := sorted(set(comm.allreduce(numbers)))):
            continue
        rows = np.concatenate([cell_nodes(mesh)[:0], *(block.nodes for block in blocks)])
        values = np.repeat(numbers, [len(block.nodes) for block in blocks] or 0)
        tags = tags_by_vertices(mesh, rows, values)
        if comm.allreduce(len(tags.indices)) < comm.allreduce(len(rows)):
            raise InputError("the file tags cells that are not in its mesh, or twice", "file")
        for number in everywhere:
            regions[str(number)] = np.append(regions.get(str(number), []), tags.find(number))
    return {name: cells.astype(np.int32) for name, cells in regions.items()}
