"""The last few time levels, and the polynomials through them."""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

DEPTH = 7


class Levels:
    """φⁿ, φⁿ⁻¹, … and room for a trial φⁿ⁺¹, in the rows of one array that never moves."""

    def __init__(self, size: int) -> None:
        self.rows = np.zeros((DEPTH + 1, size))
        self._views = list(self.rows)
        self.taus: tuple[float, ...] = ()  # the steps between the levels, the last one first
        self.current = 0

    def row(self, age: int) -> int:
        """Where the level of that age is. The current one has age 0, and the trial −1."""
        return (self.current - age) % len(self.rows)

    def __getitem__(self, age: int) -> np.ndarray:
        return self._views[(self.current - age) % (DEPTH + 1)]

    @classmethod
    def of(cls, past: Sequence[np.ndarray], taus: tuple[float, ...] = (), steps: int = 0) -> Self:
        """The rows lie as that many steps would have left them, so that sums round the same way."""
        levels = cls(len(past[0]))
        levels.taus, levels.current = taus, steps % len(levels.rows)
        for age, values in enumerate(past):
            levels[age][:] = values
        return levels

    def accept(self, tau: float) -> None:
        self.current = self.row(-1)
        self.taus = (tau, *self.taus[: DEPTH - 2])

    def shift_to(self, phi: np.ndarray) -> None:
        """Make these values the current level, and move the past along with it."""
        change = phi - self[0]
        for age in range(1, len(self.taus) + 1):
            self[age][:] += change
        self[0][:] = phi

    def extrapolate(self, tau: float, degree: int, out: np.ndarray) -> np.ndarray:
        """The change of φ over a step τ, by the polynomial of that degree through the levels."""
        weights = lagrange_weights(tau, self.taus[:degree])
        # The rows wrap around the end of the array, so they come in up to two runs.
        first = self.row(len(weights) - 1)
        head = min(len(weights), len(self.rows) - first)
        np.dot(weights[:head], self.rows[first : first + head], out=out)
        if head < len(weights):
            out += weights[head:] @ self.rows[: len(weights) - head]
        return out


@functools.lru_cache(maxsize=64)
def lagrange_weights(tau: float, taus: tuple[float, ...]) -> np.ndarray:
    """The weights of the levels in the extrapolated change, the oldest level first."""
    times = [*itertools.accumulate(taus, operator.sub, initial=0.0)][::-1]
    weights = np.ones(len(times))
    for i, own in enumerate(times):
        gaps = [own - other for j, other in enumerate(times) if j != i]
        ahead = [tau - other for j, other in enumerate(times) if j != i]
        weights[i] = math.prod(map(operator.truediv, ahead, gaps)) if all(gaps) else math.inf
    weights[-1] -= 1
    return weights


@functools.lru_cache(maxsize=64)
def amplification(tau: float, taus: tuple[float, ...]) -> float:
    return float(np.abs(lagrange_weights(tau, taus)).sum())


def change_weights(tau: Any, taus: tuple[Any, ...]) -> tuple[Any, Any]:
    """The line or parabola through the levels changes over τ by these times their two changes."""
    if len(taus) < 2:
        return tau / taus[0] if taus else 0.0, 0.0
    curve = tau * (tau + taus[0]) / (taus[0] + taus[1])
    return (tau + curve) / taus[0], -curve / taus[1]
