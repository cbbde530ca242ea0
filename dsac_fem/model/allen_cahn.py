"""The public model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any, Literal

from ..runtime import arguments
from .boundary import ContactAngle, FixedValue
from .equation import Equation
from .functions import OfPhi, OfSpaceAndTime
from .potential import DOUBLE_WELL
from .region import Region


@dataclass(frozen=True)
class AllenCahn:
    """The equation φ_t = −M (−∇·(ε² ∇φ) + F′(φ) − (f + λ) h′(φ)) + g.

    A coefficient is a number, a formula, a NumPy function, or a DOLFINx `Function` or `Constant`
    that is read at every step.

    Attributes:
        epsilon: ε, the root of the gradient coefficient. It may use `x y z`, or be `epsilon(x)`.
        mobility: M ≥ 0. It may use `phi x y z t`, or be `mobility(phi)` or `mobility(phi, x, t)`.
        potential: F. It may use `phi x y z`, or be `potential(phi)` or `potential(phi, x)`.
            By default, the double well (1 − φ²)² / 4.
        bounds: The interval that φ stays in. By default, the outermost wells of F.
        source: g, in `x y z t` or as `source(x, t)`; or "manufactured".
        exact: A known solution, as a formula or a function `exact(x, t)`.
        boundaries: A condition for each named boundary. The others have no flux.
        driving_force: f, given like the source. Where positive, it favours the upper phase.
        conserve: "volume" keeps the volume of the upper phase, and "mass" the mean of φ.
        regions: A `Region` for each named group of cells that has coefficients of its own.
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "conserve", arguments.keyword(self.conserve, "volume", "mass"))
        object.__setattr__(self, "source", arguments.keyword(self.source, "manufactured"))
        equation = Equation(self)
        bounds = equation.bounds if equation.is_settled else equation.given_bounds
        object.__setattr__(self, "bounds", bounds)
        object.__setattr__(self, "regions", MappingProxyType(dict(self.regions)))
        object.__setattr__(self, "boundaries", MappingProxyType(dict(self.boundaries)))
