"""Whether a simulation is the one that a checkpoint belongs to.

Functions are compared by their values, so that a formula may be respelt or given from Python.
"""

import functools
from typing import Any

import numpy as np

from ..mesh.building import cell_nodes
from ..mesh.discretisation import Discretisation
from ..mesh.domain import Domain, size_of
from ..model.functions import samples
from ..runtime import hashing, lifetime, parallel
from ..stepping.nodal import NodalEquation


def of_mesh(domain: Domain) -> dict[str, Any]:
    """What tells this mesh from any other, on any number of ranks."""
    comm, geometry = lifetime.comm_of(domain.mesh), domain.mesh.geometry
    ids = hashing.scramble(geometry.input_global_indices)
    places = ids
    for coordinate in (geometry.x + 0.0).T:  # the sum turns −0 into 0
        places = hashing.scramble(places ^ coordinate.view(np.uint64))
    pairs = hashing.scramble(domain.pairs).sum(axis=1)
    return size_of(domain) | {
        "coordinates": hashing.digest(comm, places[: geometry.index_map().size_local]),
        "connectivity": hashing.digest(
            comm, functools.reduce(np.add, (ids[c] for c in cell_nodes(domain.mesh).T))
        ),
        "periodic sides": hashing.digest(comm, pairs if comm.rank == 0 else pairs[:0]),
    }


def of_model(nodal: NodalEquation) -> dict[str, Any]:
    """Collective."""
    equation, discretisation = nodal.equation, nodal.discretisation
    phi = samples(equation.bounds)[::64]
    found: dict[str, Any] = {
        "epsilon": [equation.epsilon],
        "bounds": list(equation.bounds),
        "mobility": equation.mobility.probe(phi).tolist(),
        "potential": equation.potential.value.probe(phi).tolist(),
    }
    for name, strength in equation.wall_strengths.items():
        found[f"boundary.{name}"] = moments(
            discretisation, strength / equation.epsilon * discretisation.boundary_mass(name)
        )
    for name in equation.fixed_values:
        nodes = discretisation.boundary_unknowns(name)
        found[f"boundary.{name}"] = moments(discretisation, np.ones(len(nodes)), nodes)
    return found


def of_forcing(nodal: NodalEquation, t: float) -> dict[str, Any]:
    """The source and the fixed values up to time t. A DOLFINx function is the user's to restore."""
    discretisation, times = nodal.discretisation, (t, 0.618 * t, 0.236 * t)
    found: dict[str, Any] = {}
    if nodal.equation.source_function is not None:
        found["source"] = []
    elif nodal.source is not None:
        with parallel.together(discretisation.comm):
            values = [np.nan_to_num(nodal.source.at(time), posinf=0, neginf=0) for time in times]
        found["source"] = [moment for part in values for moment in moments(discretisation, part)]
    if nodal.equation.fixed_values:
        with parallel.together(discretisation.comm):
            values = [nodal.dirichlet.values(time) for time in times]
        nodes = nodal.dirichlet.nodes
        found["boundary values"] = [
            m for part in values for m in moments(discretisation, part, nodes)
        ]
    return found


def moments(
    discretisation: Discretisation, values: np.ndarray, nodes: Any = slice(None)
) -> list[float]:
    """Two randomly weighted sums, which do not depend on the ranks beyond rounding. Collective."""
    weights = hashing.uniform(discretisation.numbering.ids[nodes], seed=1)
    return parallel.reduce(discretisation.comm, [weights @ values, weights @ np.abs(values)])[0]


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
