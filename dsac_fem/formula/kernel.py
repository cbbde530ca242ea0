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
from .graph import Node, apply, call, fold, has_calls, parametrised, rebuilt, variable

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


def evaluated(graphs: tuple[Node, ...], values: Values) -> list[np.ndarray]:
    """An array for each graph, which has a single entry if all that they use are numbers."""
    used = frozenset().union(*(graph.variables for graph in graphs))
    arrays = frozenset(name for name in used if isinstance(values[name], np.ndarray))
    size = len(values[min(arrays)]) if arrays else 1
    kernel, numbers = _storing(graphs, arrays, size)
    found = {f"result {k}": np.empty(size) for k in range(len(graphs))}
    kernel({**values, **numbers, **found})
    return [*found.values()]


@functools.lru_cache(maxsize=64)
def _storing(
    graphs: tuple[Node, ...], arrays: frozenset[str], size: int
) -> tuple[Kernel, dict[str, float]]:
    roots, numbers = _without_numbers(graphs) if size >= WORTH_COMPILING else (graphs, {})
    return kernel_for(Outputs({f"result {k}": g for k, g in enumerate(roots)}), size), numbers


@functools.lru_cache(maxsize=64)
def _without_numbers(graphs: tuple[Node, ...]) -> tuple[tuple[Node, ...], dict[str, float]]:
    joint, numbers = parametrised(call(zip, *graphs), "number")  # as one, they keep what they share
    return joint.args, numbers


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
        if self._calls:
            values = {**values, **dict(zip(self._calls, self._caller(values), strict=True))}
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
        parts = outputs.stores, outputs.sums, outputs.maxima
        roots, self._calls = _without_calls(*(tuple(part.values()) for part in parts))
        self._caller = Batch([*self._calls.values()])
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


@functools.lru_cache(maxsize=64)
def _without_calls(*parts: tuple[Node, ...]) -> tuple[list[tuple[Node, ...]], dict[str, Node]]:
    """With a variable for each use of a table, which depends on the time alone; and those uses."""
    calls: dict[str, Node] = {}

    def visit(node: Node, args: list[Node]) -> Node:
        if node.op != "call":
            return rebuilt(node, args)
        name = next((k for k, known in calls.items() if known is node), f"call {len(calls)}")
        calls[name] = node
        return variable(name)

    return [tuple(fold(root, visit) for root in part) for part in parts], calls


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
