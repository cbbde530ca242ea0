"""From a state to the next accepted trial."""

import contextlib
import math
from collections.abc import Callable, Iterator

from ..errors import RunError
from ..record import Step
from .control.protocol import SAME_TIME, Control
from .estimate import TooLong
from .protocols import Stepper

# Gives the stepper for a step to that time, which may be a new one.
type Prepare = Callable[[float], Stepper]


def next_step(
    stepper: Stepper, prepare: Prepare, control: Control, stop: float, until: float
) -> Step:
    """Attempt steps, none of which passes `stop`, until the control accepts one."""
    while True:
        now = stepper.situation(until)
        memory = dict(stepper.state.control)  # kept only if the attempt does not fail
        tau = float(control.propose(now, stop, memory))
        lands = abs(stop - now.t - tau) <= SAME_TIME * tau + 4 * math.ulp(stop)
        with _named(stepper.state.last):
            t = stop if lands else stepper.state.time_after(tau)
            if (prepared := prepare(t)) is not stepper:
                stepper, now = prepared, prepared.situation(until)
            try:
                trial = stepper.attempt(tau, t, control.leeway(now, memory))
            except TooLong:
                if not control.retries(now, tau, memory):
                    raise
                trial = None
        accepted = trial is not None and control.accepts(now, tau, stepper.estimate, memory)
        stepper.state.control = memory
        if trial is not None and accepted:
            return trial
        stepper.state.counters.rejected += 1


def attempt(stepper: Stepper, prepare: Prepare, tau: float) -> Step:
    with _named(stepper.state.last):
        t = stepper.state.time_after(tau)
        return prepare(t).attempt(tau, t, None)


@contextlib.contextmanager
def _named(last: Step) -> Iterator[None]:
    """Inside, an error says which step has failed."""
    try:
        yield
    except RunError as error:
        error.args = (f"step {last.step + 1}, from t = {last.t:g}: {error}",)
        raise
