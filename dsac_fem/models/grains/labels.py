"""From any initial data to the share of each grain in the cells around each node."""

import itertools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...analysis.appearance import Appearance
from ...errors import InputError, RunError, brief, place
from ...formula.formula import Formula
from ...formula.functions import SpaceTimeFunction
from ...formula.graph import Node
from ...initial import groups, placing
from ...initial.kinds import FromFile
from ...initial.segmentation import with_groups
from ...initial.sources import source_of
from ...mesh.building import cell_nodes
from ...mesh.discretisation import Discretisation
from ...mesh.domain import Domain, region_aliases
from ...mesh.halo import collected
from ...mesh.ragged import Ragged
from ...readers import formats
from ...readers.maps.map import MOST_ID
from ...readers.meshes.choosing import GEOMETRIES
from ...runtime import arguments, lifetime, parallel
from .fractions import summed
from .settings import Terms
from .texture import random_orientations
from .voronoi import Voronoi, nearest_seed

_KEY = "initial"
_CHUNK = 100_000  # cells
# The samples in a cell that a boundary crosses, by its dimension: the order of their lattice, and
# how far it keeps from the sides. No sample lies on a round share of the cell.
_LATTICES = {1: (15, 0.4917), 2: (4, 0.3719), 3: (1, 0.3011)}


class Labels(NamedTuple):
    """Ids that are known at any rows of points, or else for each of this rank's cells.

    Attributes:
        ids: Of all grains, if the data has some that the mesh may miss.
        has_cells: Whether the data has cells of its own, on whose sides the vertices may lie.
        reassigned: How many pixels of a map went to their neighbours.
    """

    at: Callable[[np.ndarray], np.ndarray] | None = None
    of_cells: np.ndarray | None = None
    ids: np.ndarray = np.empty(0, np.int64)
    has_cells: bool = False
    appearance: Appearance = Appearance()
    reassigned: int = 0


def labels_of(initial: Any, discretisation: Discretisation, terms: Terms) -> Labels:
    """Collective."""
    if isinstance(initial, Voronoi):
        ids, is_oriented = np.arange(initial.count) + 1, terms.symmetry or terms.needs_orientations
        seen = Appearance(random_orientations(ids, initial.seed) if is_oriented else None)
        return Labels(nearest_seed(initial, discretisation), ids=ids, appearance=seen)
    if initial is None:
        initial = own_file(discretisation.coarsest) or "region"
    if isinstance(initial, str) and arguments.keyword(initial, "region") == "region":
        return _groups(discretisation, terms.symmetry)
    if isinstance(initial, os.PathLike | FromFile):
        file = initial if isinstance(initial, FromFile) else FromFile(initial)
        placed = placing.of_file(file, discretisation, terms.symmetry)
        return Labels(**placed._asdict(), has_cells=True)
    if isinstance(initial, np.ndarray) and initial.ndim:
        return Labels(**placing.of_array(initial, discretisation)._asdict(), has_cells=True)
    if callable(initial) and not hasattr(initial, "ufl_shape"):
        function = SpaceTimeFunction.of_position(initial, _KEY)
    elif isinstance(initial, str | Formula | int | float):
        function = SpaceTimeFunction.of(initial, _KEY, None, "xyz")
    else:
        raise InputError(
            "grains start from Voronoi(...), FromFile(...), an array, a formula or function for "
            f'the id, or "region"; not from {brief(initial)}',
            _KEY,
        )
    return Labels(lambda points: _ids(function, points))


def formula_of_ids(initial: Any) -> Node | None:
    """The graph of the initial data, if that is a formula."""
    if not isinstance(initial, str | Formula) or arguments.keyword(initial, "region") == "region":
        return None
    return SpaceTimeFunction.of(initial, _KEY, None, "xyz").node


def shares(labels: Labels, discretisation: Discretisation) -> tuple[np.ndarray, Ragged]:
    """The ids, and each node's grains with their shares of its basis function. Collective."""
    numbering, comm = discretisation.numbering, discretisation.comm
    volumes = np.einsum("ck->c", discretisation.shapes.shares)
    discretisation.forget_shapes()
    with parallel.together(comm):
        dofs, found, weights = _entries(labels, discretisation, volumes)
    ids = np.unique(np.concatenate([labels.ids, *comm.allgather(np.unique(found))]))
    nodes, grains, weights = collected(
        numbering, numbering.unknowns[dofs], np.searchsorted(ids, found), weights
    )
    totals = np.bincount(nodes, weights, numbering.size)
    return ids, summed(numbering.size, len(ids), nodes, grains, weights / totals[nodes])


