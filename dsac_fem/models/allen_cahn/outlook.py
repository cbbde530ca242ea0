"""What data that depends on time would do to a given φ, over a span of time."""

from typing import Any

import numpy as np

from ...formula.enclosure import Enclosure, Interval
from ...formula.graph import Node, has_calls, substitute, variable
from ...mesh.regions import ALL, Selection
from ...record import Step
from ...runtime import parallel
from . import arithmetic
from .nodal import NodalEquation

_NOTABLE_GROWTH = 1e-3  # of the fastest reaction


class Outlook:
    """All is collective.

    Args:
        nodal: The equation.
        values: Its variables, with `phi` among them.
        k_phi: As the stepper has it. Without it, only the change in φ_t from now on counts.
        last: The record of the present.
        is_held: Whether a bound holds what is pushed against it.
        counted: The nodes that count.

    Attributes:
        is_opaque: Whether a Python function takes the time, so that no span has a useful bound.
    """

    def __init__(
        self,
        nodal: NodalEquation,
        values: dict[str, Any],
        k_phi: np.ndarray | None,
        last: Step,
        is_held: bool,
        counted: Any = True,
    ) -> None:
        phi, values = values["phi"], values | {"multiplier": last.multiplier}
        self._comm, self._size = nodal.discretisation.comm, len(phi)
        sampler, self._terms = nodal.sampler, list[Any]()
        graphs: list[Node] = []

        def enclosed(roots: list[Node], nodes: Selection, more: Any = ()) -> Enclosure:
            graphs.extend(roots)
            return Enclosure(roots, dict(more) | sampler.variables(nodes))

        with parallel.together(self._comm):
            for patch in nodal.patches:
                outputs = arithmetic.state_terms(patch.material)
                roots = [substitute(term, patch.parts) for term in outputs.stores.values()]
                enclosure = enclosed(roots, patch.nodes, patch.gathered(values, outputs.variables))
                self._terms.append((patch.nodes, outputs.stores, enclosure))
            self._source = nodal.source and enclosed([nodal.source.graph], ALL)
            self._fixed = [(n, enclosed([graph], n)) for n, graph in nodal.dirichlet.graphs]
            force, stabiliser, drag, source = map(
                variable, ("force", "stabiliser", "drag", "source")
            )
            self._motion = Enclosure(
                [source - (variable("diffusion") + force) / drag, -stabiliser / drag],
                {"diffusion": 0.0 if k_phi is None else values["diffusion"] * k_phi},
            )
            velocity, growth, present = self._at(np.float64(last.t))
        self.is_opaque = any(has_calls(graph, "t") for graph in graphs)
        self._velocity = velocity.low if k_phi is None else 0.0
        self._values = present.low
        self._most_growth = 2 * np.maximum(growth.high, 0) + _NOTABLE_GROWTH * nodal.reaction
        self._most_growth += nodal.values["least_growth"]
        # How fast the neighbours of a fixed value follow it.
        self._response = max(nodal.reaction, 1 / (last.tau or np.inf))
        lower, upper = nodal.equation.bounds if is_held else (-np.inf, np.inf)
        self._counted = np.broadcast_to(counted, phi.shape)
        self._is_free = self._counted.copy()
        self._is_free[nodal.dirichlet.nodes] = False
        self._may_fall, self._may_rise = (self._is_free & m for m in (phi > lower, phi < upper))

    def speed(self, start: float, end: float) -> float:
        """A bound on |φ_t| between these times. It is infinite if a node may turn unstable."""
        t = np.float64(start) if start == end else Interval(np.float64(start), np.float64(end))
        with parallel.together(self._comm), np.errstate(all="ignore"):
            velocity, growth, fixed = self._at(t)
            change = np.maximum(fixed.high - self._values, self._values - fixed.low)
            speeds = [
                (velocity.high - self._velocity)[self._may_rise],
                (self._velocity - velocity.low)[self._may_fall],
                self._response * change[self._counted],
                np.where((growth.high > self._most_growth)[self._is_free], np.inf, 0),
            ]
        return parallel.largest(self._comm, np.concatenate([[0], *speeds]))

    def _at(self, t: Any) -> tuple[Interval, Interval, Interval]:
        """φ_t, the growth rate of a disturbance, and the fixed values, which are 0 elsewhere."""
        sums: dict[str, Any] = {}
        for nodes, names, enclosure in self._terms:
            for name, bounds in zip(names, enclosure({"t": t}), strict=True):
                sums[name] = self._placed(bounds, nodes) + sums.get(name, 0)
        values = {name: Interval(*total) for name, total in sums.items()}
        source = self._source({"t": t})[0] if self._source else 0.0
        velocity, growth = self._motion(values | {"source": source})
        fixed = np.zeros((2, self._size))
        for nodes, enclosure in self._fixed:
            fixed[0, nodes], fixed[1, nodes] = enclosure({"t": t})[0]
        return velocity, growth, Interval(*fixed)

    def _placed(self, bounds: Interval, nodes: Selection) -> np.ndarray:
        found = np.zeros((2, self._size))
        found[0, nodes], found[1, nodes] = bounds
        return found
