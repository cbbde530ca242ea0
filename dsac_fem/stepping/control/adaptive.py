"""The paper's adaptive rule."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from ...errors import InputError
from ...runtime import arguments
from .protocol import Control, Memory, Situation, land, require_few_steps


@dataclass(frozen=True)
class Adaptive:
    """Steps that follow the energy: τ = max(min, max / √(1 + alpha (dE/dt)²)), starting at `min`.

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


class EnergyRule(Control):
    def __init__(self, rule: Adaptive) -> None:
        self._rule = rule

    def settings(self) -> dict[str, Any]:
        return {"adaptive": asdict(self._rule)}

    def check(self, t: float, until: float) -> None:
        require_few_steps(until - t, self._rule.max, "adaptive.max")

    def longest(self, until: float) -> float:
        return self._rule.max

    def propose(self, now: Situation, stop: float, memory: Memory) -> float:
        tau = float(self._rule.min)
        if now.taus:
            slope = now.energy_change / now.taus[0]
            tau = max(tau, self._rule.max / math.hypot(1, math.sqrt(self._rule.alpha) * slope))
        return land(tau, stop - now.t)
