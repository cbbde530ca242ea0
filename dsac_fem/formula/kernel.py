"""One pass over the nodes, given as graphs: arrays to fill, sums and maxima."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .evaluation import Batch
from .graph import Node, apply

_BLOCK = 16_384  # nodes at a time, so that NumPy's temporaries stay in the cache

type Values = Mapping[str, Any]  # for each variable and store, a number or an array over the nodes


@dataclass(frozen=True)
class Outputs:
    stores: dict[str, Node] = field(default_factory=dict)
    sums: dict[str, Node] = field(default_factory=dict)
    maxima: dict[str, Node] = field(default_factory=dict)  # they pass over what is not a number

    @property
    def roots(self) -> list[Node]:
        return [*self.stores.values(), *self.sums.values(), *self.maxima.values()]

    @property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(root.variables for root in self.roots))


class NumpyKernel:
    def __init__(self, outputs: Outputs, size: int) -> None:
        self._outputs, self._size, self._inputs = outputs, size, outputs.variables
        # As a product of two factors, a sum is a dot product, which saves a pass.
        products = [n if n.op == "*" else apply("*", n, 1) for n in outputs.sums.values()]
        factors = [
            factor for node in products for factor in (node.args or (node, apply("+", 1, 0)))
        ]
        self._batch = Batch([*outputs.stores.values(), *outputs.maxima.values(), *factors])

    def __call__(self, values: Values) -> dict[str, float]:
        """Fills the stores, and returns the sums and maxima of this rank."""
        outputs = self._outputs
        found = dict.fromkeys(outputs.sums, 0.0) | dict.fromkeys(outputs.maxima, -np.inf)
        for start in range(0, self._size, _BLOCK):
            block = slice(start, min(start + _BLOCK, self._size))
            with np.errstate(all="ignore"):
                results = iter(self._batch({n: _part(values[n], block) for n in self._inputs}))
                for name in outputs.stores:
                    values[name][block] = next(results)
                for name in outputs.maxima:
                    found[name] = np.fmax.reduce(next(results), axis=None, initial=found[name])
                for name in outputs.sums:
                    found[name] += _dot(next(results), next(results), block.stop - start)
        return {name: float(value) for name, value in found.items()}


def _part(value: Any, block: slice) -> Any:
    return value[block] if isinstance(value, np.ndarray) else np.float64(value)


def _dot(left: Any, right: Any, count: int) -> Any:
    if left.ndim and right.ndim:
        return left @ right
    return left.sum() * right.sum() * (1 if left.ndim or right.ndim else count)
