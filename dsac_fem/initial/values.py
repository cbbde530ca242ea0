"""Any kind of initial data, as checked values at the unknowns."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import dolfinx
import numpy as np

from ..errors import InputError, RunError
from ..formula.formula import Formula
from ..formula.functions import SpaceTimeFunction
from ..formula.graph import Node, substitute
from ..mesh.discretisation import Discretisation
from ..mesh.transfer import values_of
from ..readers.images import Picture
from ..readers.maps.map import Map
from ..runtime import hashing, limits, parallel
from ..stepping.bounds import UNBOUNDED, Bounds, outside
from . import fields, grid, nuclei
from .kinds import FromFile, Nuclei, Random
from .sources import later_time, source_of

_MARGIN = 0.05  # of the span, between an image and a bound where M = 0


class Target(NamedTuple):
    """The field that initial data is for.

    Attributes:
        degenerate: Whether it cannot leave each bound.
        epsilon: What that name means in a formula.
        exact: A known solution, which stands in for data that is missing.
        phases: Gives its values in the two phases, and the width of an interface, at each unknown.
        widened: Gives the bounds that given values have to lie in, if those may be wider.
    """

    discretisation: Discretisation
    bounds: Bounds
    degenerate: tuple[bool, ...] = (False, False)
    epsilon: Node | None = None
    exact: SpaceTimeFunction | None = None
    phases: Callable[[], tuple[np.ndarray, np.ndarray, np.ndarray]] | None = None
    widened: Callable[[np.ndarray], Bounds] | None = None

    def checked(self, values: np.ndarray, *remedy: str) -> np.ndarray:
        bounds = self.widened(values) if self.widened else self.bounds
        return within_bounds(values, bounds, self.discretisation, "initial", *remedy)


def initial_values(initial: Any, target: Target) -> np.ndarray:
    """Collective."""
    discretisation = target.discretisation
    if isinstance(initial, os.PathLike):
        initial = FromFile(initial)
    if isinstance(initial, FromFile):
        values = _from_file(initial, target)
        _warn_if_constant(values, initial.path, target)
        remedy = "map the data into them with range = [low, high]"
        return target.checked(values, remedy)
    if isinstance(initial, np.ndarray) and initial.ndim:
        array = grid.common(initial, discretisation.comm)
        values = _from_array(array, None, target, "initial")
        _warn_if_constant(values, "the array", target)
    elif isinstance(initial, dolfinx.fem.Function):
        values = values_of(initial, discretisation, "initial")
    elif isinstance(initial, Random):
        if outside(np.array([initial.low, initial.high]), target.bounds).any():
            raise InputError(f"reaches outside the bounds {_text(target.bounds)}", "random")
        noise = hashing.uniform(discretisation.noise_keys(), initial.seed)
        values = initial.low + (initial.high - initial.low) * noise
    elif isinstance(initial, Nuclei) and target.phases:
        *wells, widths = target.phases()
        lower, upper = np.clip(wells, *_shades(target))
        values = lower + (upper - lower) * nuclei.shares(initial, discretisation, widths)
    else:
        with parallel.together(discretisation.comm):
            try:
                values = _field(initial, target).at(discretisation.numbering.coordinates())(0.0)
            except RunError as error:
                raise InputError(str(error)) from error
    return target.checked(values)


def formula_of(initial: Any, target: Target) -> Node | None:
    """The graph of the initial data, if that is a formula."""
    if not isinstance(initial, str | Formula | None):
        return None
    return substitute(_field(initial, target).node, {"t": 0.0})


def require_room(initial: Any, target: Target) -> None:
    """Refuse data that would need more of an adaptive mesh than memory holds. Collective."""
    discretisation = target.discretisation
    if isinstance(initial, Nuclei) and target.phases:
        nuclei.require_room(initial, discretisation, target.phases()[2])
    elif isinstance(initial, Random) and discretisation.is_refined:  # it needs the finest cells
        dimension = discretisation.domain.mesh.topology.dim
        limits.require_memory(
            discretisation.finest_count(), dimension, "refine", discretisation.comm
        )


def within_bounds(
    values: np.ndarray,
    bounds: Bounds,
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
        if outside(values, bounds).any():
            worst = int(np.abs(values - values.clip(*bounds)).argmax())
            raise InputError(
                f"is {values[worst]:.9g} at {discretisation.numbering.place(worst)}, "
                f"outside the bounds {_text(bounds)}; {remedy}, "
                "or give the model wider bounds than these",
                key,
            )
    return values.clip(*bounds)


def _text(bounds: Bounds) -> str:
    return "[{:.9g}, {:.9g}]".format(*bounds)


def _field(initial: Any, target: Target) -> SpaceTimeFunction:
    if initial is None:
        if target.exact is None:
            raise InputError("is missing: give initial data, or an exact solution", "initial")
        return target.exact
    if callable(initial):
        return SpaceTimeFunction.of_position(initial, "initial")
    return SpaceTimeFunction.of(initial, "initial", target.epsilon)


def _from_file(file: FromFile, target: Target) -> np.ndarray:
    discretisation = target.discretisation
    path, comm, key = Path(file.path), discretisation.comm, "initial.file"
    for name in "threshold", "smallest", "angles":
        if getattr(file, name) is not None:
            raise InputError("is for a map of grains, not for one phase field", name)
    source = source_of(discretisation.coarsest)

    def read() -> Any:
        data = source.read(path, key, is_data=True)
        if isinstance(data, Map):
            raise InputError(f"{path} is a map of grains, and needs [grains]", key)
        if isinstance(data, Picture):
            return data if data.grey is None else data._replace(samples=np.empty(0))
        return fields.field_in(data, file.field, file.scale, path)

    if not isinstance(data := parallel.from_root(comm, read), Picture):
        return _from_field(data, file, discretisation)
    if data.grey is None:
        return _from_array(data.samples, file.range, target, key)
    if not np.isfinite(grey := data.grey / (255 if data.grey.dtype == np.uint8 else 1)).all():
        raise InputError(f"{path}: some of its pixels are not finite", key)
    brightness = (grey - grey.min()) / np.ptp(grey) if np.ptp(grey) else grey
    fraction = grid.sample(brightness, discretisation, key, as_pixels=True).clip(0, 1)
    dark, bright = _shades(target) if file.range is None else file.range
    return dark + (bright - dark) * fraction


def _shades(target: Target) -> np.ndarray:
    """The values of dark and bright, or of False and True."""
    if target.bounds == UNBOUNDED:
        raise InputError("is needed, to say what dark and bright stand for", "range")
    return target.bounds + _MARGIN * np.ptp(target.bounds) * np.array(target.degenerate) * [1, -1]


def _from_array(
    array: np.ndarray,
    ends: tuple[float, float] | None,
    target: Target,
    key: str,
) -> np.ndarray:
    values = grid.sample(array, target.discretisation, key, as_pixels=array.dtype.kind != "f")
    if array.dtype.kind == "b":
        return np.interp(values, (0, 1), _shades(target) if ends is None else ends)
    return values if ends is None else np.interp(values, (array.min(), array.max()), ends)


def _from_field(field: Any, file: FromFile, discretisation: Discretisation) -> np.ndarray:
    path, comm = Path(file.path), discretisation.comm
    low, high = parallel.extent(comm, discretisation.domain.mesh.geometry.x)
    with parallel.together(comm):
        fields.require_scale(high - low, field.points, len(field.values), path)
    if reached := parallel.from_root(comm, lambda: later_time(path)):
        parallel.warn(comm, f"{path} got to t = {reached:g}, but its last snapshot is older")
    if file.range is not None:
        field.values = np.interp(field.values, (field.values.min(), field.values.max()), file.range)
    with parallel.together(comm):
        return field.sample(discretisation.numbering.coordinates().T)


def _warn_if_constant(values: np.ndarray, source: object, target: Target) -> None:
    comm = target.discretisation.comm
    (low,), (high,) = parallel.extent(comm, values[:, None])
    if target.bounds != UNBOUNDED and high - low <= 1e-14 * np.ptp(target.bounds):
        parallel.warn(
            comm,
            f"the initial data from {source} is {high:.6g} everywhere on the mesh: it is uniform, "
            "or its features miss the vertices",
        )
