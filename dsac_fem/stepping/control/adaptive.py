"""The paper's adaptive rule."""

import math
from dataclasses import dataclass

from ...errors import InputError
from ...runtime import arguments
from .protocol import Control, Memory, Situation, land, require_few_steps


@dataclass(frozen=True)
class Adaptive(Control):
    """τ = max(min, max / √(1 + alpha (dE/dt)²)), starting at `min`.

    Attributes:
        min: The shortest step, except to land on an output time.
        max: The longest step.
        alpha: How strongly a falling energy shortens the step.
    """

    min: float
    max: float
    alpha: float

    def __post_init__(self) -> None:
        arguments.non_negative(self.alpha, "adaptive.alpha")
        if arguments.positive(self.min, "adaptive.min") > arguments.positive(
            self.max, "adaptive.max"
        ):
            raise InputError(f"must not exceed max = {self.max:g}", "adaptive.min")

    def _check(self, t: float, until: float) -> None:
        require_few_steps(until - t, self.max, "adaptive.max")

    def _propose(self, now: Situation, stop: float, memory: Memory) -> float:
        tau = float(self.min)
        if now.taus:
            slope = now.energy_change / now.taus[0]
            tau = max(tau, self.max / math.hypot(1, math.sqrt(self.alpha) * slope))
        return land(tau, stop - now.t)
