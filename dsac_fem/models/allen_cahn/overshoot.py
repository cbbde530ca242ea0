"""The warning that the bounds have stopped describing the solution."""

from ...record import Step
from ...runtime import parallel
from .equation import Equation


class OvershootWatch:
    """Call it with every step. It warns once."""

    _NOTABLE = 2e-3  # of the span of the bounds

    def __init__(
        self, equation: Equation, comm: parallel.Comm, safeguards: bool, has_source: bool
    ) -> None:
        self._equation, self._comm, self._safeguards = equation, comm, safeguards
        self._cause = _cause(equation, has_source)
        self._watching = self._cause is not None or not safeguards
        self._held_back = 0.0

    def __call__(self, step: Step) -> None:
        if not self._watching:
            return
        equation, t, tau, overshoot = self._equation, step.t, step.tau, step.overshoot
        # How far out the free solution would be by now, with the potential pulling it back.
        restoring_rate = equation.max_mobility * equation.max_curvature
        self._held_back = overshoot + (
            self._held_back / (1 + restoring_rate * tau) if self._safeguards else 0
        )
        if self._held_back > self._NOTABLE * equation.span:
            self._watching = False
            parallel.warn(
                self._comm,
                f"at t = {t:g} {self._cause}"
                if self._safeguards
                else f"at t = {t:g} the bare scheme has left the bounds by {overshoot:.2g}",
            )


def _cause(equation: Equation, has_source: bool) -> str | None:
    """What may push φ against its bounds, and what to do about it."""
    problem = "pushes phi out of its bounds, and holding it in changes the equation"
    if has_source:
        return f"the source {problem}; set safeguards = false to let it go, or widen the bounds"
    if equation.conserve == "mass":
        return f'keeping the mass {problem}; widen the bounds, or set conserve = "volume"'
    if any(medium.may_leave_bounds for medium in equation.media):
        return f"the potential, as fields or time have changed it, {problem}; widen the bounds"
    return None
