"""Values that the user writes into phi between steps."""

import numpy as np

from ...runtime import parallel
from .stepper import Stepper


def take_up(stepper: Stepper, values: np.ndarray, may_keep_motion: bool) -> None:
    """Make these values the current level. Collective."""
    state, dirichlet = stepper.state, stepper.nodal.dirichlet
    levels, comm = state.levels, stepper.nodal.discretisation.comm
    with parallel.together(comm):
        values[dirichlet.nodes] = dirichlet.values(state.last.t)
    parts = abs(values - levels[0]), abs(levels[0] - levels[1]), values, -values
    edit, change, above, below = parallel.reduce(
        comm, maxima=[part.max(initial=-np.inf) for part in parts]
    )[1]
    # Starting afresh takes several short steps, which an edit at every step would repeat.
    if may_keep_motion and levels.taus and edit <= max(2 * change, (above + below) / 4):
        levels.shift_to(values)
    else:
        levels[0][:], levels.taus = values, ()
        state.control, state.previous_energy = {}, None
    before, state.conserved = state.last.energy, None
    stepper.refresh()
    if state.previous_energy is not None:
        state.previous_energy += state.last.energy - before
