"""What a step control is, and what it may know."""

from typing import Any, NamedTuple

from ...errors import InputError
from ...runtime import limits
from ..estimate import Estimator, Leeway

type Memory = dict[str, Any]

SAME_TIME = 1e-9  # of a step: times that are closer than this are one


class Situation(NamedTuple):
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
    has_outside_input: bool  # as in `Data`
    is_opaque: bool  # likewise
    may_turn_unstable: bool  # likewise


class Control:
    """A control keeps nothing. What it remembers goes in `memory`, which is part of the state."""

    judges = False  # whether it estimates the error of each step

    def settings(self) -> dict[str, Any]:
        """Under the keys of a case file's [time]."""
        raise NotImplementedError

    def check(self, t: float, until: float) -> None:
        """Refuse a run that this control cannot finish."""

    def longest(self, until: float) -> float:
        """The longest step of a run with data that only single times can show."""
        raise NotImplementedError

    def propose(self, now: Situation, stop: float, memory: Memory) -> float:
        """The next step, which must not pass `stop`."""
        raise NotImplementedError

    def leeway(self, now: Situation, memory: Memory) -> Leeway | None:
        """None if this control does not judge steps."""
        return None

    def accepts(self, now: Situation, tau: float, estimator: Estimator, memory: Memory) -> bool:
        return True

    def negligible(self, now: Situation, memory: Memory) -> float:
        """A change in φ that a step which is judged may overlook."""
        raise NotImplementedError

    def radians(self) -> float:
        """By how much a wave in the data may advance in a step that is judged."""
        raise NotImplementedError

    def retries(self, now: Situation, tau: float, memory: Memory, share: float = 0.25) -> bool:
        """For a step that is too long to be tried at all: whether it takes that share of it."""
        return False


def just_before(end: float, tau: float) -> float:
    """When a step takes the data of its end, so that a switch on which it lands is still ahead."""
    return end - min(2e-12 * end, tau / 4)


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
