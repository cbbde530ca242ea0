"""Whether a simulation is the one that a checkpoint belongs to.

Functions are compared by their values, so that a formula may be respelt or given from Python.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..formula.formula import live_names
from ..formula.functions import samples
from ..formula.graph import Node, substitute
from ..mesh.building import cell_nodes, vertex_names
from ..mesh.discretisation import Discretisation
from ..mesh.domain import Domain, size_of
from ..mesh.regions import ALL, Selection
from ..models.allen_cahn.medium import KEYS
from ..models.allen_cahn.nodal import NodalEquation
from ..runtime import hashing, lifetime, parallel

type Bounds = tuple[float, float]


def of_mesh(domain: Domain) -> dict[str, Any]:
    """What tells this mesh from any other, on any number of ranks."""
    comm, geometry = lifetime.comm_of(domain.mesh), domain.mesh.geometry
    ids = hashing.scramble(vertex_names(domain.mesh))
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


def of_model(nodal: NodalEquation, bounds: Bounds) -> dict[str, Any]:
    """Within these bounds. Collective."""
    equation, discretisation = nodal.equation, nodal.discretisation
    phi = samples(bounds)[::64]
    found: dict[str, Any] = {"bounds": list(bounds)}
    if equation.conserve:
        found["conserve"] = equation.conserve
    regions = nodal.sampler.regions
    for medium in equation.media:
        prefix, nodes = (
            "" if medium.name is None else f"region.{medium.name}.",
            regions.nodes[medium.name],
        )
        if len(equation.media) > 1:
            found[f"{prefix}cells"] = moments(discretisation, regions.mass[medium.name], nodes)
        for key, graph in zip(KEYS, medium.graphs, strict=True):
            if graph.variables <= {"phi"} and key in ("mobility", "potential"):
                found[prefix + key] = getattr(medium, key).probe(phi).tolist()
            elif graph.op == "number":
                found |= {prefix + key: [graph.value]} if graph.value else {}
            elif "t" not in graph.variables:
                found[prefix + key] = _sampled(nodal, bounds, graph, nodes, [0.0])
    for name, strength in equation.wall_strengths.items():
        found[f"boundary.{name}"] = moments(
            discretisation, strength * discretisation.boundary_mass(name)
        )
    for name in equation.fixed_values:
        nodes = discretisation.boundary_unknowns(name)
        found[f"boundary.{name}"] = moments(discretisation, np.ones(len(nodes)), nodes)
    return found


def of_forcing(nodal: NodalEquation, bounds: Bounds, t: float) -> dict[str, Any]:
    """What may change with time, up to time t. Collective."""
    discretisation, times = nodal.discretisation, (t, 0.618 * t, 0.236 * t)
    found: dict[str, Any] = {}
    if nodal.source is not None:
        found["source"] = _sampled(nodal, bounds, nodal.source.graph, ALL, times)
    for medium in nodal.equation.media:
        prefix = "" if medium.name is None else f"region.{medium.name}."
        nodes = nodal.sampler.regions.nodes[medium.name]
        for key, graph in zip(KEYS, medium.graphs, strict=True):
            if "t" in graph.variables:
                found[prefix + key] = _sampled(nodal, bounds, graph, nodes, times)
    if nodal.equation.fixed_values:
        with parallel.together(discretisation.comm):
            values = [nodal.dirichlet.values(time) for time in times]
        nodes = nodal.dirichlet.nodes
        found["boundary values"] = [
            m for part in values for m in moments(discretisation, part, nodes)
        ]
    return found


def _sampled(
    nodal: NodalEquation, bounds: Bounds, graph: Node, nodes: Selection, times: Sequence[float]
) -> list[float]:
    """Moments of a graph's values. A DOLFINx function in it is the user's to restore."""
    if live_names([graph]):
        return []
    discretisation = nodal.discretisation
    levels = samples(bounds)[[300, 1500, 3700]] if "phi" in graph.variables else [0]
    graphs = {str(k): substitute(graph, {"phi": level}) for k, level in enumerate(levels)}
    evaluate, shape = nodal.sampler.evaluator(graphs, nodes), discretisation.mass[nodes].shape
    with parallel.together(discretisation.comm):
        found = [np.broadcast_to(v, shape) for time in times for v in evaluate(time).values()]
    parts = (np.nan_to_num(values, posinf=0, neginf=0) for values in found)
    return [moment for part in parts for moment in moments(discretisation, part, nodes)]


def moments(
    discretisation: Discretisation, values: np.ndarray, nodes: Selection = ALL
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
