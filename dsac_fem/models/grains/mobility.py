"""The mobility at the nodes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...errors import InputError, RunError
from ...formula.formula import live_names
from ...formula.graph import Node, has_calls
from ...mesh.discretisation import Discretisation
from ...mesh.order import moments
from ...mesh.regions import Regions, Selection
from ...runtime import parallel
from ...stepping.outlook import Influence
from ...stepping.sampler import Sampler


class Mobility:
    """As the rate M σ of a boundary whose relative energy and mobility are 1. All is collective.

    Args:
        graphs: Of M in each region, and under None in the rest.
        discretisation: The mesh.
        factor: σ.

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
        self.fastest = parallel.largest(discretisation.comm, self.rates(0.0))

    def rates(self, t: float) -> np.ndarray:
        """At each node. Where regions meet, their drags add up, which are masses over rates."""
        t = t if self.depends_on_time else 0.0
        if t not in self._known:
            found = np.zeros_like(self._discretisation.mass)
            with parallel.together(self._discretisation.comm), np.errstate(all="ignore"):
                for name, nodes, values in self._parts(t):
                    found[nodes] += self._regions.mass[name] / (self._factor * values + 0.0)
                found = self._discretisation.mass / found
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

    def influences(self, pushes: Callable[[], np.ndarray]) -> list[tuple[Influence, Any]]:
        """For an `Outlook`. `pushes` gives the speeds of the nodes over their rates."""
        per_mobility = self._factor * pushes() if self._influences else None
        return [(own, per_mobility) for own in self._influences]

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
