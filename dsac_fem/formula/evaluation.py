"""A graph as a NumPy function."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .graph import OPERATIONS, Node, in_order

type _Instruction = tuple[int, Callable[..., Any], list[int], list[int]]

# On two numbers, these take a twentieth of the time of NumPy's functions. Python's / would raise.
_OPERATIONS = OPERATIONS | {"+": operator.add, "-": operator.sub, "*": operator.mul}


class Program:
    """Evaluates a graph as a function of `free`. What the `fixed` values settle is done once."""

    def __init__(self, root: Node, free: str, **fixed: Any) -> None:
        nodes = in_order([root])
        slot = {id(node): index for index, node in enumerate(nodes)}
        self._values: list[Any] = [None] * len(nodes)
        self._input = None
        for index, node in enumerate(nodes):
            if node.op == "number":
                self._values[index] = np.float64(node.value)
            elif node.op == "variable" and node.value == free:
                self._input = index
            elif node.op == "variable":
                self._values[index] = fixed[node.value]
        once = [node for node in nodes if node.args and free not in node.variables]
        each_call = [node for node in nodes if node.args and free in node.variables]
        instructions = _instructions(once + each_call, slot)
        with np.errstate(all="ignore"):
            _execute(instructions[: len(once)], self._values)
        self._instructions = instructions[len(once) :]

    def __call__(self, value: Any) -> Any:
        values = self._values.copy()
        if self._input is not None:
            values[self._input] = value
        _execute(self._instructions, values)
        return values[-1]


class Batch:
    """Evaluates several graphs, and what they have in common once."""

    def __init__(self, roots: Sequence[Node]) -> None:
        nodes = in_order(roots)
        slot = {id(node): index for index, node in enumerate(nodes)}
        self._values = [np.float64(node.value) if node.op == "number" else None for node in nodes]
        self._inputs = [(slot[id(node)], node.value) for node in nodes if node.op == "variable"]
        self._outputs = [slot[id(root)] for root in roots]
        self._instructions = _instructions([n for n in nodes if n.args], slot, self._outputs)

    def __call__(self, variables: Mapping[str, Any]) -> list[Any]:
        values = self._values.copy()
        for index, name in self._inputs:
            values[index] = variables[name]
        _execute(self._instructions, values)
        return [values[index] for index in self._outputs]


def _instructions(
    nodes: list[Node], slot: dict[int, int], kept: Sequence[int] = ()
) -> list[_Instruction]:
    """Each with the slots that it is the last to read, so that their arrays can be freed."""
    last_reader = {
        id(arg): node for node in nodes for arg in node.args if slot[id(arg)] not in kept
    }
    return [
        (
            slot[id(node)],
            node.value if node.op == "call" else _OPERATIONS[node.op],
            [slot[id(arg)] for arg in node.args],
            [slot[id(arg)] for arg in node.args if last_reader.get(id(arg)) is node],
        )
        for node in nodes
    ]


def _execute(instructions: list[_Instruction], values: list[Any]) -> None:
    for target, operation, sources, finished in instructions:
        values[target] = operation(*[values[source] for source in sources])
        for source in finished:
            values[source] = None
