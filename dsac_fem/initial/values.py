"""Any kind of initial data, as checked values at the unknowns."""

import os
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from .. import hashing, parallel
from ..errors import InputError, RunError
from ..meshfiles.isolation import require_file
from ..model.functions import Field, require_function
from ..model.terms import Terms
from ..operators.operators import Operators
from ..operators.transfer import values_of
from . import image, point_field
from .kinds import FromFile, Random

_MARGIN = 0.05  # of the span, between an image and a bound where M = 0


def initial_values(initial: Any, terms: Terms, operators: Operators) -> np.ndarray:
    """Collective."""
    if isinstance(initial, os.PathLike):
        initial = FromFile(initial)
    if isinstance(initial, FromFile):
        values = _from_file(initial, terms, operators)
    elif isinstance(initial, dolfinx.fem.Function):
        values = values_of(initial, operators, "initial")
    elif isinstance(initial, Random):
        if terms.outside(np.array([initial.low, initial.high])).any():
            raise InputError(f"reaches outside the bounds {_bounds(terms)}", "random")
        noise = hashing.uniform(operators.numbering.ids, initial.seed)
        values = initial.low + (initial.high - initial.low) * noise
    else:
        with parallel.together(operators.comm):
            try:
                values = _field(initial, terms).at(operators.numbering.coordinates())(0.0)
            except RunError as error:
                raise InputError(str(error)) from error
    return within_bounds(values, terms, operators, "initial")


def within_bounds(values: np.ndarray, terms: Terms, operators: Operators, key: str) -> np.ndarray:
    """Refuses values outside the bounds, and moves in those that only rounding put there."""
    with parallel.together(operators.comm):
        if not (finite := np.isfinite(values)).all():
            raise InputError(
                f"is not finite at {operators.numbering.place(int(finite.argmin()))}", key
            )
        if terms.outside(values).any():
            worst = int(np.abs(values - values.clip(*terms.bounds)).argmax())
            raise InputError(
                f"is {values[worst]:.9g} at {operators.numbering.place(worst)}, outside the bounds "
                f"{_bounds(terms)}; scale the data, or widen the bounds",
                key,
            )
    return values.clip(*terms.bounds)


def _bounds(terms: Terms) -> str:
    return "[{:.9g}, {:.9g}]".format(*terms.bounds)


def _field(initial: Any, terms: Terms) -> Field:
    if initial is None:
        if terms.exact is None:
            raise InputError("is missing: give initial data, or an exact solution", "initial")
        return terms.exact
    if callable(initial):
        require_function(initial, "initial", "x")
        return Field("initial", lambda x, t: initial(x))
    return Field.of(initial, "initial", terms.epsilon)


def _from_file(file: FromFile, terms: Terms, operators: Operators) -> np.ndarray:
    path, comm, x = Path(file.path), operators.comm, operators.numbering.coordinates()
    if path.suffix.lower() in image.ENDINGS:
        parallel.on_root(comm, lambda: require_file(path, "initial.file"))
        brightness = parallel.from_root(comm, lambda: image.read(path))
        fraction = image.sample(
            brightness, x, *parallel.extent(comm, operators.domain.mesh.geometry.x)
        )
        margins = _MARGIN * terms.span * np.array(terms.degenerate) * [1, -1]
        dark, bright = terms.bounds + margins if file.range is None else file.range
        return dark + (bright - dark) * fraction
    points, cells, values = parallel.from_root(comm, lambda: point_field.read(path, file.field))
    points = file.scale * points
    low, high = parallel.extent(comm, operators.domain.mesh.geometry.x)
    if (high - low).max() < 1e-2 * np.ptp(points, axis=0).max():
        parallel.warn(comm, f"the domain is a speck in {path}; does the initial data need a scale?")
    if reached := parallel.from_root(comm, lambda: point_field.later_time(path)):
        parallel.warn(comm, f"{path} got to t = {reached:g}, but its last snapshot is older")
    if file.range is not None:
        values = np.interp(values, (values.min(), values.max()), file.range)
    with parallel.together(comm):
        return point_field.sample(points, cells, values, x.T)
