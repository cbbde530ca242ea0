"""DsBE and DsCN. With δ = φⁿ⁺¹ − φⁿ, a step of either solves

    [ diag(m (a/M(φ̂) + θ S1)) + θ ε² K ] δ = −ε² K φⁿ − m (F′(φ̂) + S1 (φⁿ − φ̂)) + m g/M(φ̂)

and they differ in θ, a and the predictor φ̂. S1 is one number, or F″(φ̂) at each node.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..errors import InputError, brief
from ..runtime import arguments
from .control.protocol import just_before
from .levels import change_weights

SPACES = "paper", "corrected"

type S1 = float | Literal["local", "paper"] | None


class Parameters(NamedTuple):
    """θ, a and S1 of one step. φ̂ = φⁿ + lead (φⁿ − φⁿ⁻¹), cut off; g is taken at tₙ + θ τ."""

    theta: float
    a: Any
    s1: float | None  # None: the local stabiliser
    lead: Any = None  # None: φ̂ is φⁿ itself
    bend: tuple[float, float] | None = None  # weights of the last two changes in M's predictor
    multiplier: float = 0.0  # λ
    carried: float | None = None  # γ of `backward_differences`, and None in any other step
    is_fallback: bool = False  # whether its matrix has to bound the Hessian of the gradient energy

    @property
    def is_safe(self) -> bool:
        """Whether it is DsBE with a global S1, which must not raise the energy."""
        return self.theta == 1 and self.s1 is not None

    def time_of_data(self, start: float, tau: float, end: float, is_judged: bool) -> float:
        """For a step of that length between these times. One that is judged may end on a switch."""
        if self.theta < 1:
            return start + self.theta * tau
        return just_before(end, tau) if is_judged else end


def backward_euler(tau: Any, s1: float | None) -> Parameters:
    return Parameters(theta=1.0, a=1 / tau, s1=s1)


def crank_nicolson(tau: Any, taus: tuple[Any, ...], s1: float | None, s2: float) -> Parameters:
    """`taus` are the steps before, the last one first."""
    # With the local S1, the leading error left is the mobility's. A parabola removes it.
    bend = change_weights(tau / 2, taus) if s1 is None and len(taus) > 1 else None
    lead = tau / taus[0] / 2
    return Parameters(theta=0.5, a=1 / tau + s2 * tau, s1=s1, lead=lead, bend=bend)


def backward_differences(tau: float, previous: float, order: int) -> Parameters:
    """BDF1 or BDF2, with φ_t = a (δ − γ (φⁿ − φⁿ⁻¹)), linearised at a predictor for the step's end.

    It ends on the equilibrium of whatever relaxes much faster than the step, where DsCN would ring.
    """
    lead = tau / previous
    if order == 1:
        return Parameters(theta=1.0, a=1 / tau, s1=None, lead=lead, carried=0.0)
    a, carried = (1 + 2 * lead) / (1 + lead) / tau, lead * lead / (1 + 2 * lead)
    return Parameters(theta=1.0, a=a, s1=None, lead=lead, carried=carried)


def checked_s1(s1: Any) -> S1:
    s1 = arguments.keyword(s1, "local", "paper")
    if s1 is None or (isinstance(s1, str) and s1 in ("local", "paper")):
        return s1  # type: ignore[return-value]
    if isinstance(s1, str):
        raise InputError(f'must be a number, "local" or "paper", not {brief(s1)}', "s1")
    return arguments.non_negative(s1, "s1")


def paper_s2(rate: float) -> float:
    """The least S2 for which the paper proves DsCN's bounds at any τ. rate = M* (S1 + ε² Λ)."""
    return rate * rate / 16


def paper_step_limit(rate: float) -> float:
    """The longest τ for which the paper proves DsCN's bounds with S2 = 0."""
    return 2 / rate if rate else np.inf


@dataclass(frozen=True, kw_only=True)
class _Scheme:
    s1: S1 = None
    safeguards: bool = True
    space: Literal["corrected", "paper"] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "s1", checked_s1(self.s1))
        arguments.flag(self.safeguards, "safeguards")
        object.__setattr__(self, "space", arguments.keyword(self.space, *SPACES))
        if self.space is not None and not (isinstance(self.space, str) and self.space in SPACES):
            raise InputError(f'must be "corrected" or "paper", not {brief(self.space)}', "space")

    @property
    def is_corrected(self) -> bool:
        """Whether it has the corrected space, by choice or by default."""
        if self.space is None:
            return self.safeguards and self.s1 != "paper"
        return self.space == "corrected"


@dataclass(frozen=True, kw_only=True)
class DsBE(_Scheme):
    """Dynamically stabilised backward Euler, of first order.

    Attributes:
        s1: The stabiliser S1, as for `DsCN`.
        safeguards: False gives the paper's bare scheme, which may leave the bounds.
        space: As for `DsCN`.
    """


@dataclass(frozen=True, kw_only=True)
class DsCN(_Scheme):
    """Dynamically stabilised Crank–Nicolson, of second order. Its first step is DsBE.

    Attributes:
        s1: The stabiliser S1: "local" for F″ at each node, "paper" for max |F″| over the bounds,
            or a number. By default, "local" under `Tolerance` or with fields, and else "paper".
            `Grains` need neither stabiliser.
        s2: The stabiliser S2, or "paper" for the paper's. It slows time by 1 + S2 τ².
        safeguards: False gives the paper's bare scheme, which may leave the bounds.
        space: "corrected", which is right on cells as large as ε, or "paper" for plain lumped P1.
            The default is "corrected", unless `s1` is "paper" or there are no safeguards.
    """

    s2: float | Literal["paper"] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "s2", arguments.keyword(self.s2, "paper"))
        if not isinstance(self.s2, str):
            object.__setattr__(self, "s2", arguments.non_negative(self.s2, "s2"))
        elif self.s2 != "paper":
            raise InputError(f'must be a number or "paper", not {brief(self.s2)}', "s2")


type Scheme = DsBE | DsCN
type _Rule = Callable[[float, tuple[float, ...], float | None, float], Parameters]

# The order of each scheme, and its step from τ, the steps before, S1 and S2.
RULES: dict[type, tuple[int, _Rule]] = {
    DsBE: (1, lambda tau, taus, s1, s2: backward_euler(tau, s1)),
    DsCN: (2, crank_nicolson),
}


class Method:
    """A scheme with its numbers for one equation on one mesh. `s1` is the global stabiliser."""

    def __init__(
        self, scheme: Scheme, paper_s1: float, rate: Callable[[float], float], default: S1
    ) -> None:
        self._choice = default if scheme.s1 is None else scheme.s1
        self.safeguards = scheme.safeguards
        self.order, self._rule = next(v for kind, v in RULES.items() if isinstance(scheme, kind))
        self.s1 = scheme.s1 if isinstance(scheme.s1, float) else paper_s1
        self.rate = rate(self.s1)
        s2 = getattr(scheme, "s2", 0.0)
        self.s2 = paper_s2(self.rate) if isinstance(s2, str) else s2

    def is_local(self, is_judged: bool) -> bool:
        return self._choice == "local" or (self._choice is None and is_judged)

    def parameters(self, tau: float, taus: tuple[float, ...], is_local: bool) -> Parameters:
        """With no steps before, every scheme is DsBE."""
        s1 = None if is_local else self.s1
        return self._rule(tau, taus, s1, self.s2) if taus else backward_euler(tau, s1)
