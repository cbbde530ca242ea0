"""What a model implies for a flat interface at rest, where ε²/2 φ′² = F − F at the wells."""

import math
from typing import Any

import numpy as np

from ...formula.functions import samples
from ...runtime import parallel
from .medium import Medium
from .nodal import NodalEquation
from .potential import Potential


def figures(medium: Medium) -> dict[str, float | None]:
    """None where a figure varies in space or time, or the wells are not two and equally deep."""
    found: dict[str, float | None] = {"interface_energy": None, "speed_per_curvature": None}
    if medium.epsilon.op != "number" or not medium.potential.node.variables <= {"phi"}:
        return found
    if not medium.anisotropy.is_number(1):
        return found
    ends = samples(medium.wells)
    phi = np.concatenate([ends[:1], (ends[1:] + ends[:-1]) / 2, ends[-1:]])
    energies = medium.potentials[0].value.probe(phi)
    height = energies[1:-1] - energies[0]
    if not height.max() > 0 or abs(energies[-1] - energies[0]) > 1e-6 * height.max():
        return found
    epsilon, steepness = medium.epsilon.value, np.sqrt(2 * height.clip(0))
    found["interface_energy"] = float(epsilon * steepness.mean() * (ends[-1] - ends[0]))
    if medium.mobility.node.variables <= {"phi"}:
        with np.errstate(all="ignore"):
            drag = np.nansum(steepness / medium.mobility.probe(phi[1:-1]))
        found["speed_per_curvature"] = float(epsilon**2 * steepness.sum() / drag)
    return found


def widths(nodal: NodalEquation, is_levelled: bool = False) -> np.ndarray:
    """At each node, the gap between the wells over the steepest slope of φ. Collective.

    `is_levelled` takes out a tilt between the wells, which hardly changes a front that moves.
    """
    found = np.full(nodal.discretisation.numbering.size, np.inf)
    for number, medium in enumerate(nodal.equation.media):
        nodes = nodal.sampler.regions.nodes[medium.name]
        thinnest = nodal.shapes[number].least if nodal.shapes else 1.0
        evaluate = nodal.sampler.evaluator({"epsilon": medium.epsilon}, nodes)
        with parallel.together(nodal.discretisation.comm):
            ratio = _least_ratio(medium, is_levelled or medium.is_driven)
            width = evaluate(0.0)["epsilon"] * ratio * thinnest
        found[nodes] = np.fmin(found[nodes], width)
    return found


def phases(nodal: NodalEquation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each node, the two wells and the width. Collective."""
    lower, upper = np.empty((2, nodal.discretisation.numbering.size))
    for medium in nodal.equation.media:
        nodes = nodal.sampler.regions.nodes[medium.name]
        lower[nodes], upper[nodes] = medium.wells
    return lower, upper, widths(nodal, is_levelled=True)


def steepest(medium: Medium, epsilons: Any, extent: float) -> Any:
    """The slope of φ in an interface, or across a mesh of that size if there are none.

    ε may be a number, an array or a graph.
    """
    lower, upper = medium.wells
    return (upper - lower) / np.minimum(epsilons * min(_least_ratio(medium, True), 1e100), extent)


def _least_ratio(medium: Medium, is_levelled: bool) -> float:
    return min(_width_over_epsilon(own, is_levelled) for own in medium.potentials)


def _width_over_epsilon(potential: Potential, is_levelled: bool) -> float:
    lower, upper = potential.phases
    energies = potential.value.probe(samples((lower, upper)))
    barrier = energies.max() - max(energies[0], energies[-1])
    if is_levelled:
        ends = energies[0] + energies[-1]
        barrier = (energies + energies[::-1] - ends).max() / 2
    return (upper - lower) / math.sqrt(2 * barrier) if barrier > 0 else math.inf
