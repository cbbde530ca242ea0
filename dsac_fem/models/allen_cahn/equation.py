"""The equation as the user gives it, and checked and ready to evaluate."""

import functools
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any, Literal

from ...errors import InputError, brief
from ...formula.derivative import derivative
from ...formula.functions import OfPhi, OfSpaceAndTime, SpaceTimeFunction
from ...formula.graph import has_calls, substitute
from ...runtime import arguments
from ..region import Region, coefficients_of
from .boundary import ContactAngle, FixedValue, wall_strength
from .field import Field, FieldEquation, field_variables
from .medium import COEFFICIENTS, Medium, Survey
from .potential import DOUBLE_WELL


class Found(tuple[float, ...]):
    """Bounds that the user did not give. They stay default ones in a copy of the model."""


@dataclass(frozen=True)
class AllenCahn:
    """The equation φ_t = −M (−∇·(ε² ∇φ) + F′(φ) − (f + λ) h′(φ)) + g.

    A coefficient is a number, a formula, a NumPy function, or a DOLFINx `Function` or `Constant`
    that is read at every step.

    Attributes:
        epsilon: ε, the root of the gradient coefficient. It may use `x y z`, or be `epsilon(x)`.
        mobility: M ≥ 0. It may use `phi x y z t`, or be `mobility(phi)` or `mobility(phi, x, t)`.
        potential: F. It may use `phi x y z t`, or be `potential(phi)` or `potential(phi, x)`.
            By default, the double well (1 − φ²)² / 4.
        bounds: The interval that φ is held in. By default it starts as the outermost wells of F,
            and widens where the equation takes φ beyond it.
        source: g, in `x y z t` or as `source(x, t)`; or "manufactured".
        exact: A known solution, as a formula or a function `exact(x, t)`.
        boundaries: A condition for each named boundary. The others have no flux.
        driving_force: f, given like the source. Where positive, it favours the upper phase.
        conserve: "volume" keeps the volume of the upper phase, and "mass" the mean of φ.
        regions: A `Region` for each named group of cells that has coefficients of its own.
        anisotropy: a, which makes the gradient energy ε² a² |∇φ|² / 2. It is a formula in the
            normal `nx ny nz` out of the upper phase, or in 2D in its angle `theta`. The mobility
            may use those names too, and `anisotropy`.
        fields: A `Field` for each name. The mobility, the potential and the driving force may use
            these names.
    """

    epsilon: Any
    _: KW_ONLY
    mobility: OfPhi = 1.0
    potential: OfPhi = DOUBLE_WELL
    bounds: tuple[float, float] | None = None
    source: Any = None
    exact: OfSpaceAndTime | None = None
    boundaries: Mapping[Any, FixedValue | ContactAngle] = field(default_factory=dict)
    driving_force: Any = None
    conserve: Literal["volume", "mass"] | None = None
    regions: Mapping[Any, Region] = field(default_factory=dict)
    anisotropy: Any = None
    fields: Mapping[str, Field] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "conserve", arguments.keyword(self.conserve, "volume", "mass"))
        object.__setattr__(self, "source", arguments.keyword(self.source, "manufactured"))
        equation = Equation(self)
        bounds = equation.given_bounds or (Found(equation.bounds) if equation.is_settled else None)
        object.__setattr__(self, "bounds", bounds)
        for name in "regions", "boundaries", "fields":
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))


