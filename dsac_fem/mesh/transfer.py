"""The values of a user's DOLFINx function at the unknowns."""

from collections.abc import Callable

import dolfinx
import numpy as np

from ..errors import InputError
from ..runtime import parallel
from .discretisation import Discretisation


def function_reader(
    function: dolfinx.fem.Function, discretisation: Discretisation, key: str
) -> Callable[[], np.ndarray]:
    """Reads the function's values of the moment. It must live on the same mesh."""
    if function.function_space.mesh is not discretisation.domain.mesh:
        raise InputError("the function must be on the mesh of the simulation", key)
    _require_scalar(function, key)
    nodal = dolfinx.fem.Function(discretisation.space)

    def read() -> np.ndarray:
        nodal.interpolate(function)
        return nodal.x.array[discretisation.numbering.dofs]

    return read


def values_of(
    function: dolfinx.fem.Function, discretisation: Discretisation, key: str
) -> np.ndarray:
    """The function may live on another mesh. Points that it does not cover get NaN. Collective."""
    source, mesh = function.function_space, discretisation.domain.mesh
    if source.mesh is mesh:
        return function_reader(function, discretisation, key)()
    _require_scalar(function, key)
    low, high = parallel.extent(discretisation.comm, mesh.geometry.x)
    cells = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    owners = dolfinx.fem.create_interpolation_data(
        discretisation.space, source, cells, padding=1e-2 * (high - low).max()
    )
    # DOLFINx leaves zeros where it finds no cell, and a field of ones shows where that is.
    ones = dolfinx.fem.Function(dolfinx.fem.functionspace(source.mesh, ("Lagrange", 1)))
    ones.x.array[:] = 1
    values, covered = (dolfinx.fem.Function(discretisation.space) for _ in range(2))
    values.interpolate_nonmatching(function, cells, owners)
    covered.interpolate_nonmatching(ones, cells, owners)
    return np.where(covered.x.array > 0.5, values.x.array, np.nan)[discretisation.numbering.dofs]


def _require_scalar(function: dolfinx.fem.Function, key: str) -> None:
    if function.ufl_shape != () or function.x.array.dtype != np.float64:
        raise InputError("the function must be a real scalar field, in float64", key)
