"""The values of a user's DOLFINx function at the unknowns."""

from typing import Any

import dolfinx
import numpy as np

from ..errors import InputError
from ..runtime import lifetime, parallel
from .building import cell_nodes
from .discretisation import Discretisation
from .locating import INSIDE, locate
from .rounding import bulge

_MARGIN = 1e-2  # of the domain's extent: how far a function is continued beyond its cells


def nodal_values(function: Any, discretisation: Discretisation, key: str) -> np.ndarray:
    """Of a `Function`, or the one value of a `Constant`. Only an adaptive mesh takes another's."""
    if isinstance(function, dolfinx.fem.Constant):
        return _number(function, key)
    is_elsewhere = function.function_space.mesh is not discretisation.domain.mesh
    if is_elsewhere and discretisation.is_refined:
        return values_of(function, discretisation, key)
    nodal = _interpolated(function, dolfinx.fem.Function(discretisation.space), key)
    return nodal.x.array[discretisation.numbering.dofs]


def cell_values(function: Any, discretisation: Discretisation, key: str) -> np.ndarray:
    """Like `nodal_values`, at the midpoints of the cells. Collective."""
    if isinstance(function, dolfinx.fem.Constant):
        return _number(function, key)
    if discretisation.is_refined and function.function_space.mesh is not discretisation.domain.mesh:
        _require_scalar(function, key)
        return _at_points(function, discretisation, discretisation.midpoints())
    count = discretisation.cell_count
    cellwise = _interpolated(function, discretisation.cellwise(np.zeros(count)), key)
    return cellwise.x.array[cellwise.function_space.dofmap.list[:count, 0]]


def _number(constant: dolfinx.fem.Constant, key: str) -> np.ndarray:
    if constant.ufl_shape != ():
        raise InputError("the constant must be a scalar", key)
    return np.array(constant.value, dtype=np.float64)


def _interpolated(
    function: dolfinx.fem.Function, target: dolfinx.fem.Function, key: str
) -> dolfinx.fem.Function:
    if function.function_space.mesh is not target.function_space.mesh:
        raise InputError("the function must be on the mesh of the simulation", key)
    _require_scalar(function, key)
    target.interpolate(function)
    return target


def values_of(
    function: dolfinx.fem.Function, discretisation: Discretisation, key: str
) -> np.ndarray:
    """The function may live on another mesh. Points that it does not cover get NaN. Collective."""
    source, mesh = function.function_space, discretisation.domain.mesh
    if source.mesh is mesh:
        return nodal_values(function, discretisation, key)
    _require_scalar(function, key)
    return _at_points(function, discretisation, discretisation.numbering.coordinates().T)


def _at_points(
    function: dolfinx.fem.Function, discretisation: Discretisation, x: np.ndarray
) -> np.ndarray:
    low, high = parallel.extent(discretisation.comm, discretisation.domain.mesh.geometry.x)
    margin = _MARGIN * (high - low).max()
    values = _gathered(function, x, margin)
    is_missed = np.isnan(values)
    if parallel.total(discretisation.comm, bool(is_missed.any())):
        values[is_missed] = _gathered(function, x[is_missed], _bulge(function.function_space.mesh))
    return values


def _bulge(mesh: dolfinx.mesh.Mesh) -> float:
    """Of a mesh of straight simplices. Collective."""
    comm, geometry = lifetime.comm_of(mesh), mesh.geometry
    if geometry.dofmaps[0].shape[1] != mesh.topology.dim + 1:
        return 0.0
    nodes = cell_nodes(mesh)
    parts = comm.gather((geometry.input_global_indices[nodes], geometry.x[nodes]))

    def of_whole() -> float:
        ids, corners = map(np.concatenate, zip(*parts or (), strict=True))
        _, first, cells = np.unique(ids, return_index=True, return_inverse=True)
        return bulge(corners.reshape(-1, 3)[first], cells.reshape(ids.shape))

    return parallel.from_root(comm, of_whole)


def _gathered(function: dolfinx.fem.Function, x: np.ndarray, margin: float) -> np.ndarray:
    source = function.function_space
    comm = lifetime.comm_of(source.mesh)
    # Each rank is asked for the points in the box around its part of the other mesh.
    boxes = comm.allgather(_box(source.mesh.geometry.x, margin))
    asked = [np.flatnonzero(_is_within(x, *box)) for box in boxes]
    questions = comm.alltoall([x[rows] for rows in asked])
    with parallel.together(comm):
        answers = _evaluate(function, np.concatenate(questions), margin)
    replies = comm.alltoall(np.split(answers, np.cumsum([*map(len, questions)])[:-1]))
    best = np.full((len(x), 2), [np.inf, np.nan])
    for rows, reply in zip(asked, replies, strict=True):
        is_nearer = reply[:, 0] < best[rows, 0]
        best[rows[is_nearer]] = reply[is_nearer]
    return best[:, 1].copy()


def _evaluate(function: dolfinx.fem.Function, x: np.ndarray, margin: float) -> np.ndarray:
    """For each point, its distance from this rank's cells and the value, or infinity and NaN."""
    mesh = function.function_space.mesh
    points, nodes, pieces = mesh.geometry.x, mesh.geometry.dofmaps[0], _simplices_of_a_cell(mesh)
    found = locate(points, nodes[:, pieces].reshape(-1, pieces.shape[1]), x)
    cells = (found.cells // len(pieces)).astype(np.int32)
    covered = _is_within(x, *_box(points[nodes[cells]], margin))
    if len(pieces) == 1:  # a straight cell, from which a line would soon leave the function's range
        moved = (found.weights[..., None] * points[nodes[cells][:, pieces[0]]]).sum(axis=1)
        x = np.where((found.gaps > INSIDE * found.sizes)[:, None], moved, x)
    answers = np.full((len(x), 2), [np.inf, np.nan])
    if covered.any():
        answers[covered, 0] = found.gaps[covered]
        answers[covered, 1] = function.eval(x[covered], cells[covered]).ravel()
    return answers


def _simplices_of_a_cell(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """Simplices between the nodes of a cell of any shape and order, which together fill it."""
    from scipy.spatial import Delaunay

    nodes = mesh.ufl_domain().ufl_coordinate_element().basix_element.points
    if nodes.shape[1] == 1:
        return np.lib.stride_tricks.sliding_window_view(nodes[:, 0].argsort(), 2)
    pieces = Delaunay(nodes).simplices
    return pieces[np.abs(np.linalg.det(nodes[pieces[:, 1:]] - nodes[pieces[:, :1]])) > 1e-9]


def _box(points: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    low, high = points.min(axis=-2, initial=np.inf), points.max(axis=-2, initial=-np.inf)
    return low - margin, high + margin


def _is_within(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return ((low <= x) & (x <= high)).all(axis=1)


def _require_scalar(function: dolfinx.fem.Function, key: str) -> None:
    if function.ufl_shape != () or function.x.array.dtype != np.float64:
        raise InputError("the function must be a real scalar field, in float64", key)
