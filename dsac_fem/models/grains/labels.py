"""From any initial data to the share of each grain in the cells around each node."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, RunError, brief, place
from ...formula.formula import Formula
from ...formula.functions import SpaceTimeFunction
from ...mesh.building import cell_nodes
from ...mesh.discretisation import Discretisation
from ...mesh.domain import physical_numbers
from ...mesh.files.simplices import measures
from ...mesh.halo import collected
from ...runtime import arguments, parallel
from .supports import Supports
from .table import MOST_ID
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
    """

    at: Callable[[np.ndarray], np.ndarray] | None = None
    of_cells: np.ndarray | None = None
    ids: np.ndarray = np.empty(0, np.int64)


def labels_of(initial: Any, discretisation: Discretisation) -> Labels:
    """Collective."""
    if isinstance(initial, Voronoi):
        return Labels(nearest_seed(initial, discretisation), ids=np.arange(initial.count) + 1)
    if initial is None or (
        isinstance(initial, str) and arguments.keyword(initial, "region") == "region"
    ):
        return Labels(of_cells=_groups(discretisation))
    if callable(initial) and not hasattr(initial, "ufl_shape"):
        function = SpaceTimeFunction.of_position(initial, _KEY)
    elif isinstance(initial, str | Formula | int | float):
        function = SpaceTimeFunction.of(initial, _KEY, None, "xyz")
    else:
        raise InputError(
            f'grains start from Voronoi(...), a formula or function for the id, or "region"; '
            f"not from {brief(initial)}",
            _KEY,
        )
    return Labels(lambda points: _ids(function, points))


def shares(labels: Labels, discretisation: Discretisation) -> Supports:
    """The share of each node's basis function that lies in each grain. Collective."""
    numbering, comm = discretisation.numbering, discretisation.comm
    with parallel.together(comm):
        dofs, found, weights = _entries(labels, discretisation)
    ids = np.unique(np.concatenate([labels.ids, *comm.allgather(np.unique(found))]))
    nodes, grains, weights = collected(
        numbering, numbering.unknowns[dofs], np.searchsorted(ids, found), weights
    )
    totals = np.bincount(nodes, weights, numbering.size)
    return Supports.summed(ids, numbering.size, nodes, grains, weights / totals[nodes])


def _entries(labels: Labels, discretisation: Discretisation) -> list[np.ndarray]:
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
        dofs, points = corners[chunk], x[nodes[chunk]]
        volumes = measures(points)
        own = at_dofs[dofs[:, :1]] if labels.of_cells is None else labels.of_cells[chunk, None]
        is_cut = (at_dofs[dofs] != own).any(axis=1)
        np.add.at(plain, dofs[~is_cut], volumes[~is_cut, None] / count)
        found, dofs, volumes = own[is_cut], dofs[is_cut], volumes[is_cut]
        if labels.at is not None and is_cut.any():
            found = labels.at((hats @ points[is_cut]).reshape(-1, 3)).reshape(len(dofs), -1)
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


def _groups(discretisation: Discretisation) -> np.ndarray:
    """A group's id is its number in the mesh file. If some have none, they count from 1."""
    domain, numbers = discretisation.domain, physical_numbers(discretisation.coarsest)
    if not domain.regions:
        raise InputError(
            "is missing: give Voronoi seeds, a formula for the id, or a mesh with a group of cells "
            "for each grain",
            _KEY,
        )
    if len(set(numbers.values())) < len(domain.regions):
        numbers = {name: number for number, name in enumerate(domain.regions, 1)}
    members = {name: domain.cells(name) for name in domain.regions}
    found = np.full(discretisation.cell_count, -1, np.int64)
    with parallel.together(discretisation.comm):
        for name, cells in members.items():
            if (taken := found[cells].max(initial=-1)) >= 0:
                other = next(k for k, number in numbers.items() if number == taken)
                problem = f"the groups {other} and {name} share cells, so they cannot be grains"
                raise InputError(problem, _KEY)
            found[cells] = numbers[name]
        if (found < 0).any():
            where = place(discretisation.midpoints()[found.argmin()])
            raise InputError(f"the cell at {where} is in no group, so it has no grain", _KEY)
    return found
