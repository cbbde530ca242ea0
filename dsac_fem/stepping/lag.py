"""The warning that steps which no control judges lag behind the equation."""

from ..runtime import parallel
from .estimate import Estimate

_SHARE = 1 / 3  # of the motion so far
_NOTABLE = 0.05  # of the span of the bounds
_LONGEST_WAIT = 32  # steps between two measurements, each of which costs half a step


class LagWatch:
    """Adds up the motion that the stabilisers have held back, and warns once."""

    def __init__(self, comm: parallel.Comm, span: float) -> None:
        self._comm, self._span = comm, span
        self._steps = self._measured = 0
        self._moved = self._missed = 0.0
        self._has_warned = False

    def is_due(self) -> bool:
        """Count a step. True if it is to be recorded."""
        self._steps += 1
        wait = min(self._steps // 4, _LONGEST_WAIT)
        return not self._has_warned and self._steps - self._measured >= wait

    def suspect(self, t: float, doubt: str | None) -> None:
        if doubt and not self._has_warned:
            self._has_warned = True
            remedy = "Give a tolerance in place of the steps, or take shorter steps"
            parallel.warn(self._comm, f"at t = {t:g} the steps are too long: {doubt}. {remedy}")

    def record(self, t: float, estimate: Estimate, is_local: bool) -> None:
        steps, self._measured = self._steps - self._measured, self._steps
        self._moved += steps * estimate.change
        self._missed += steps * estimate.change * estimate.lag_share
        if self._missed > max(_SHARE * self._moved, _NOTABLE * self._span):
            self._has_warned = True
            speed = self._moved / (self._moved + self._missed)
            remedy = "" if is_local else ', or set s1 = "local"'
            parallel.warn(
                self._comm,
                f"at t = {t:g} the run lags far behind the equation: with steps this long, the "
                f"stabiliser lets the field move at about {100 * speed:.2g}% of its speed. Give a "
                f"tolerance in place of the steps, or take shorter steps{remedy}",
            )
