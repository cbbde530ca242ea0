"""The media on a mesh: a patch for each, and ε² K."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InputError, RunError
from ...formula.graph import Node, constant, hoisted, parametrised, variable
from ...runtime import parallel
from ...stepping.sampler import Sampler
from .arithmetic import Material, of_phi
from .equation import Equation
from .medium import Medium
from .patches import Patch
from .phase import Phase

_PHASE = Phase(variable("well"), variable("per_gap"))


class Bulk:
    """The patch of one medium. Building it is collective."""

    def __init__(self, medium: Medium, conserve: str | None, sampler: Sampler) -> None:
        self.medium = medium
        regions = sampler.regions
        self._nodes = regions.nodes[medium.name]
        self._values: dict[str, Any] = dict(vars(medium.phase))
        self._values["weight"] = self._values["spread"] = regions.mass[medium.name]
        self._parts: dict[str, Node] = {}  # all that does not depend on φ
        material = material_of(medium, conserve, _PHASE, self._symbolic)
        self._force = self._symbolic(medium.force, "force")
        self._evaluate = sampler.evaluator(self._parts, self._nodes)
        self._place = sampler.discretisation.numbering.place
        self.depends_on_time = any("t" in part.variables for part in self._parts.values())
        self.patch = Patch(material, self._nodes, self._values, self._parts)
        with parallel.together(sampler.discretisation.comm):
            try:
                self.set_time(0.0)
            except RunError as error:
                raise InputError(str(error)) from error

    def set_time(self, t: float) -> None:
        self._values |= self._evaluate(t)
        if not (finite := np.isfinite(self._force_values())).all():
            where = self._place(int(finite.argmin()), self._nodes) if finite.ndim else "any node"
            raise RunError(f"driving_force: is not finite at {where}, t = {t:g}")

    def strongest_force(self) -> float:
        return float(np.abs(self._force_values()).max(initial=0))

    def _force_values(self) -> np.ndarray:
        return np.asarray(self._values[self._force.value])

    def _symbolic(self, graph: Node, prefix: str) -> Node:
        graph, numbers = parametrised(hoisted(graph, {"phi"}, self._parts, "part"), prefix)
        self._values |= numbers
        return graph


def material_of(
    medium: Medium, conserve: str | None, phase: Phase, rewrite: Callable[[Node, str], Node]
) -> Material:
    """The physics of a medium, for the sweeps and the forms alike.

    `rewrite` gets each of the medium's graphs and a name for it, and gives one of the same value.
    """
    functions = medium.potential, medium.slope, medium.curvature, medium.mobility
    energy, slope, curvature, mobility = (
        of_phi(rewrite(function.node, f"number {k}")) for k, function in enumerate(functions)
    )
    force, multiplier = rewrite(medium.force, "force"), variable("multiplier")
    has_force, is_mass = not medium.force.is_number(0), conserve == "mass"
    on_phase = [force] * has_force + [multiplier] * (conserve == "volume")
    push = sum(on_phase[1:], on_phase[0]) if on_phase else None
    conserved: Any = (phase.value, phase.slope) if conserve else None
    if is_mass:
        conserved = (lambda u: u, lambda u: constant(1))

    def driven_slope(u: Node) -> Node:
        total = slope(u) if push is None else slope(u) - push * phase.slope(u)
        return total - multiplier if is_mass else total

    return Material(
        (lambda u: energy(u) - force * phase.value(u)) if has_force else energy,
        driven_slope,
        curvature if push is None else lambda u: curvature(u) - push * phase.curvature(u),
        mobility,
        phase.value,
        conserved,
    )


def cell_epsilons(equation: Equation, sampler: Sampler) -> np.ndarray | float:
    """ε at the midpoint of each cell, or the one number that it is. Collective."""
    first = equation.epsilon
    if first.op == "number" and all(medium.epsilon is first for medium in equation.media):
        return first.value
    discretisation = sampler.discretisation
    epsilons = np.empty(discretisation.cell_count)
    for medium in equation.media:
        cells = sampler.regions.cells[medium.name]
        with medium.named():
            epsilons[cells] = values = sampler.in_cells(medium.epsilon, cells, "epsilon")
            with parallel.together(discretisation.comm):
                if (bad := ~((values > 0) & (values < np.inf))).any():
                    raise InputError(
                        f"must be positive, but is {values[bad][0]:g} in a cell", "epsilon"
                    )
    return epsilons
