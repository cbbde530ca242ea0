"""The public `Formula`, and the names that it may use."""

import functools
import graphlib
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import InputError, brief, suggestion
from ..runtime import arguments, limits
from .graph import FUNCTIONS, Node, constant, in_order, is_non_finite, substitute, variable
from .parser import NAME, parse, spelling, tokens

_VARIABLES = ("x", "y", "z", "t", "phi", "epsilon")
_YIELDING = ("i", "j", "misorientation")  # variables that give way to a name of the user's


def is_live(value: Any) -> bool:
    """Whether it is a DOLFINx `Function` or `Constant`."""
    return any(hasattr(value, "ufl_shape") and hasattr(value, name) for name in ("x", "dtype"))


class Live(str):
    """The name of a variable that stands for a DOLFINx `Function` or `Constant`."""

    function: Any
    key: str

    def __new__(cls, function: Any, key: str) -> "Live":
        name = super().__new__(cls, f"live {id(function)}")
        name.function, name.key = function, key
        return name

    @property
    def entries(self) -> Any:
        return self.function.x.array if hasattr(self.function, "x") else self.function.value


def live_names(roots: Iterable[Node]) -> list[Live]:
    """In an order that is the same on all ranks."""
    return [node.value for node in in_order(roots) if isinstance(node.value, Live)]


class Names:
    """The built-in names and the user's definitions, which may use each other in any order."""

    def __init__(self, define: Mapping[str, Any]) -> None:
        if len(define) > limits.DEFINITIONS:
            raise InputError(f"too many names: the limit is {limits.DEFINITIONS}", "define")
        if (
            sum(len(text) for text in define.values() if isinstance(text, str))
            > 5 * limits.FORMULA_LENGTH
        ):
            raise InputError(
                f"too long: the limit is {5 * limits.FORMULA_LENGTH} characters in all", "define"
            )
        self._nodes = {name: variable(name) for name in _VARIABLES} | {"pi": constant(math.pi)}
        texts = {self._new_name(name): text for name, text in define.items()}
        self._nodes |= {name: variable(name) for name in _YIELDING if name not in texts}
        uses = {name: _names_in(text, texts, f"define.{name}") for name, text in texts.items()}
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            cycle = " -> ".join(error.args[1][::-1][:10])
            raise InputError(f"the names form a cycle: {cycle}", "define") from None
        for name in order:
            self._nodes[name] = self.parse(texts[name], f"define.{name}")

    def parse(
        self, text: Any, key: str | None = None, variables: Iterable[str] = _VARIABLES
    ) -> Node:
        """For an unknown name, only those are offered that depend on `variables` alone."""
        if isinstance(text, Node):
            return text
        if is_live(text):
            return variable(Live(text, key or "formula"))
        if not isinstance(text, str):
            return constant(arguments.number(text, key or "formula"))
        try:
            return parse(text, functools.partial(self._lookup, set(variables)))
        except InputError as error:
            raise InputError(str(error), key) from None

    def _new_name(self, typed: str) -> str:
        name = spelling(typed)
        if name in self._nodes or name in FUNCTIONS:
            raise InputError(f"'{name}' is a built-in name; choose another", f"define.{name}")
        if not re.fullmatch(NAME, name):
            raise InputError(f"{brief(name)} is not a name; use letters, digits and _", "define")
        return name

    def _lookup(self, variables: set[str], name: str) -> Node:
        if name not in self._nodes:
            # T or X may be a name that the user forgot to define, such as a temperature.
            name = arguments.keyword(name, "pi", "phi", "epsilon")
        if name not in self._nodes:
            known = [word for word, node in self._nodes.items() if variables >= node.variables][
                :200
            ]
            raise InputError(f"unknown name {brief(name)}; {suggestion(name, known)}")
        return self._nodes[name]


def _names_in(text: str | float, names: Mapping[str, object], key: str) -> list[str]:
    try:
        return [word for word in tokens(text) if word in names] if isinstance(text, str) else []
    except InputError as error:
        raise InputError(str(error), key) from None


class Formula:
    """A formula with names of its own. Where it needs none, a plain string does as well.

    `Formula("tanh((0.3 - r) / epsilon)", define={"r": "sqrt(x^2 + y^2)"})`

    In a coefficient or the source, a name may stand for a DOLFINx `Function` or `Constant`, which
    is read at every step.
    """

    def __init__(self, text: str, define: Mapping[str, Any] | None = None) -> None:
        self.text, self.define = text, dict(define or {})
        names_of(self.define).parse(text)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def is_free(name: str) -> bool:
    """Whether it can be defined, and has no meaning yet."""
    return bool(re.fullmatch(NAME, name)) and name not in (
        *_VARIABLES,
        *_YIELDING,
        "pi",
        *FUNCTIONS,
    )


def names_of(define: Mapping[str, Any]) -> Names:
    """The formulas of a case share their names, which are parsed once."""
    is_plain = all(isinstance(value, str | int | float) for value in define.values())
    return _parsed(**define) if is_plain else Names(define)


@functools.lru_cache(maxsize=4, typed=True)
def _parsed(**define: str | float) -> Names:
    return Names(define)


def graph_of(
    value: Any,
    key: str,
    variables: Iterable[str],
    epsilon: float | Node | None,
    may_be_live: bool = False,
) -> Node:
    """The graph of a number or formula that may depend on the given variables alone."""
    text, define = (value.text, value.define) if isinstance(value, Formula) else (value, {})
    allowed = list(variables)
    node = names_of(define).parse(text, key, allowed if epsilon is None else [*allowed, "epsilon"])
    if epsilon is not None:
        node = substitute(node, {"epsilon": epsilon})
    if (live := live_names([node])) and not may_be_live:
        raise InputError("cannot use a DOLFINx function; only coefficients and the source can", key)
    if stray := sorted(node.variables.difference(allowed, live)):
        may = f"may depend on {', '.join(allowed)}" if allowed else "must be a constant"
        raise InputError(f"{may}, but uses '{stray[0]}'", key)
    if is_non_finite(node):
        raise InputError("is not a finite number", key)
    return node
