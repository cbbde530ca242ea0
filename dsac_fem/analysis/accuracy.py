"""The error against an exact solution."""

import math

import basix
import dolfinx
import numpy as np

from ..formula.functions import SpaceTimeFunction
from ..mesh.building import cell_nodes
from ..readers.meshes.simplices import measures
from ..runtime import lifetime, parallel

_QUADRATURE_DEGREE = 5
_CHUNK = 10_000


def errors(phi: dolfinx.fem.Function, exact: SpaceTimeFunction, t: float) -> dict[str, float]:
    """The largest error at the nodes, and the L2 error by quadrature. Collective."""
    mesh = phi.function_space.mesh
    points, weights = basix.make_quadrature(mesh.basix_cell(), _QUADRATURE_DEGREE)
    shapes = np.column_stack([1 - points.sum(axis=1), points])
    nodes = cell_nodes(mesh)
    dofs = phi.function_space.dofmap.list[: len(nodes)]
    squares, largest = 0.0, 0.0
    with parallel.together(lifetime.comm_of(mesh)):
        for start in range(0, len(nodes), _CHUNK):
            corners = mesh.geometry.x[nodes[start : start + _CHUNK]]
            values = phi.x.array[dofs[start : start + _CHUNK]]
            at_nodes = values.ravel() - exact.at(corners.reshape(-1, 3).T)(t)
            inside = (values @ shapes.T).ravel() - exact.at((shapes @ corners).reshape(-1, 3).T)(t)
            squares += measures(corners) @ inside.reshape(len(values), -1) ** 2 @ weights
            largest = np.maximum(largest, np.abs(at_nodes).max())
    (squares,), (largest,) = parallel.reduce(
        lifetime.comm_of(mesh), [squares / weights.sum()], [largest]
    )
    return {"error_max": largest, "error_l2": math.sqrt(squares)}
