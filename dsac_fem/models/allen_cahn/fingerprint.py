"""What tells the equation from any other, when a run is resumed. All is collective.

Functions are compared by their values, so that a formula may be respelt or given from Python.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...formula.formula import live_names
from ...formula.functions import samples
from ...formula.graph import Node, substitute
from ...mesh.order import moments
from ...mesh.regions import ALL, Selection
from ...runtime import parallel
from ...stepping.bounds import Bounds
from .medium import KEYS
from .nodal import NodalEquation


def of_model(nodal: NodalEquation, bounds: Bounds) -> dict[str, Any]:
    """What does not change with time, within these bounds."""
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
            found[f"{prefix}cells"] = moments(
                discretisation.numbering, regions.mass[medium.name], nodes
            )
        for key, graph in zip(KEYS, medium.graphs, strict=True):
            if graph.variables <= {"phi"} and key in ("mobility", "potential"):
                found[prefix + key] = getattr(medium, key).probe(phi).tolist()
            elif graph.op == "number":
                found |= {prefix + key: [graph.value]} if graph.value else {}
            elif "t" not in graph.variables:
                found[prefix + key] = _sampled(nodal, bounds, graph, nodes, [0.0])
    for name, strength in equation.wall_strengths.items():
        found[f"boundary.{name}"] = moments(
            discretisation.numbering, strength * discretisation.boundary_mass(name)
        )
    for name in equation.fixed_values:
        nodes = discretisation.boundary_unknowns(name)
        found[f"boundary.{name}"] = moments(discretisation.numbering, np.ones(len(nodes)), nodes)
    return found


def of_forcing(nodal: NodalEquation, bounds: Bounds, t: float) -> dict[str, Any]:
    """What may change with time, up to time t."""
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
            m for part in values for m in moments(discretisation.numbering, part, nodes)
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
    return [moment for part in parts for moment in moments(discretisation.numbering, part, nodes)]
