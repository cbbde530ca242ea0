"""Step control by an estimate of the error."""

import math
from dataclasses import dataclass

from .. import validation
from ..errors import InputError
from .protocol import Control, Memory, Situation, Surprise, land, require_few_steps

_AIM = 0.5  # of the allowed error
_GROWTH = 3.0
_RUNGS_PER_DOUBLING = 4
_FORCED_STEPS = 50  # at least, so that a pulse in a source is not stepped over
# The allowed surprise is _ALLOWANCE · tolerance^((order + 1) / order), by the order of the scheme.
# That power makes the error at the end proportional to the tolerance.
_ALLOWANCE = {1: 2.0, 2: 4.0}


@dataclass(frozen=True)
class Tolerance(Control):
    """Steps as long as the error allows.

    Attributes:
        tolerance: The error in φ to aim for, as a fraction of its amplitude.
        max_step: The longest step, if there is one.
    """

    tolerance: float = 1e-3
    max_step: float | None = None

    def __post_init__(self) -> None:
        if not 1e-8 <= validation.positive(self.tolerance, "tolerance") < 1:
            raise InputError(
                f"must be at least 1e-8 and below 1, not {self.tolerance:g}", "tolerance"
            )
        if self.max_step is not None:
            validation.positive(self.max_step, "max_step")

    def _check(self, t: float, until: float) -> None:
        require_few_steps(until - t, self.max_step or math.inf, "max_step")

    def _propose(self, now: Situation, stop: float, memory: Memory) -> float:
        first = self._first_step(now)
        wish = memory.get("wish", now.taus[0] if now.taus else first)
        if now.taus:
            wish = min(wish, _GROWTH * now.taus[0])
        memory["wish"] = wish = max(wish, self._shortest(now))
        # On a ladder of step sizes, noise from the solver or the ranks rarely changes a step.
        rung = math.floor(_RUNGS_PER_DOUBLING * math.log2(wish / first) + 1e-6)
        tau = first * 2 ** (rung / _RUNGS_PER_DOUBLING)
        longest = self.max_step or (now.until / _FORCED_STEPS if now.is_forced else math.inf)
        return land(min(tau, longest), stop - now.t)

    def _accepts(self, now: Situation, tau: float, surprise: Surprise, memory: Memory) -> bool:
        degree = min(now.order, len(now.taus))
        error = surprise(tau, degree) / (self._allowed(now.order) * now.amplitude)
        if error > 1 and tau > self._shortest(now):
            memory["wish"] = tau * max(0.1, (_AIM / error) ** (1 / (degree + 1)))
            memory.pop("error", None)
            return False
        # A PI controller, on the error that the wish would have had.
        wish = min(memory["wish"], _GROWTH * tau)
        error = max(error * (wish / tau) ** (degree + 1) / _AIM, 1e-10)
        factor = (error**-0.7 * memory.get("error", 1.0) ** 0.3) ** (1 / (degree + 1))
        memory["wish"], memory["error"] = wish * max(factor, 0.2), max(error, 1e-2)
        return True

    def _allowed(self, order: int) -> float:
        allowed = _ALLOWANCE[order] * self.tolerance ** ((order + 1) / order)
        return min(max(allowed, 1e-13), 0.1)

    def _first_step(self, now: Situation) -> float:
        rate = max(now.fastest_rate, 0) or 1 / now.until
        return float(f"{self._allowed(now.order) / rate:.2e}")  # the same on any number of ranks

    def _shortest(self, now: Situation) -> float:
        """No step is short enough for a jump in a source, so one this short is always accepted."""
        return max(1e-11 * now.t, 1e-6 * min(self._first_step(now), now.until))