class Equation:
    """What the rest of the package sees of an `AllenCahn`.

    Args:
        model: The model.
        survey: Of a mesh. Without one, a model that varies in space is only parsed.
        bounds: Those of an earlier survey, if they are to stay.

    Attributes:
        media: That of the model itself, then those of its regions.
        wall_strengths: For each boundary with a contact angle ϑ, −cos ϑ.
    """

    def __init__(
        self,
        model: AllenCahn,
        survey: Survey | None = None,
        bounds: tuple[float, float] | None = None,
    ) -> None:
        given, names = _coefficients(model), field_variables(model.fields)
        self.media = [Medium(None, given.pop(None), None, names)]
        self.media += [Medium(name, own, self.media[0], names) for name, own in given.items()]
        self.epsilon = epsilon = self.media[0].epsilon
        self.fields = [FieldEquation(k, own, names, epsilon) for k, own in model.fields.items()]
        self.is_anisotropic = any(
            m.is_directed or not m.anisotropy.is_number(1) for m in self.media
        )
        self.conserve = model.conserve
        if self.conserve is not None and self.conserve not in ("volume", "mass"):
            raise InputError(f'must be "volume" or "mass", not {brief(self.conserve)}', "conserve")
        exact = model.exact
        self.exact = None if exact is None else SpaceTimeFunction.of(exact, "exact", epsilon)
        self.fixed_values: dict[str, SpaceTimeFunction] = {}
        self.wall_strengths: dict[str, float] = {}
        for name, condition in model.boundaries.items():
            self._add_condition(str(name), condition)
        is_given = not isinstance(model.bounds, Found | None)
        self.given_bounds = chosen = (
            arguments.interval(model.bounds, "bounds") if is_given else None
        )
        self.is_settled = survey is not None or not any(medium.varies for medium in self.media)
        if self.is_settled:
            self._settle(chosen or bounds, survey, chosen is not None)
        if len(self.media) == 1:  # with regions, the mesh tells which have walls
            for name in self.wall_strengths:
                self.media[0].require_isotropic(f"boundary.{name}.contact_angle")
        self._read_source(model.source)

    @property
    def is_supplied(self) -> bool:
        """Whether anything is added to φ even in its wells."""
        return bool(self.manufactured or self._source) or self.conserve == "mass"

    @functools.cached_property
    def pusher(self) -> str | None:
        """What may take φ out of its bounds, in words."""
        if self.is_supplied:
            return "the source" if self.manufactured or self._source else "keeping the mass"
        if any(medium.may_leave_bounds for medium in self.media):
            return "the potential, as fields or time have changed it,"
        return None

    @property
    def may_widen(self) -> bool:
        return self.given_bounds is None and self.pusher is not None

    def is_valid_on(self, bounds: tuple[float, float]) -> bool:
        return all(medium.is_valid_on(bounds) for medium in self.media)

    def source(self, dimension: int) -> SpaceTimeFunction | None:
        """g in a flat space of that dimension."""
        if not self.manufactured:
            return self._source
        medium, phi = self.media[0], self.exact.graph if self.exact else None
        if phi is None or any(map(has_calls, medium.graphs)):
            raise InputError(
                '"manufactured" needs `exact` as a formula, and a mobility and a potential '
                "that use only the functions of formulas",
                "source",
            )
        if len(self.media) > 1 or self.conserve or self._has_live_epsilon():
            raise InputError(
                '"manufactured" cannot be derived with regions, with conserve, or with an epsilon '
                "that is a DOLFINx function",
                "source",
            )
        if self.is_anisotropic or self.fields:
            raise InputError('"manufactured" cannot be derived with anisotropy or fields', "source")
        mu = substitute(derivative(medium.potential.node, "phi"), {"phi": phi})
        for axis in "xyz"[:dimension]:
            mu = mu - derivative(medium.epsilon**2 * derivative(phi, axis), axis)
        if not medium.force.is_number(0):
            mu = mu - medium.force * medium.phase.slope(phi)
        mobility = substitute(medium.mobility.node, {"phi": phi})
        return SpaceTimeFunction("source", derivative(phi, "t") + mobility * mu)

    def _has_live_epsilon(self) -> bool:
        return not self.epsilon.variables <= set("xyz")

    def _settle(
        self, bounds: tuple[float, float] | None, survey: Survey | None, are_given: bool
    ) -> None:
        is_earlier = bounds is not None and not are_given
        found = [m.potentials_within(bounds, survey, are_given, is_earlier) for m in self.media]
        ends = {potential.bounds for potentials in found for potential in potentials}
        self.bounds = min(lower for lower, _ in ends), max(upper for _, upper in ends)
        if len(ends) > 1:
            found = [m.potentials_within(self.bounds, survey, False, False) for m in self.media]
        for medium, potentials in zip(self.media, found, strict=True):
            medium.settle(potentials, survey)
        self.span = self.bounds[1] - self.bounds[0]
        self.max_curvature = max(medium.max_curvature for medium in self.media)
        self.max_mobility = max(medium.max_mobility for medium in self.media)
        self.degenerate = tuple(map(any, zip(*(m.degenerate for m in self.media), strict=True)))
        for name, strength in self.wall_strengths.items():
            if strength and len(self.media) == 1:  # with regions, the mesh tells which have walls
                self.media[0].wall(f"boundary.{name}.contact_angle")

    def _read_source(self, source: Any) -> None:
        self.manufactured = isinstance(source, str) and source == "manufactured"
        self._source = None
        if self.manufactured and (self.is_settled or self.fields or self.is_anisotropic):
            self.source(1)  # fails now if it is going to
        elif source is not None and not self.manufactured:
            given = SpaceTimeFunction.of(source, "source", self.epsilon, may_be_live=True)
            self._source = None if given.node.is_number(0) else given

    def _add_condition(self, name: str, condition: FixedValue | ContactAngle) -> None:
        key = f"boundary.{name}"
        if isinstance(condition, FixedValue):
            self.fixed_values[name] = SpaceTimeFunction.of(
                condition.value, f"{key}.value", self.epsilon
            )
        elif isinstance(condition, ContactAngle):
            self.wall_strengths[name] = wall_strength(condition)
        else:
            raise InputError(f"must be a FixedValue or a ContactAngle, not {brief(condition)}", key)


def _coefficients(model: AllenCahn) -> dict[str | None, dict[str, Any]]:
    common = {key: getattr(model, key) for key in COEFFICIENTS}
    found: dict[str | None, dict[str, Any]] = {None: common}
    for name, own in coefficients_of(model.regions).items():
        found[name] = common | own
    return found
