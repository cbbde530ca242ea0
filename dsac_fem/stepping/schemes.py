"""DsBE and DsCN. With δ = φⁿ⁺¹ − φⁿ, a step of either solves

    [ diag(m (a/M(φ̂) + θ S1)) + θ ε² K ] δ = −ε² K φⁿ − m (F′(φ̂) + S1 (φⁿ − φ̂)) + m g/M(φ̂)

and they differ in θ, a and the predictor φ̂. S1 is one number, or F″(φ̂) at each node.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..errors import InputError, brief
from ..runtime import arguments

type S1 = float | Literal["local", "paper"] | None


@dataclass(frozen=True)
class Coefficients:
    """θ, a and S1 of one step. φ̂ = φⁿ + lead (φⁿ − φⁿ⁻¹), cut off; g is taken at tₙ + θ τ."""

    theta: float
    a: Any
    s1: float | None  # None: the local stabiliser
    lead: Any = None  # None: φ̂ is φⁿ itself
    bend: tuple[float, float] | None = None  # weights of the last two changes in M's predictor

    def predictor(self, phi: np.ndarray, previous: np.ndarray, bounds: tuple[float, float]) -> Any:
        return phi if self.lead is None else (phi + self.lead * (phi - previous)).clip(*bounds)

    def stabiliser(self, curvature: Callable[[Any], Any], phi_hat: Any) -> Any:
        return curvature(phi_hat) if self.s1 is None else self.s1

    def stabilised(self, slope: Any, stabiliser: Any, phi: Any, phi_hat: Any) -> Any:
        """The known part of slope + stabiliser (φⁿ + θ δ − φ̂)."""
        return slope if self.lead is None else slope + stabiliser * (phi - phi_hat)


def backward_euler(tau: Any, s1: float | None) -> Coefficients:
    return Coefficients(theta=1.0, a=1 / tau, s1=s1)


def crank_nicolson(tau: Any, taus: tuple[Any, ...], s1: float | None, s2: float) -> Coefficients:
    """`taus` are the steps before, the last one first."""
    lead, bend = tau / taus[0] / 2, None
    if s1 is None and len(taus) > 1:
        # With the local S1, the leading error left is the mobility's. A parabola removes it.
        curve = tau / 2 * (tau / 2 + taus[0]) / (taus[0] + taus[1])
        bend = lead + curve / taus[0], -curve / taus[1]
    return Coefficients(theta=0.5, a=1 / tau + s2 * tau, s1=s1, lead=lead, bend=bend)


def checked_s1(s1: Any) -> S1:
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "s1", checked_s1(self.s1))
        arguments.flag(self.safeguards, "safeguards")


@dataclass(frozen=True, kw_only=True)
class DsBE(_Scheme):
    """Dynamically stabilised backward Euler, of first order.

    Attributes:
        s1: The stabiliser S1, as for `DsCN`.
        safeguards: False gives the paper's bare scheme, which may leave the bounds.
    """

    _order = 1

    def _s2(self, rate: float) -> float:
        return 0.0

    def _coefficients(
        self, tau: float, taus: tuple[float, ...], s1: float | None, s2: float
    ) -> Coefficients:
        return backward_euler(tau, s1)


@dataclass(frozen=True, kw_only=True)
class DsCN(_Scheme):
    """Dynamically stabilised Crank–Nicolson, of second order. Its first step is DsBE.

    Attributes:
        s1: The stabiliser S1: "local" for F″ at each node, "paper" for max |F″| over the bounds,
            or a number. By default, "local" under `Tolerance` and "paper" with any other steps.
        s2: The stabiliser S2, or "paper" for the paper's. It slows time by 1 + S2 τ².
        safeguards: False gives the paper's bare scheme, which may leave the bounds.
    """

    s2: float | Literal["paper"] = 0.0
    _order = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.s2, str):
            object.__setattr__(self, "s2", arguments.non_negative(self.s2, "s2"))
        elif self.s2 != "paper":
            raise InputError(f'must be a number or "paper", not {brief(self.s2)}', "s2")

    def _s2(self, rate: float) -> float:
        return paper_s2(rate) if isinstance(self.s2, str) else self.s2

    def _coefficients(
        self, tau: float, taus: tuple[float, ...], s1: float | None, s2: float
    ) -> Coefficients:
        return crank_nicolson(tau, taus, s1, s2) if taus else backward_euler(tau, s1)


type Scheme = DsBE | DsCN
