"""Parts of the mesh with a material of their own, and sweeps that add up what they give."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...formula.graph import Node, hoisted, parametrised, variable
from ...formula.kernel import Outputs, Values, kernel_for
from ...mesh.regions import ALL, Selection
from ...stepping.sampler import Sampler
from .arithmetic import Sums


@dataclass(frozen=True)
class Patch[M]:
    """A region, or a wall."""

    material: M
    nodes: Selection
    values: dict[str, Any]  # its own variables, `weight` among them, over its nodes
    parts: dict[str, Node] = field(default_factory=dict)  # the graphs of those that are data

    def gathered(self, values: Values, names: frozenset[str]) -> dict[str, Any]:
        shared = {name: values[name] for name in names if name not in self.values}
        arrays = {k: v[self.nodes] for k, v in shared.items() if isinstance(v, np.ndarray)}
        return shared | arrays | self.values


class Sampled:
    """Makes a patch of graphs whose data, all that uses none of the `kept` variables, is sampled.

    Attributes:
        values: Those of the patch.
    """

    def __init__(
        self, sampler: Sampler, nodes: Selection, kept: Set[str], values: Values | None = None
    ) -> None:
        self._sampler, self._nodes, self._kept = sampler, nodes, kept
        self.values, self._parts = dict(values or {}), dict[str, Node]()

    @property
    def depends_on_time(self) -> bool:
        return any("t" in part.variables for part in self._parts.values())

    def symbolic(self, graph: Node, prefix: str) -> Node:
        """With variables for its data and its numbers, whose names begin with `prefix`."""
        graph, numbers = parametrised(hoisted(graph, self._kept, self._parts, "part"), f"{prefix}:")
        self.values |= numbers
        return graph

    def patch[M](self, material: M) -> Patch[M]:
        """Of graphs that `symbolic` has given. Collective."""
        self._evaluate = self._sampler.evaluator(self._parts, self._nodes)
        return Patch(material, self._nodes, self.values, self._parts)

    def set_time(self, t: float) -> None:
        self.values |= self._evaluate(t)


class Sweep[M]:
    """Evaluates `finish` of the sum of all patches' `terms`. It is not collective.

    The terms of a patch that covers all nodes are never stored: they are part of the one last pass.
    """

    def __init__(
        self,
        size: int,
        patches: Sequence[Patch[M]],
        terms: Callable[[M], Outputs],
        finish: Callable[[Sums], Outputs],
    ) -> None:
        whole, self._own = Outputs(), {}
        self._parts: list[Any] = []
        for patch in patches:
            outputs = terms(patch.material)
            if patch.nodes is ALL:
                whole, self._own = outputs, patch.values
            elif outputs.roots:
                kernel = kernel_for(outputs, len(patch.values["weight"]))
                self._parts.append((patch, outputs, outputs.variables, kernel))
        names = {name for _, outputs, *_ in self._parts for name in outputs.stores}
        self._sums = {name: np.zeros(size) for name in names}
        touched = np.concatenate([np.empty(0, np.intp), *(part[0].nodes for part in self._parts)])
        self._touched = touched if len(touched) < size / 8 else ALL
        sums = {name: variable(name) for name in names}
        sums |= {k: v + sums[k] if k in sums else v for k, v in whole.stores.items()}
        last = finish(sums)
        self._kernel = kernel_for(
            Outputs(last.stores, whole.sums | last.sums, whole.maxima | last.maxima), size
        )

    def __call__(self, values: Values) -> dict[str, float]:
        for total in self._sums.values():
            total[self._touched] = 0
        results = []
        for patch, outputs, inputs, kernel in self._parts:
            stores = {name: np.empty(len(patch.values["weight"])) for name in outputs.stores}
            results.append((outputs, kernel(patch.gathered(values, inputs) | stores)))
            for name, term in stores.items():
                self._sums[name][patch.nodes] += term
        found = self._kernel({**values, **self._own, **self._sums})
        for outputs, more in results:
            found |= {name: found.get(name, 0) + more[name] for name in outputs.sums}
            found |= {name: max(found.get(name, -np.inf), more[name]) for name in outputs.maxima}
        return found
