"""Default bounds give way where the equation itself takes φ beyond them. All is collective."""

import numpy as np

from ...errors import RunError
from ...formula.wells import flat_slope
from ...runtime import parallel
from ...stepping.bounds import Bounds, outside
from .nodal import NodalEquation

_FIRST = 0.02  # of the span of the default bounds. Each widening after the first doubles the excess
_HALVINGS = 20  # of a widening that would pass a singularity, or a zero of the mobility


def around(nodal: NodalEquation, phi: np.ndarray) -> Bounds:
    """Bounds that hold this initial data, if the model allows any, and otherwise its own."""
    equation = nodal.equation
    if not equation.may_widen:
        return equation.bounds
    strays = phi[outside(phi, equation.bounds) & np.isfinite(phi)]
    ends = parallel.extent(nodal.discretisation.comm, np.append(strays, equation.bounds)[:, None])
    found = float(ends[0][0]), float(ends[1][0])
    return found if found == equation.bounds or equation.is_valid_on(found) else equation.bounds


def pushed_sides(nodal: NodalEquation, trial: np.ndarray, t: float, multiplier: float) -> list[int]:
    """The bounds, 0 or 1, that the trial level has passed where the equation drives it on.

    Elsewhere an overshoot is the scheme's own, and the safeguard corrects it.
    """
    equation, comm, phi = nodal.equation, nodal.discretisation.comm, trial.clip(*nodal.bounds)
    force, _, drag = nodal.forces(phi, t, multiplier)
    nodes = np.flatnonzero((trial != phi) & nodal.is_free)
    with parallel.together(comm):
        rates = (nodal.source.at(t)[nodes] if nodal.source else 0) - force[nodes] / drag[nodes]
    flat = flat_slope(nodal.s1, equation.bounds)
    mobility = nodal.discretisation.mass[nodes] / drag[nodes]
    least = flat * (mobility + 1e-4 * equation.max_mobility) + 1e-90
    signs = np.sign(trial - phi)[nodes]
    mine = [(signs[signs * rates > least] == sign).any() for sign in (-1, 1)]
    return [side for side, count in enumerate(parallel.reduce(comm, mine)[0]) if count]


def widened(nodal: NodalEquation, sides: list[int]) -> Bounds:
    """The present bounds, moved out on these sides as far as the model is valid."""
    equation, found = nodal.equation, [*nodal.bounds]
    for side in sides:
        excess = max(abs(found[side] - equation.bounds[side]), _FIRST * equation.span)
        for share in 0.5 ** np.arange(_HALVINGS):
            wider = found.copy()
            wider[side] += float((2 * side - 1) * share * excess)
            if equation.is_valid_on((wider[0], wider[1])):
                found = wider
                break
    return found[0], found[1]


def refusal(nodal: NodalEquation) -> RunError:
    return RunError(
        "the equation drives phi out of [{:.6g}, {:.6g}], beyond which the mobility is negative or "
        "the potential is not finite. Write the mobility as max(0, ...) to let phi go, or give "
        "bounds to hold it in".format(*nodal.bounds)
    )
