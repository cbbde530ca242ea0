"""Values that the user writes into phi between steps."""

import numpy as np

from ...initial.values import within_bounds
from ...runtime import parallel
from ...stepping.protocols import Stepper
from .nodal import NodalEquation, levels_of


def take_up(
    stepper: Stepper, nodal: NodalEquation, values: np.ndarray, may_keep_motion: bool
) -> None:
    """Make these values the current level. Collective."""
    state, dirichlet, comm = stepper.state, nodal.dirichlet, stepper.comm
    levels, values = levels_of(state.fields), values.copy()
    if stepper.method.safeguards:
        values = within_bounds(values, nodal.equation.bounds, nodal.discretisation, "phi")
    with parallel.together(comm):
        values[dirichlet.nodes] = dirichlet.values(state.last.t)
    parts = abs(values - levels[0]), abs(levels[0] - levels[1]), values, -values
    edit, change, above, below = parallel.reduce(
        comm, maxima=[part.max(initial=-np.inf) for part in parts]
    )[1]
    # Starting afresh takes several short steps, which an edit at every step would repeat.
    if may_keep_motion and state.taus and edit <= max(2 * change, (above + below) / 4):
        levels.shift_to(values)
    else:
        levels[0][:] = values
        state.forget_motion()
    before, state.conserved = state.last.energy, None
    stepper.refresh()
    if state.previous_energy is not None:
        state.previous_energy += state.last.energy - before
