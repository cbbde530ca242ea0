"""Values that the user writes into phi or a field between steps."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from ...initial.values import within_bounds
from ...runtime import parallel
from ...stepping.levels import Levels
from ...stepping.protocols import Stepper
from .diffusion.coupling import Uncoupled
from .nodal import NodalEquation, levels_of


def take_up(
    stepper: Stepper,
    nodal: NodalEquation,
    fields: Uncoupled,
    edited: Mapping[str, np.ndarray],
    may_keep_motion: bool,
) -> None:
    """Make these values the current levels. Collective."""
    state, dirichlet, comm = stepper.state, nodal.dirichlet, stepper.comm
    phi = edited.get("phi", levels_of(state.fields)[0]).copy()
    if stepper.method.safeguards:
        phi = within_bounds(phi, nodal.bounds, nodal.discretisation, "phi")
    dirichlet.impose(phi, state.last.t)
    checked = {"phi": phi} | fields.checked(edited, phi)
    pairs = [(cast(Levels, state.fields[name]), values) for name, values in checked.items()]
    # Starting afresh takes several short steps, which an edit at every step would repeat.
    if may_keep_motion and state.taus and all(_is_small(*pair, comm) for pair in pairs):
        for levels, values in pairs:
            levels.shift_to(values)
    else:
        for levels, values in pairs:
            levels[0][:] = values
        state.forget_motion()
    before, state.conserved = state.last.energy, None
    stepper.refresh()
    if state.previous_energy is not None:
        state.previous_energy += state.last.energy - before


def _is_small(levels: Levels, values: np.ndarray, comm: parallel.Comm) -> bool:
    parts = abs(values - levels[0]), abs(levels[0] - levels[1]), values, -values
    edit, change, above, below = parallel.reduce(
        comm, maxima=[part.max(initial=-np.inf) for part in parts]
    )[1]
    return edit <= max(2 * change, (above + below) / 4)
