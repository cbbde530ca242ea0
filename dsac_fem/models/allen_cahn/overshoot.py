"""The warning that bounds which the user gave have stopped describing the solution."""

from ...record import Step
from ...runtime import parallel
from .equation import Equation

NOTABLE = 2e-3  # of the span of the bounds


def held_back(equation: Equation, before: float, overshoot: float, tau: float) -> float:
    """How far out the free solution would be after a step, with the potential pulling it back."""
    return overshoot + before / (1 + equation.max_mobility * equation.max_curvature * tau)


class OvershootWatch:
    """Call it with every step. It warns once."""

    def __init__(self, equation: Equation, comm: parallel.Comm, safeguards: bool) -> None:
        self._equation, self._comm, self._safeguards = equation, comm, safeguards
        # Those bounds were checked against the potential of t = 0, wherever it varies.
        is_pushed = equation.is_supplied or any(medium.is_driven for medium in equation.media)
        self._cause = equation.pusher if equation.given_bounds and is_pushed else None
        self._watching = self._cause is not None or not safeguards
        self._held_back = 0.0

    def __call__(self, step: Step) -> None:
        if not self._watching:
            return
        before = self._held_back * self._safeguards
        self._held_back = held_back(self._equation, before, step.overshoot, step.tau)
        if self._held_back > NOTABLE * self._equation.span:
            self._watching = False
            other = ', or set conserve = "volume"' * (self._equation.conserve == "mass")
            parallel.warn(
                self._comm,
                f"at t = {step.t:g} {self._cause} pushes phi out of its bounds, and holding it in "
                f"changes the equation; widen the bounds or leave them out{other}"
                if self._safeguards
                else f"at t = {step.t:g} the bare scheme has left the bounds by "
                f"{step.overshoot:.2g}",
            )
