"""What a step control is, and what it may know."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...runtime import limits

type Memory = dict[str, Any]

SAME_TIME = 1e-9  # of a step: times that are closer than this are one


@dataclass(frozen=True)
class Situation:
    """Where the run stands before a step."""

    t: float
    until: float
    taus: tuple[float, ...]  # the last steps, the latest first
    energy_change: float  # over the last step
    order: int  # of the scheme
    fastest_rate: float  # at which anything can change on this mesh
    min: float
    max: float
    mean: float
    span: float  # of the bounds
    is_forced: bool  # by a source or by boundary values that may move


@dataclass(frozen=True)
class Estimate:
    """What is known of the error of a trial level. Each is the largest value at any node."""

    gap: float  # to the polynomial through the levels before
    lag: float  # the motion that the stabilisers held back
    change: float
    stabiliser: str  # "local" or "global"


@dataclass(frozen=True)
class Leeway:
    """The liberties that a step may take, because a control is going to judge it."""

    slack: float  # the error that the solve may leave in φ
    damped: bool  # DsBE in place of DsCN, whose stiff modes ring


type Estimator = Callable[[float, int], Estimate]  # from τ and the degree of the polynomial


class Control:
    """Controls are frozen settings. What they remember goes in `memory`, which is checkpointed."""

    def _check(self, t: float, until: float) -> None:
        """Refuse a run that this control cannot finish."""

    def _propose(self, now: Situation, stop: float, memory: Memory) -> float:
        """The next step, which must not pass `stop`."""
        raise NotImplementedError

    def _leeway(self, now: Situation, memory: Memory) -> Leeway | None:
        """None if this control does not judge steps."""
        return None

    def _accepts(self, now: Situation, tau: float, estimator: Estimator, memory: Memory) -> bool:
        return True


def land(tau: float, remaining: float) -> float:
    """τ, shortened to reach a stop without leaving a sliver, which would ruin the predictor."""
    if abs(remaining - tau) <= SAME_TIME * tau:
        return tau
    if remaining < tau:
        return remaining
    return remaining / 2 if remaining < 1.5 * tau else tau


def require_few_steps(span: float, tau: float, key: str) -> None:
    if span / tau > limits.STEPS:
        raise InputError(
            f"the run would take {span / tau:.3g} steps, and the limit is {limits.STEPS:.0e}; "
            "take longer steps or end sooner",
            key,
        )
