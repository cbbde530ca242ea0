"""Parts of the mesh with a material of their own, and sweeps that add up what they give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...formula.graph import Node, variable
from ...formula.kernel import Outputs, Values, kernel_for
from ...mesh.regions import ALL, Selection
from .arithmetic import Material, Sums


@dataclass(frozen=True)
class Patch:
    """A region, or a wall."""

    material: Material
    nodes: Selection
    values: dict[str, Any]  # its own variables, `weight` among them, over its nodes
    parts: dict[str, Node] = field(default_factory=dict)  # the graphs of those that are data

    def gathered(self, values: Values, names: frozenset[str]) -> dict[str, Any]:
        shared = {name: values[name] for name in names if name not in self.values}
        arrays = {k: v[self.nodes] for k, v in shared.items() if isinstance(v, np.ndarray)}
        return shared | arrays | self.values


class Sweep:
    """Evaluates `finish` of the sum of all patches' `terms`. It is not collective.

    The terms of a patch that covers all nodes are never stored: they are part of the one last pass.
    """

    def __init__(
        self,
        size: int,
        patches: Sequence[Patch],
        terms: Callable[[Material], Outputs],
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
