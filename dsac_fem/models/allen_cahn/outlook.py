"""How data that depends on time acts on φ, as graphs for `stepping.outlook`."""

from typing import Any

import numpy as np

from ...formula.graph import Node, apply, constant, variable
from ...stepping.outlook import Influence, at_present, change_of
from .bulk import material_of
from .medium import Medium
from .nodal import Forces, NodalEquation

_NOTABLE_GROWTH = 1e-3  # of the fastest reaction


class PhaseInfluences:
    """φ_t at each node, how unstable the node turns, and the fixed values. All is collective."""

    def __init__(self, nodal: NodalEquation, is_held: bool) -> None:
        self._nodal, sampler = nodal, nodal.sampler
        self._rates = [
            Influence(sampler, sampler.regions.nodes[medium.name], graph)
            for medium in nodal.equation.media
            for graph in _graphs(nodal, medium, is_held)
            if "t" in graph.variables
        ]
        self._values = [
            Influence(sampler, nodes, change_of(graph), is_value=True)
            for nodes, graph in nodal.imposed
            if "t" in graph.variables
        ]
        self.needs_forces = bool(self._rates)

    def weighted(self, share: float) -> list[tuple[Influence, Any]]:
        """With that share of the rates."""
        weight = share * self._nodal.is_free if len(self._nodal.dirichlet.nodes) else share
        return [(own, weight) for own in self._rates] + [(own, 1.0) for own in self._values]

    def state(self, forces: Forces, k_phi: np.ndarray) -> dict[str, np.ndarray]:
        """The variables of these graphs that are not among `NodalEquation.values`."""
        force = forces.force + self._nodal.values["diffusion"] * k_phi
        return {"force": force, "curvature": forces.stabiliser, "drag": forces.drag}


def _graphs(nodal: NodalEquation, medium: Medium, is_held: bool) -> tuple[Node, Node]:
    names = "phi", "mass", "force", "curvature", "drag", "least_mobility", "lower", "upper"
    phi, mass, force, curvature, drag, least, lower, upper = map(variable, names)
    material = material_of(medium, None, medium.phase, lambda graph, _: graph)
    mobility = medium.nodal_mobility
    if len(nodal.equation.media) > 1:  # on a border, the slower side has the say
        mobility = mobility * (mass / drag / apply("fmax", at_present(mobility), least))
    source = nodal.source.graph if nodal.source else constant(0)
    if nodal.equation.manufactured:  # the solution that it imposes stands for its changes
        source = at_present(source)
    velocity = source - mobility * (force / mass + change_of(material.slope(phi)))
    if is_held:
        limits = (apply("where", test, 0, np.inf) for test in (phi <= lower, phi >= upper))
        velocity = apply("min", apply("max", velocity, -next(limits)), next(limits))
    growth = -mobility * (curvature / mass + change_of(material.curvature(phi)))
    usual = 2 * apply("max", -curvature / drag, 0) + variable("least_growth")
    return velocity, nodal.gap * apply(
        "max", growth - (usual + _NOTABLE_GROWTH * nodal.reaction), 0
    )
