"""The mobility at the nodes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError, RunError
from ...formula.formula import live_names
from ...formula.graph import Node, has_calls
from ...mesh.discretisation import Discretisation
from ...mesh.order import moments
from ...mesh.regions import Regions, Selection
from ...runtime import parallel
from ...stepping.outlook import Influence, Outlook
from ...stepping.sampler import Sampler

_FROZEN = 1e-80  # a rate that stands for none


class Mobility:
    """As the rate L m, at which η relaxes in a boundary of relative mobility 1. All is collective.

    Args:
        graphs: Of M in each region, and under None in the rest.
        discretisation: The mesh.
        factor: The rate over M.

    Attributes:
        fastest: The largest rate at t = 0.
    """

    def __init__(
        self, graphs: dict[str | None, Node], discretisation: Discretisation, factor: float
    ) -> None:
        self._graphs, self._factor, self._discretisation = graphs, factor, discretisation
        self._regions = regions = Regions(discretisation, [name for name in graphs if name])
        self._sampler = sampler = Sampler(discretisation, regions)
        self._at = {k: sampler.evaluator({"M": g}, regions.nodes[k]) for k, g in graphs.items()}
        self.timed = {name: graph for name, graph in graphs.items() if "t" in graph.variables}
        self.depends_on_time = bool(self.timed)
        self._influences = [Influence(sampler, regions.nodes[k], g) for k, g in self.timed.items()]
        self._known: dict[float, np.ndarray] = {}
        self.fastest = parallel.largest(discretisation.comm, discretisation.mass / self.drag(0.0))

    def drag(self, t: float) -> np.ndarray:
        """The mass of each node over its rate. Where regions meet, their drags add up."""
        t = t if self.depends_on_time else 0.0
        if t not in self._known:
            found = np.zeros_like(self._discretisation.mass)
            with parallel.together(self._discretisation.comm):
                for name, nodes, values in self._parts(t):
                    rates = np.maximum(self._factor * values, _FROZEN)
                    found[nodes] += self._regions.mass[name] / rates
            self._known = dict([*self._known.items()][-2:]) | {t: found}
        return self._known[t]

    def reread(self) -> None:
        """Take up what the user has written into a DOLFINx function, or a Python one reads."""
        if self._sampler.reread() or any(map(has_calls, self._graphs.values())):
            self._known = {}

    def fingerprint(self, t: float) -> dict[str, Any]:
        """A DOLFINx function is the user's to restore."""
        numbering, found = self._discretisation.numbering, dict[str, Any]()
        for time in (t, 0.618 * t, 0.236 * t):
            with parallel.together(numbering.comm):
                parts = [*self._parts(time)]
            for name, nodes, values in parts:
                values = np.ones_like(values) if live_names([self._graphs[name]]) else values
                found.setdefault(_key(name), []).extend(moments(numbering, values, nodes))
        return found

    def by_key(self) -> dict[str, Node]:
        return {_key(name): graph for name, graph in self._graphs.items()}

    def outlook(self, pushes: np.ndarray) -> Outlook:
        """`pushes` are the speeds of the nodes times their drags."""
        per_mobility = self._factor * pushes / self._discretisation.mass
        weighted = [(own, per_mobility) for own in self._influences]
        return Outlook(self._discretisation.comm, weighted, {})

    def _parts(self, t: float) -> Iterator[tuple[str | None, Selection, np.ndarray]]:
        for name, at in self._at.items():
            nodes = self._regions.nodes[name]
            values = np.broadcast_to(at(t)["M"], self._regions.mass[name].shape)
            if (is_bad := ~((values >= 0) & (values < np.inf))).any():
                place = self._discretisation.numbering.place(int(is_bad.argmax()), nodes)
                reason = f"must be zero or more, but is {values[is_bad][0]:g} at {place}, t = {t:g}"
                raise RunError(f"{_key(name)}: {reason}") if t else InputError(reason, _key(name))
            yield name, nodes, values


def _key(region: str | None) -> str:
    return "mobility" if region is None else f"region.{region}.mobility"
