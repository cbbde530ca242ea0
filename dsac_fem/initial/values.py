"""Any kind of initial data, as checked values at the unknowns."""

import os
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from ..errors import InputError, RunError
from ..mesh.discretisation import Discretisation
from ..mesh.files.isolation import require_file
from ..mesh.transfer import values_of
from ..model.equation import Equation
from ..model.functions import SpaceTimeFunction, require_function
from ..runtime import hashing, parallel
from . import image, point_field
from .kinds import FromFile, Random

_MARGIN = 0.05  # of the span, between an image and a bound where M = 0


def initial_values(initial: Any, equation: Equation, discretisation: Discretisation) -> np.ndarray:
    """Collective."""
    if isinstance(initial, os.PathLike):
        initial = FromFile(initial)
    if isinstance(initial, FromFile):
        values = _from_file(initial, equation, discretisation)
    elif isinstance(initial, dolfinx.fem.Function):
        values = values_of(initial, discretisation, "initial")
    elif isinstance(initial, Random):
        if equation.outside(np.array([initial.low, initial.high])).any():
            raise InputError(f"reaches outside the bounds {_bounds(equation)}", "random")
        noise = hashing.uniform(discretisation.numbering.ids, initial.seed)
        values = initial.low + (initial.high - initial.low) * noise
    else:
        with parallel.together(discretisation.comm):
            try:
                values = _field(initial, equation).at(discretisation.numbering.coordinates())(0.0)
            except RunError as error:
                raise InputError(str(error)) from error
    return within_bounds(values, equation, discretisation, "initial")


def within_bounds(
    values: np.ndarray, equation: Equation, discretisation: Discretisation, key: str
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
                f"outside the bounds {_bounds(equation)}; scale the data, or widen the bounds",
                key,
            )
    return values.clip(*equation.bounds)


def _bounds(equation: Equation) -> str:
    return "[{:.9g}, {:.9g}]".format(*equation.bounds)


def _field(initial: Any, equation: Equation) -> SpaceTimeFunction:
    if initial is None:
        if equation.exact is None:
            raise InputError("is missing: give initial data, or an exact solution", "initial")
        return equation.exact
    if callable(initial):
        require_function(initial, "initial", "x")
        return SpaceTimeFunction("initial", lambda x, t: initial(x))
    return SpaceTimeFunction.of(initial, "initial", equation.epsilon)


def _from_file(file: FromFile, equation: Equation, discretisation: Discretisation) -> np.ndarray:
    path, comm, x = Path(file.path), discretisation.comm, discretisation.numbering.coordinates()
    if path.suffix.lower() in image.ENDINGS:
        parallel.on_root(comm, lambda: require_file(path, "initial.file"))
        brightness = parallel.from_root(comm, lambda: image.read(path))
        fraction = image.sample(
            brightness, x, *parallel.extent(comm, discretisation.domain.mesh.geometry.x)
        )
        margins = _MARGIN * equation.span * np.array(equation.degenerate) * [1, -1]
        dark, bright = equation.bounds + margins if file.range is None else file.range
        return dark + (bright - dark) * fraction
    points, cells, values = parallel.from_root(comm, lambda: point_field.read(path, file.field))
    points = file.scale * points
    low, high = parallel.extent(comm, discretisation.domain.mesh.geometry.x)
    if (high - low).max() < 1e-2 * np.ptp(points, axis=0).max():
        parallel.warn(comm, f"the domain is a speck in {path}; does the initial data need a scale?")
    if reached := parallel.from_root(comm, lambda: point_field.later_time(path)):
        parallel.warn(comm, f"{path} got to t = {reached:g}, but its last snapshot is older")
    if file.range is not None:
        values = np.interp(values, (values.min(), values.max()), file.range)
    with parallel.together(comm):
        return point_field.sample(points, cells, values, x.T)
