"""The public model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any

from .boundary import ContactAngle, FixedValue
from .equation import Equation
from .functions import OfPhi, OfSpaceAndTime
from .potential import DOUBLE_WELL


@dataclass(frozen=True)
class AllenCahn:
    """The equation φ_t = −M(φ) (−ε² Δφ + F′(φ)) + g.

    Attributes:
        epsilon: The interface parameter ε, a length.
        mobility: M ≥ 0, as a number, a formula in `phi`, or a NumPy function `mobility(phi)`.
        potential: F, given like the mobility. F′ and F″ are derived.
        bounds: The interval that φ stays in. By default, the outermost wells of F.
        source: g, as a number, a formula in `x y z t`, a function `source(x, t)`, a P1
            `dolfinx.fem.Function` that is read at each step, or "manufactured".
        exact: A known solution, as a formula or a function `exact(x, t)`.
        boundaries: A condition for each named boundary. The others have no flux.
    """

    epsilon: float
    _: KW_ONLY
    mobility: OfPhi = 1.0
    potential: OfPhi = DOUBLE_WELL
    bounds: tuple[float, float] | None = None
    source: Any = None
    exact: OfSpaceAndTime | None = None
    boundaries: Mapping[Any, FixedValue | ContactAngle] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", Equation(self).bounds)
        object.__setattr__(self, "boundaries", MappingProxyType(dict(self.boundaries)))
