"""Steps that the user gives."""

import itertools
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from ...errors import InputError
from ...runtime import arguments
from .protocol import SAME_TIME, Control, Memory, Situation, land, require_few_steps


class EqualSteps(Control):
    def __init__(self, tau: float) -> None:
        self.tau = arguments.positive(tau, "step")

    def settings(self) -> dict[str, Any]:
        return {"step": self.tau}

    def check(self, t: float, until: float) -> None:
        require_few_steps(until - t, self.tau, "step")

    def longest(self, until: float) -> float:
        return self.tau

    def propose(self, now: Situation, stop: float, memory: Memory) -> float:
        return land(self.tau, stop - now.t)


class ListedSteps(Control):
    """The steps mark out times from t = 0. A stop between two of them splits that step."""

    _SLIVER = 0.25

    def __init__(self, taus: Iterable[float]) -> None:
        self.taus = [arguments.positive(tau, "step") for tau in taus]
        if not self.taus:
            raise InputError("the list of steps is empty", "step")
        self.times = np.array([float(t) for t in itertools.accumulate(map(Fraction, self.taus))])
        if (np.less(self.taus, 1e-14 * self.times)).any():
            raise InputError("a step is too short to change the time at which it comes", "step")

    def settings(self) -> dict[str, Any]:
        return {"step": self.taus}

    def check(self, t: float, until: float) -> None:
        if until - self.times[-1] > 1e-6 * self.taus[-1]:
            raise InputError(
                f"the steps add up to {self.times[-1]:.12g}, short of the end time {until:.12g}",
                "step",
            )

    def longest(self, until: float) -> float:
        return max(self.taus)

    def propose(self, now: Situation, stop: float, memory: Memory) -> float:
        last = len(self.taus) - 1
        index = min(int(np.searchsorted(self.times, now.t)), last)
        if index < last and self.times[index] - now.t < self._SLIVER * self.taus[index]:
            index += 1
        remaining = stop - now.t
        following = self.taus[min(index + 1, last)]
        reaches_stop = stop - self.times[index] < self._SLIVER * following
        tau = remaining if reaches_stop else float(self.times[index]) - now.t
        return self.taus[index] if abs(tau - self.taus[index]) <= SAME_TIME * tau else tau
