"""The times of the snapshots."""

import bisect
import math
from collections.abc import Iterable

from ..errors import InputError
from ..runtime import arguments, limits

_SAME = 1e-12  # relative


class Schedule:
    def __init__(self, every: float | None, times: Iterable[float] | None) -> None:
        self.every = None if every is None else arguments.positive(every, "every")
        listed = arguments.sequence(() if times is None else times, "times")
        self.times = sorted({arguments.non_negative(t, "times") for t in listed})

    def check(self, until: float) -> None:
        count = len(self.times) + (until / self.every if self.every else 0)
        if count > limits.SNAPSHOTS:
            raise InputError(
                f"the run would write {count:.3g} snapshots, and the limit is {limits.SNAPSHOTS}",
                "every" if self.every else "times",
            )

    def after(self, t: float) -> float:
        """The first time that is later than t by more than rounding."""
        t *= 1 + _SAME
        following = bisect.bisect_right(self.times, t)
        listed = self.times[following] if following < len(self.times) else math.inf
        if self.every is None:
            return listed
        # Rounded, so that the third multiple of 0.1 is 0.3.
        return min(listed, float(f"{(math.floor(t / self.every) + 1) * self.every:.15g}"))

    def is_due(self, last_saved: float, t: float) -> bool:
        return self.after(last_saved) <= t * (1 + _SAME)
