"""Any kind of initial data, as checked values at the unknowns."""

import os
import zlib
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from ..errors import InputError, RunError
from ..formula.functions import SpaceTimeFunction
from ..mesh.box import GRIDS
from ..mesh.discretisation import Discretisation
from ..mesh.files.isolation import require_file
from ..mesh.refinement.domain import RefinedDomain
from ..mesh.transfer import values_of
from ..models.allen_cahn.equation import Equation
from ..models.allen_cahn.nodal import NodalEquation
from ..runtime import hashing, parallel
from . import grid, image, mesh_file
from .kinds import FromFile, Random

_MARGIN = 0.05  # of the span, between an image and a bound where M = 0


def start_values(initial: Any, nodal: NodalEquation) -> np.ndarray:
    """With the fixed values in place. Collective."""
    values = initial_values(initial, nodal.equation, nodal.discretisation)
    with parallel.together(nodal.discretisation.comm):
        values[nodal.dirichlet.nodes] = nodal.dirichlet.values(0.0)
    return values


def initial_values(initial: Any, equation: Equation, discretisation: Discretisation) -> np.ndarray:
    """Collective."""
    if isinstance(initial, os.PathLike):
        initial = FromFile(initial)
    if isinstance(initial, FromFile):
        values = _from_file(initial, equation, discretisation)
        _warn_if_constant(values, initial.path, equation, discretisation.comm)
        remedy = "map the data into them with range = [low, high]"
        return within_bounds(values, equation, discretisation, "initial", remedy)
    if isinstance(initial, np.ndarray) and initial.ndim:
        array = _common_array(initial, discretisation.comm)
        values = _from_array(array, None, equation, discretisation, "initial")
        _warn_if_constant(values, "the array", equation, discretisation.comm)
    elif isinstance(initial, dolfinx.fem.Function):
        values = values_of(initial, discretisation, "initial")
    elif isinstance(initial, Random):
        if equation.outside(np.array([initial.low, initial.high])).any():
            raise InputError(f"reaches outside the bounds {_bounds(equation)}", "random")
        noise = hashing.uniform(_noise_keys(discretisation), initial.seed)
        values = initial.low + (initial.high - initial.low) * noise
    else:
        with parallel.together(discretisation.comm):
            try:
                values = _field(initial, equation).at(discretisation.numbering.coordinates())(0.0)
            except RunError as error:
                raise InputError(str(error)) from error
    return within_bounds(values, equation, discretisation, "initial")


def within_bounds(
    values: np.ndarray,
    equation: Equation,
    discretisation: Discretisation,
    key: str,
    remedy: str = "scale the data",
) -> np.ndarray:
    """Refuses values outside the bounds, and moves in those that only rounding put there."""
    with parallel.together(discretisation.comm):
        if not (finite := np.isfinite(values)).all():
            raise InputError(
                f"is not finite at {discretisation.numbering.place(int(finite.argmin()))}", key
            )
        if equation.outside(values).any():
            worst = int(np.abs(values - values.clip(*equation.bounds)).argmax())
            raise InputError(
                f"is {values[worst]:.9g} at {discretisation.numbering.place(worst)}, "
                f"outside the bounds {_bounds(equation)}; {remedy}, "
                "or give the model wider bounds than these",
                key,
            )
    return values.clip(*equation.bounds)


def _noise_keys(discretisation: Discretisation) -> np.ndarray:
    """A refined box gets the noise of the uniform box with its finest cells."""
    domain, numbering = discretisation.domain, discretisation.numbering
    if isinstance(domain, RefinedDomain) and (box := GRIDS.get(domain.trees.coarse.domain)):
        levels = int(domain.trees.finest.max()) // domain.mesh.topology.dim
        return box.numbers(numbering.coordinates(), levels)
    return numbering.ids


def _bounds(equation: Equation) -> str:
    return "[{:.9g}, {:.9g}]".format(*equation.bounds)


def _field(initial: Any, equation: Equation) -> SpaceTimeFunction:
    if initial is None:
        if equation.exact is None:
            raise InputError("is missing: give initial data, or an exact solution", "initial")
        return equation.exact
    if callable(initial):
        return SpaceTimeFunction.of_position(initial, "initial")
    return SpaceTimeFunction.of(initial, "initial", equation.epsilon)


def _from_file(file: FromFile, equation: Equation, discretisation: Discretisation) -> np.ndarray:
    path, comm, key = Path(file.path), discretisation.comm, "initial.file"
    ending = path.suffix.lower()
    if ending not in (*image.ENDINGS, ".npy"):
        return _from_mesh_file(file, discretisation)
    parallel.on_root(comm, lambda: require_file(path, key))
    if ending == ".npy":
        array = parallel.from_root(comm, lambda: grid.read(path))
        return _from_array(array, file.range, equation, discretisation, key)
    brightness = parallel.from_root(comm, lambda: image.read(path))
    fraction = grid.sample(brightness, discretisation, key, as_pixels=True).clip(0, 1)
    dark, bright = _shades(equation) if file.range is None else file.range
    return dark + (bright - dark) * fraction


def _shades(equation: Equation) -> np.ndarray:
    """The values of dark and bright, or of False and True."""
    return equation.bounds + _MARGIN * equation.span * np.array(equation.degenerate) * [1, -1]


def _from_array(
    array: np.ndarray,
    ends: tuple[float, float] | None,
    equation: Equation,
    discretisation: Discretisation,
    key: str,
) -> np.ndarray:
    values = grid.sample(array, discretisation, key, as_pixels=array.dtype.kind != "f")
    if array.dtype.kind == "b":
        return np.interp(values, (0, 1), _shades(equation) if ends is None else ends)
    return values if ends is None else np.interp(values, (array.min(), array.max()), ends)


def _common_array(array: np.ndarray, comm: parallel.Comm) -> np.ndarray:
    with parallel.together(comm):
        array = grid.checked(array, "initial")
    marks = set(comm.allgather((array.shape, zlib.crc32(array.tobytes()))))
    with parallel.together(comm):
        if len(marks) > 1:
            raise InputError(
                "the array differs between ranks; give each all of it, and seed random numbers",
                "initial",
            )
    return array


def _from_mesh_file(file: FromFile, discretisation: Discretisation) -> np.ndarray:
    path, comm = Path(file.path), discretisation.comm
    field = parallel.from_root(comm, lambda: mesh_file.read(path, file.field, file.scale))
    low, high = parallel.extent(comm, discretisation.domain.mesh.geometry.x)
    if (high - low).max() < 1e-2 * np.ptp(field.points, axis=0).max():
        parallel.warn(comm, f"the domain is a speck in {path}; does the initial data need a scale?")
    if reached := parallel.from_root(comm, lambda: mesh_file.later_time(path)):
        parallel.warn(comm, f"{path} got to t = {reached:g}, but its last snapshot is older")
    if file.range is not None:
        field.values = np.interp(field.values, (field.values.min(), field.values.max()), file.range)
    with parallel.together(comm):
        return field.sample(discretisation.numbering.coordinates().T)


def _warn_if_constant(
    values: np.ndarray, source: object, equation: Equation, comm: parallel.Comm
) -> None:
    (low,), (high,) = parallel.extent(comm, values[:, None])
    if high - low <= 1e-14 * equation.span:
        parallel.warn(
            comm,
            f"the initial data from {source} is {high:.6g} everywhere on the mesh: it is uniform, "
            "or its features miss the vertices",
        )
