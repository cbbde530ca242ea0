"""From what a user passes as the step to a control."""

from collections.abc import Iterable, Sequence

from .adaptive import Adaptive, EnergyRule
from .fixed import EqualSteps, ListedSteps
from .protocol import Control
from .tolerance import ErrorControl, Tolerance

type Steps = float | Sequence[float] | Adaptive | Tolerance | None


def as_control(step: Steps) -> Control:
    if step is None or isinstance(step, Tolerance):
        return ErrorControl(step or Tolerance())
    if isinstance(step, Adaptive):
        return EnergyRule(step)
    if isinstance(step, Iterable) and not isinstance(step, str):
        return ListedSteps(step)
    return EqualSteps(step)
