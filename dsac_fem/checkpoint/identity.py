"""Whether a simulation is the one that a checkpoint belongs to.

Functions are compared by their values, so that a formula may be respelt or given from Python.
"""

from typing import Any

import numpy as np

from ..model.functions import samples
from ..runtime import hashing, parallel
from ..stepping.stepper import Stepper


def of_model(stepper: Stepper) -> dict[str, Any]:
    """Collective."""
    equation, discretisation = stepper.equation, stepper.discretisation
    phi = samples(equation.bounds)[::64]
    found: dict[str, Any] = {
        "epsilon": [equation.epsilon],
        "bounds": list(equation.bounds),
        "mobility": equation.mobility.probe(phi).tolist(),
        "potential": equation.potential.value.probe(phi).tolist(),
    }
    for name, strength in equation.wall_strengths.items():
        found[f"boundary.{name}"] = moments(
            stepper, strength / equation.epsilon * discretisation.boundary_mass(name)
        )
    for name in equation.fixed_values:
        nodes = discretisation.boundary_unknowns(name)
        found[f"boundary.{name}"] = moments(stepper, np.ones(len(nodes)), nodes)
    return found


def of_forcing(stepper: Stepper, t: float) -> dict[str, Any]:
    """The source and the fixed values up to time t. A DOLFINx function is the user's to restore."""
    nodal, times = stepper.nodal, (t, 0.618 * t, 0.236 * t)
    found: dict[str, Any] = {}
    if stepper.equation.source_function is not None:
        found["source"] = []
    elif nodal.source is not None:
        with parallel.together(stepper.comm):
            values = [np.nan_to_num(nodal.source(time), posinf=0, neginf=0) for time in times]
        found["source"] = [moment for part in values for moment in moments(stepper, part)]
    if stepper.equation.fixed_values:
        with parallel.together(stepper.comm):
            values = [nodal.fixed.values(time) for time in times]
        nodes = nodal.fixed.nodes
        found["boundary values"] = [m for part in values for m in moments(stepper, part, nodes)]
    return found


def moments(stepper: Stepper, values: np.ndarray, nodes: Any = slice(None)) -> list[float]:
    """Two randomly weighted sums, which do not depend on the ranks beyond rounding. Collective."""
    weights = hashing.uniform(stepper.discretisation.numbering.ids[nodes], seed=1)
    return parallel.reduce(stepper.comm, [weights @ values, weights @ np.abs(values)])[0]


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The names of what changed, with the two values where they are single numbers."""
    changed = []
    for name in old | new:
        before, after = old.get(name), new.get(name)
        if isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
            slack = 1e-11 * np.abs([*before, *after]).max(initial=0)
            if np.allclose(before, after, rtol=0, atol=slack):
                continue
            before, after = (before[0], after[0]) if len(before) == 1 else (before, after)
        elif before == after:
            continue
        is_number = isinstance(before, int | float) and isinstance(after, int | float)
        changed.append(f"{name} (was {before}, is {after})" if is_number else name)
    return changed