def _entries(
    labels: Labels, discretisation: Discretisation, measures: np.ndarray
) -> list[np.ndarray]:
    """Degrees of freedom, ids and weights. Only cells whose corners differ are sampled."""
    mesh, x = discretisation.domain.mesh, discretisation.domain.mesh.geometry.x
    corners, nodes = discretisation.space.dofmap.list[: discretisation.cell_count], cell_nodes(mesh)
    count, size = corners.shape[1], len(discretisation.numbering.nodes)
    if labels.at is None:
        assert labels.of_cells is not None
        at_dofs, hats = np.zeros(size, np.int64), np.full((1, count), 1 / count)
        at_dofs[corners] = labels.of_cells[:, None]
    else:
        at_dofs, hats = labels.at(x[discretisation.numbering.nodes]), _lattice(count)
    plain, parts = np.zeros(size), []
    for start in range(0, len(corners), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        dofs, vertices, volumes = corners[chunk], nodes[chunk], measures[chunk]
        at_corners = at_dofs.take(dofs.T)
        own = at_corners[0] if labels.of_cells is None else labels.of_cells[chunk]
        if labels.has_cells and labels.at:
            own = labels.at(x[vertices].mean(axis=1))
        is_cut = (at_corners != own).any(axis=0)
        np.add.at(plain, dofs.ravel(), (volumes * ~is_cut / count).repeat(count))
        found, dofs, volumes = own[is_cut, None], dofs[is_cut], volumes[is_cut]
        if labels.at is not None and is_cut.any():
            points = hats @ x.take(vertices[is_cut], axis=0)
            found = labels.at(points.reshape(-1, 3)).reshape(len(dofs), -1)
        while (is_left := (found >= 0).any(axis=1)).any():  # one grain of each cell at a time
            found, dofs, volumes = found[is_left], dofs[is_left], volumes[is_left]
            is_taken = found == (grain := found.max(axis=1, keepdims=True))
            weights = volumes[:, None] * (is_taken @ hats) / len(hats)
            parts.append((dofs.ravel(), grain.repeat(count), weights.ravel()))
            found = np.where(is_taken, -1, found)
    used = np.flatnonzero(plain)
    return [*map(np.concatenate, zip((used, at_dofs[used], plain[used]), *parts, strict=True))]


def _lattice(corners: int) -> np.ndarray:
    """Barycentric coordinates, which are the same for any order of the corners."""
    order, margin = _LATTICES[corners - 1]
    steps = [k for k in itertools.product(range(order + 1), repeat=corners) if sum(k) == order]
    return (np.array(steps) + margin) / (order + corners * margin)


def _ids(function: SpaceTimeFunction, points: np.ndarray) -> np.ndarray:
    try:
        values = function.at(np.ascontiguousarray(points.T))(0.0)
    except RunError as error:
        raise InputError(str(error)) from error
    ids = np.rint(values)
    if (is_bad := ~((np.abs(values - ids) < 1e-9) & (ids >= 0) & (ids <= MOST_ID))).any():
        raise InputError(
            f"is {values[is_bad][0]:g} at {place(points[is_bad][0])}, and the id of a grain must "
            "be a whole number from 0 on",
            _KEY,
        )
    return ids.astype(np.int64)


def own_file(domain: Domain) -> FromFile | None:
    """That of the mesh, unless only its groups of cells can be the grains."""
    source = source_of(domain)
    if source.path is None or source.path.suffix.lower() in GEOMETRIES:
        return None
    if domain.regions and not lifetime.comm_of(domain.mesh).bcast(source.has_fields):
        return None
    return FromFile(source.path, scale=source.scale)


def _groups(discretisation: Discretisation, symmetry: str | None) -> Labels:
    domain, comm, coarsest = discretisation.domain, discretisation.comm, discretisation.coarsest
    if not domain.regions:
        raise InputError(
            "is missing: give Voronoi seeds, a formula for the id, a file, or a mesh with a group "
            "of cells for each grain",
            _KEY,
        )
    members, source = {name: domain.cells(name) for name in domain.regions}, source_of(coarsest)
    count, aliases = discretisation.cell_count, region_aliases(coarsest)
    found = groups.labels(members, aliases, count, discretisation.midpoints, comm)

    with formats.named(source.path or Path(), "file"):
        given = (own := comm.bcast(source.orientations)) and with_groups(own, symmetry)
    return Labels(of_cells=found, appearance=Appearance(given))
