"""Step control by an estimate of the error."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...runtime import arguments
from ..estimate import Estimate, Estimator, Leeway
from .protocol import Control, Memory, Situation, land, require_few_steps

_AIM = 0.6  # of the allowed error
_GROWTH = 3.0
_RUNGS_PER_DOUBLING = 4
_FORCED_STEPS = 50  # at least, where only the steps' own times show what the data does
# The allowed gap is _ALLOWANCE · tolerance^((order + 1) / order), by the order of the scheme.
# That power makes the error at the end proportional to the tolerance.
_ALLOWANCE = {1: 8.0, 2: 30.0}
_FIRST_STEP = {1: 1.0, 2: 30.0}  # DsCN's error is a small part of its gap, and DsBE's is not
# The allowed lag, in tolerances of the step's own change. That of a global S1 never lets up, and
# that of the local one comes in bursts where F″ changes fast.
_LAG = {"global": 0.15, "local": 3.0}
_RADIANS = 100.0  # the square of the phase that a wave may pass in a step, over the tolerance
_SLACK = 0.02  # of the allowed gap, for the solve
# Errors add up along the way. The tolerance halves once φ has changed by this many amplitudes.
_TRAVEL = 3.0
_MOST_TIGHTENING = 30.0
# A run struggles for good, once this share of about so many recent steps rang or were rejected.
_TROUBLE, _RECENT, _ROUGH = 0.1, 100, 10.0
_FADED = 1e-30  # of the span: down to here φ is followed as it settles, if it may turn unstable
_ROUNDING = 1e-13  # of φ: no gap this small means anything


@dataclass(frozen=True)
class Tolerance:
    """Steps as long as the error allows.

    Attributes:
        tolerance: The error to aim for in φ and in each field, as a fraction of its amplitude.
        max_step: The longest step, if there is one.
    """

    tolerance: float = 1e-3
    max_step: float | None = None

    def __post_init__(self) -> None:
        if not 1e-8 <= arguments.positive(self.tolerance, "tolerance") < 1:
            raise InputError(
                f"must be at least 1e-8 and below 1, not {self.tolerance:g}", "tolerance"
            )
        if self.max_step is not None:
            arguments.positive(self.max_step, "max_step")


class ErrorControl(Control):
    judges = True

    def __init__(self, given: Tolerance) -> None:
        self.tolerance, self.max_step = given.tolerance, given.max_step

    def settings(self) -> dict[str, Any]:
        return {"tolerance": self.tolerance, "max_step": self.max_step}

    def check(self, t: float, until: float) -> None:
        require_few_steps(until - t, self.max_step or math.inf, "max_step")

    def longest(self, until: float) -> float:
        return self.max_step or until / _FORCED_STEPS

    def propose(self, now: Situation, stop: float, memory: Memory) -> float:
        first = self._first_step(now)
        wish = memory.get("wish", now.taus[0] if now.taus else first)
        if now.taus:
            wish = min(wish, _GROWTH * now.taus[0])
        memory["wish"] = wish = max(wish, _shortest(now, first))
        # On a ladder of step sizes, noise from the solver or the ranks rarely changes a step.
        rung = math.floor(_RUNGS_PER_DOUBLING * math.log2(wish / first) + 1e-6)
        tau = first * 2 ** (rung / _RUNGS_PER_DOUBLING)
        longest = self.longest(now.until) if now.is_opaque else self.max_step or math.inf
        return land(min(tau, longest), stop - now.t)

    def leeway(self, now: Situation, memory: Memory) -> Leeway:
        share = _SLACK * self._allowed(now, memory)
        slack, struggles = share * _scale(now, memory), memory.get("trouble", 0) > _TROUBLE
        return Leeway(slack, memory.get("rings", False), share, struggles)

    def accepts(self, now: Situation, tau: float, estimator: Estimator, memory: Memory) -> bool:
        degree = min(now.order, len(now.taus))
        estimate = estimator(tau, degree)
        error, gap, change = self._error(now, tau, estimate, memory), estimate.gap, estimate.change
        changes = recent = [change, *(min(other.change, 1e100) for other in estimate.others)]
        if now.has_outside_input:
            # Where data turns a motion round, steps change little, and must not pass for ringing.
            before = memory.get("changes", [])
            recent = [*map(max, itertools.zip_longest(changes, *before, fillvalue=0))]
        change = recent[0]
        for other, moved in zip(estimate.others, recent[1:], strict=False):
            if (own := other.gap / self._allowed(now, memory)) > error:
                error, gap, change = own, other.gap, moved  # the largest error has the say
        degree = max(degree, 1)
        if error > 1 and tau > _shortest(now, self._first_step(now)):
            memory["wish"] = tau * max(0.1, (_AIM / error) ** (1 / (degree + 1)))
            memory.pop("error", None)
            _remember_trouble(True, memory)
            return False
        _remember_motion(now, tau, estimate, memory)
        if now.has_outside_input:
            memory["changes"] = [changes, *before[:1]]
        # A mode that flips its sign at every step leaves a gap of four times its change.
        memory["rings"] = gap > 3 * change
        # One that dies slowly leaves less, but far more than smooth motion does.
        power = now.order / (now.order + 1)
        is_rough = error > 0.2 and gap > _ROUGH * self._allowed(now, memory) ** power * change
        _remember_trouble(memory["rings"] or is_rough, memory)
        # A PI controller, on the error that the wish would have had.
        wish = min(memory["wish"], _GROWTH * tau)
        error = max(error * (wish / tau) ** (degree + 1) / _AIM, 1e-10)
        factor = (error**-0.7 * memory.get("error", 1.0) ** 0.3) ** (1 / (degree + 1))
        memory["wish"], memory["error"] = wish * max(factor, 0.2), max(error, 1e-2)
        return True

    def negligible(self, now: Situation, memory: Memory) -> float:
        return self._allowed(now, memory) * _scale(now, memory)

    def retries(self, now: Situation, tau: float, memory: Memory, share: float = 0.25) -> bool:
        memory["wish"] = tau * share
        memory.pop("error", None)
        return tau > _shortest(now, self._first_step(now))

    def radians(self) -> float:
        return min(math.sqrt(_RADIANS * self.tolerance), 1.0)

    def _error(self, now: Situation, tau: float, estimate: Estimate, memory: Memory) -> float:
        """The error of the trial level, as a multiple of what it may be."""
        scale, gap = max(_scale(now, memory), estimate.change), estimate.weight * estimate.gap
        if not now.taus and not now.has_outside_input:
            # With no past, the gap is the change itself. The error is this share of it at most.
            gap *= min(1, _FIRST_STEP[now.order] * tau * now.fastest_rate)
        noise = _ROUNDING * max(abs(now.min), abs(now.max)) + 1e-300
        tolerance = self._tightened(memory)
        motion = max(estimate.change, math.sqrt(tolerance) * scale)
        return max(
            gap / (self._allowed(now, memory) * scale + noise),
            estimate.lag / (_LAG[estimate.stabiliser] * tolerance * motion + noise),
        )

    def _tightened(self, memory: Memory) -> float:
        return self.tolerance / min(1 + memory.get("travel", 0) / _TRAVEL, _MOST_TIGHTENING)

    def _allowed(self, now: Situation, memory: Memory) -> float:
        allowed = _ALLOWANCE[now.order] * self._tightened(memory) ** ((now.order + 1) / now.order)
        return min(max(allowed, 1e-13), 0.1)

    def _first_step(self, now: Situation) -> float:
        rate = max(now.fastest_rate, 0) or 1 / now.until
        share = math.sqrt(self._allowed(now, {}) / _FIRST_STEP[now.order])
        return float(f"{share / rate:.2e}")  # the same on any number of ranks


def _shortest(now: Situation, first: float) -> float:
    """No step is short enough for a jump in a source, so one this short is always accepted."""
    return max(1e-11 * now.t, 1e-9 * min(first, now.until))


def _amplitude(now: Situation, memory: Memory) -> float:
    """Half the range of φ, or how far its mean has moved. Neither depends on where zero is."""
    moved = abs(now.mean - memory.setdefault("centre", now.mean))
    amplitude = min(max((now.max - now.min) / 2, moved), now.span / 2)
    memory["peak"] = max(memory.get("peak", 0), amplitude)
    return max(amplitude, 0.05 * now.span if now.has_outside_input else 1e-8 * memory["peak"])


def _scale(now: Situation, memory: Memory) -> float:
    """What errors are measured against. Near an unstable state, that is the distance from it."""
    amplitude = _amplitude(now, memory)
    if now.has_outside_input:
        left = max((now.max - now.min) / 2, memory.get("left", amplitude), _FADED * now.span)
        return min(amplitude, left)
    return min(amplitude, max(memory.get("distance", amplitude), 1e-3 * amplitude))


def _remember_trouble(is_trouble: bool, memory: Memory) -> None:
    if (share := memory.get("trouble", 0)) <= _TROUBLE:
        memory["trouble"] = share + (is_trouble - share) / _RECENT


def _remember_motion(now: Situation, tau: float, estimate: Estimate, memory: Memory) -> None:
    change = estimate.change
    speed, before = change / tau, memory.get("speed", 0)
    memory["speed"] = speed
    if change:
        way = estimate.stride * change / max(_amplitude(now, memory), change)
        memory["travel"] = memory.get("travel", 0) + way
    memory.pop("distance", None)
    memory.pop("left", None)
    if now.taus and now.may_turn_unstable and 0 < speed < before:
        # What is left of a motion that dies out is the seed of the next.
        memory["left"] = speed * (tau + now.taus[0]) / 2 / max(math.log(before / speed), 1e-9)
    if now.taus and speed > before > 0 and (growth := math.log(speed / before)):
        # Errors grow as the motion does, so they count against the speed over its growth rate.
        memory["distance"] = speed * (tau + now.taus[0]) / 2 / growth
