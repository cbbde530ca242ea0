"""From a state to the next accepted trial."""

import math

from ...errors import RunError
from ...record import Step
from ..estimate import Leeway
from ..stepper import Stepper
from .protocol import SAME_TIME, Control, Situation


def next_step(stepper: Stepper, control: Control, stop: float, until: float) -> Step:
    """Attempt steps, none of which passes `stop`, until the control accepts one."""
    state, now = stepper.state, _situation(stepper, until)
    while True:
        memory = dict(state.control)  # kept only if the attempt does not fail
        tau = float(control.propose(now, stop, memory))
        lands = abs(stop - now.t - tau) <= SAME_TIME * tau + 4 * math.ulp(stop)
        trial = attempt(stepper, tau, stop if lands else None, control.leeway(now, memory))
        accepted = control.accepts(now, tau, stepper.estimate, memory)
        state.control = memory
        if accepted:
            return trial
        state.counters.rejected += 1


def attempt(
    stepper: Stepper, tau: float, landing: float | None = None, leeway: Leeway | None = None
) -> Step:
    try:
        return stepper.attempt(tau, landing, leeway)
    except RunError as error:
        last = stepper.state.last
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
        is_forced=stepper.nodal.is_forced,
    )
