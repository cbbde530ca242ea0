"""From a state to the next accepted trial."""

import contextlib
import math
from collections.abc import Callable, Iterator

from ..errors import RunError
from ..record import Step
from .control.protocol import SAME_TIME, Control, Memory, Situation, just_before
from .estimate import TooLong
from .outlook import is_straight
from .protocols import Stepper

# Gives the stepper for a step to that time, which may be a new one.
type Prepare = Callable[[float], Stepper]

_BESIDE_SEEDS = 1e-6  # of a negligible change, as an unstable state amplifies the least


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
            is_blind = _is_blind(stepper, control, now, tau, memory)
            if not is_blind and (prepared := prepare(t)) is not stepper:
                stepper, now = prepared, prepared.situation(until)
                is_blind = _is_blind(stepper, control, now, tau, memory)
            if is_blind:
                stepper.state.control = memory
                continue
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


def _is_blind(
    stepper: Stepper, control: Control, now: Situation, tau: float, memory: Memory
) -> bool:
    """Whether the step could pass over an event, so that the control has shortened it."""
    if not control.judges or all(map(is_straight, stepper.model.data.timed)):
        return False
    end = just_before(now.t + tau, tau)
    start = now.t + (now.t + tau - end)
    negligible = control.negligible(now, memory) * (_BESIDE_SEEDS if stepper.state.has_seeds else 1)
    if not start < end:
        return False
    outlook, share = stepper.outlook(tau), 0.25
    # The errors of steps that keep pace with a wave add up, however small each one is.
    radians = tau * outlook.frequency(start, end) / control.radians()
    if radians > 1 + 1e-5 and outlook.spread(start, end) * now.until > negligible:
        share = max(1 / radians, share)
    elif outlook.hidden(start, end) <= negligible:
        return False
    trial = dict(memory)
    if can_shorten := control.retries(now, tau, trial, share):
        memory |= trial
    return can_shorten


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
