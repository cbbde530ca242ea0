"""From a state to the next accepted trial."""

import contextlib
import math
from collections.abc import Callable, Iterator

from ...errors import RunError
from ...models.allen_cahn.stepper import Stepper
from ...record import Step
from .protocol import SAME_TIME, Control, Situation

type Prepare = Callable[
    [float], Stepper
]  # the stepper for a step to that time; it may be a new one


def next_step(
    stepper: Stepper, prepare: Prepare, control: Control, stop: float, until: float
) -> Step:
    """Attempt steps, none of which passes `stop`, until the control accepts one."""
    while True:
        now = _situation(stepper, until)
        memory = dict(stepper.state.control)  # kept only if the attempt does not fail
        tau = float(control.propose(now, stop, memory))
        lands = abs(stop - now.t - tau) <= SAME_TIME * tau + 4 * math.ulp(stop)
        with _named(stepper.state.last):
            stepper = prepare(stop if lands else stepper.state.time_after(tau))
            now = _situation(stepper, until)
            trial = stepper.attempt(tau, stop if lands else None, control.leeway(now, memory))
        accepted = control.accepts(now, tau, stepper.estimate, memory)
        stepper.state.control = memory
        if accepted:
            return trial
        stepper.state.counters.rejected += 1


def attempt(stepper: Stepper, prepare: Prepare, tau: float) -> Step:
    with _named(stepper.state.last):
        return prepare(stepper.state.time_after(tau)).attempt(tau, None, None)


@contextlib.contextmanager
def _named(last: Step) -> Iterator[None]:
    """Inside, an error says which step has failed."""
    try:
        yield
    except RunError as error:
        error.args = (f"step {last.step + 1}, from t = {last.t:g}: {error}",)
        raise


def _situation(stepper: Stepper, until: float) -> Situation:
    state, last = stepper.state, stepper.state.last
    return Situation(
        t=last.t,
        until=until,
        taus=state.levels.taus,
        energy_change=math.nan
        if state.previous_energy is None
        else last.energy - state.previous_energy,
        order=stepper.method.order,
        fastest_rate=stepper.method.rate,
        min=last.min,
        max=last.max,
        mean=last.mean,
        span=stepper.nodal.equation.span,
        has_outside_input=stepper.nodal.has_outside_input,
    )
