"""What passes between a step and the control that judges it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import RunError


class TooLong(RunError):
    """An attempt with leeway has failed on all ranks, where a shorter one may not."""


class Share(NamedTuple):
    """The `gap` and the `change` of a further field, over its amplitude."""

    gap: float
    change: float


@dataclass(frozen=True)
class Leeway:
    """The liberties that a step may take, because a control is going to judge it."""

    slack: float  # the error that the solve may leave in φ
    damped: bool  # DsBE in place of DsCN, whose stiff modes ring
    share: float = 0.0  # the slack, over the amplitude of φ
    struggles: bool = False  # whether many steps have rung or been rejected


@dataclass(frozen=True)
class Estimate:
    """What is known of the error of a trial level. The first three are the largest at any node."""

    gap: float  # to the polynomial through the levels before
    change: float
    lag: float = 0.0  # the motion that the stabilisers held back
    lag_share: float = 0.0  # the motion held back over the motion made, on average
    stabiliser: str = "local"  # "local" or "global"
    weight: float = 1.0  # of the gap, in the error that the tolerance is about
    others: tuple[Share, ...] = ()
    stride: float = 1.0  # the weight of the change, in the way along which errors add up


type Estimator = Callable[[float, int], Estimate]  # from τ and the degree of the polynomial
