"""One pass over the nodes, given as graphs: arrays to fill, sums and maxima."""

import ctypes
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..runtime import native
from . import to_c
from .evaluation import Batch
from .graph import Node, apply, has_calls

WORTH_COMPILING = 1500  # nodes; on fewer, a run is mostly over before the compiler is
_BLOCK = 8192  # nodes at a time, so that NumPy's temporaries stay in the cache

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


type Kernel = Callable[[Values], dict[str, float]]  # fills the stores; returns sums and maxima


def kernel_for(outputs: Outputs, size: int) -> Kernel:
    has_python = any(map(has_calls, outputs.roots))
    return (NumpyKernel if has_python or size < WORTH_COMPILING else CompiledKernel)(outputs, size)


class CompiledKernel:
    """Its first call settles which variables are arrays. They must be contiguous, in float64.

    The last digit of exp, cos or a power may differ from NumPy's, with which the model was checked.
    Where that may be what took a root of a negative number, NumPy does the pass again.
    """

    def __init__(self, outputs: Outputs, size: int) -> None:
        self._outputs, self._size = outputs, size
        self._names = [*outputs.sums, *outputs.maxima]
        self._sweep: Any = None

    def __call__(self, values: Values) -> dict[str, float]:
        if self._sweep is None:
            self._compile(values)
        self._addresses[:] = [native.address(values[name]) for name in self._arrays]
        self._numbers[:] = [values[name] for name in self._scalars]
        self._sweep(self._size, self._addresses, self._numbers, self._results)
        doubts, *results = self._results
        if doubts:
            return self._in_numpy(values)
        return dict(zip(self._names, results, strict=True))

    @functools.cached_property
    def _in_numpy(self) -> "NumpyKernel":
        return NumpyKernel(self._outputs, self._size)

    def _compile(self, values: Values) -> None:
        outputs = self._outputs
        roots = (tuple(part.values()) for part in (outputs.stores, outputs.sums, outputs.maxima))
        varying = frozenset(n for n in outputs.variables if isinstance(values[n], np.ndarray))
        code, arrays, self._scalars = to_c.program(*roots, varying)
        self._arrays = [*arrays, *outputs.stores]
        for name in self._arrays:
            given = values[name]
            if (given.shape, given.dtype, given.flags.c_contiguous) != ((self._size,), float, True):
                raise TypeError(f"{name} is not an array over the nodes")
        self._addresses = (ctypes.c_void_p * len(self._arrays))()
        self._numbers = (ctypes.c_double * len(self._scalars))()
        self._results = (ctypes.c_double * (1 + len(self._names)))()
        self._sweep = native.library(code, *to_c.FLAGS).sweep
        self._sweep.argtypes, self._sweep.restype = [ctypes.c_long, *[ctypes.c_void_p] * 3], None


class NumpyKernel:
    def __init__(self, outputs: Outputs, size: int) -> None:
        self._outputs, self._size, self._inputs = outputs, size, outputs.variables
        # As a product of two factors, a sum is a dot product, which saves a pass.
        products = [n if n.op == "*" else apply("*", n, 1) for n in outputs.sums.values()]
        factors = [
            factor for node in products for factor in (node.args or (node, apply("+", 1, 0)))
        ]
        self._batch = Batch([*outputs.stores.values(), *outputs.maxima.values(), *factors])

    @np.errstate(all="ignore")
    def __call__(self, values: Values) -> dict[str, float]:
        outputs = self._outputs
        found = dict.fromkeys(outputs.sums, 0.0) | dict.fromkeys(outputs.maxima, -np.inf)
        for start in range(0, self._size, _BLOCK):
            block = slice(start, min(start + _BLOCK, self._size))
            inputs = {
                name: v[block] if isinstance(v := values[name], np.ndarray) else np.float64(v)
                for name in self._inputs
            }
            results = iter(self._batch(inputs))
            for name in outputs.stores:
                values[name][block] = next(results)
            for name in outputs.maxima:
                found[name] = max(found[name], float(np.fmax.reduce(next(results), None)))
            for name in outputs.sums:
                found[name] += float(_dot(next(results), next(results), block.stop - start))
        return found


def _dot(left: Any, right: Any, count: int) -> Any:
    if left.ndim:
        return left.dot(right) if right.ndim else left.sum() * right
    return left * right.sum() if right.ndim else left * right * count
