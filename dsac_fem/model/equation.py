"""The equation, checked and ready to evaluate."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, brief
from ..formula.derivative import derivative
from ..formula.graph import substitute
from ..runtime import arguments
from .boundary import ContactAngle, FixedValue, WallEnergy, wall_strength
from .functions import PhiFunction, SpaceTimeFunction, samples
from .potential import Potential

if TYPE_CHECKING:
    from .allen_cahn import AllenCahn


class Equation:
    """What the rest of the package sees of an `AllenCahn`."""

    def __init__(self, model: "AllenCahn") -> None:
        self.epsilon = epsilon = arguments.positive(model.epsilon, "epsilon")
        bounds = None if model.bounds is None else arguments.interval(model.bounds, "bounds")
        self.potential = Potential(PhiFunction.of(model.potential, "potential", epsilon), bounds)
        self.bounds, self.max_curvature = self.potential.bounds, self.potential.max_curvature
        self.span = self.bounds[1] - self.bounds[0]
        self.phases = self.potential.phases()
        self.mobility = PhiFunction.of(model.mobility, "mobility", epsilon)
        self.mobility.require_pointwise(self.bounds)
        self._check_mobility()
        exact = model.exact
        self.exact = None if exact is None else SpaceTimeFunction.of(exact, "exact", epsilon)
        self._read_source(model.source)
        self.fixed_values: dict[str, SpaceTimeFunction] = {}
        self.wall_strengths: dict[str, float] = {}
        self.wall: WallEnergy | None = None
        for name, condition in model.boundaries.items():
            self._add_condition(str(name), condition)

    def source(self, dimension: int) -> SpaceTimeFunction | None:
        """g in a flat space of that dimension, unless it is absent or a DOLFINx function."""
        if not self.manufactured:
            return self._source
        phi = self.exact.graph if self.exact else None
        mobility, slope = self.mobility.graph, self.potential.slope.graph
        if phi is None or mobility is None or slope is None:
            raise InputError(
                '"manufactured" needs `exact` as a formula, and a mobility and a potential '
                "that use only the functions of formulas",
                "source",
            )
        first, *others = (derivative(derivative(phi, axis), axis) for axis in "xyz"[:dimension])
        laplacian = sum(others, first)
        mu = substitute(slope, {"phi": phi}) - self.epsilon**2 * laplacian
        return SpaceTimeFunction(
            "source", derivative(phi, "t") + substitute(mobility, {"phi": phi}) * mu
        )

    def outside(self, values: np.ndarray) -> np.ndarray:
        """Which values are not finite, or outside the bounds by more than rounding."""
        slack = 1e-13 * self.span
        return ~((values >= self.bounds[0] - slack) & (values <= self.bounds[1] + slack))

    def _check_mobility(self) -> None:
        phi = samples(self.bounds)
        values = self.mobility.probe(phi)
        within = f"within the bounds [{phi[0]:.6g}, {phi[-1]:.6g}]"
        if not (finite := np.isfinite(values)).all():
            raise InputError(f"is not finite at phi = {phi[~finite][0]:.6g}, {within}", "mobility")
        self.max_mobility = float(np.abs(values).max())
        if self.max_mobility > 1e100:
            raise InputError(
                f"must not exceed 1e100, but reaches {self.max_mobility:g}", "mobility"
            )
        self.mobility_rounding = 1e-14 * self.max_mobility
        if values.min() < -self.mobility_rounding:
            raise InputError(
                f"is negative {within}: M({phi[values.argmin()]:.6g}) = {values.min():.3g}. "
                "It must be zero or more there; max(0, ...) makes it so",
                "mobility",
            )
        lower, upper = values[[0, -1]] <= self.mobility_rounding
        self.degenerate = bool(lower), bool(upper)

    def _read_source(self, source: Any) -> None:
        self.manufactured = isinstance(source, str) and source == "manufactured"
        self.source_function = source if hasattr(source, "function_space") else None
        self._source = None
        if self.manufactured:
            self.source(1)  # fails now if it is going to
        elif source is not None and self.source_function is None:
            given = SpaceTimeFunction.of(source, "source", self.epsilon)
            self._source = None if given.graph is not None and given.graph.is_number(0) else given

    def _add_condition(self, name: str, condition: FixedValue | ContactAngle) -> None:
        key = f"boundary.{name}"
        if isinstance(condition, FixedValue):
            self.fixed_values[name] = SpaceTimeFunction.of(
                condition.value, f"{key}.value", self.epsilon
            )
        elif isinstance(condition, ContactAngle):
            self.wall_strengths[name] = strength = wall_strength(condition, self.epsilon)
            if strength and self.wall is None:
                self.wall = WallEnergy(self.potential, f"{key}.contact_angle")
        else:
            raise InputError(f"must be a FixedValue or a ContactAngle, not {brief(condition)}", key)
