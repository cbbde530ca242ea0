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
from .tabulated import with_curves

_VARIABLES = ("x", "y", "z", "t", "phi", "epsilon")
# These variables give way to a name of the user's.
_OF_GRAINS = ("i", "j", "misorientation")
OF_DIRECTION = ("nx", "ny", "nz", "theta", "anisotropy")
_YIELDING = (*_OF_GRAINS, *OF_DIRECTION)
_FIELD = "field "  # before a name, it keeps that apart from the variables of any sweep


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


def field_variable(name: str) -> str:
    """The variable that stands for a diffusing field in a graph."""
    return _FIELD + spelling(name)


def fields_in(variables: Iterable[str]) -> list[str]:
    return sorted(name for name in variables if name.startswith(_FIELD))


def typed(variables: Iterable[str]) -> list[str]:
    """As the user writes them."""
    return [name.removeprefix(_FIELD) for name in variables]


class Names:
    """The built-in names and the user's definitions, which may use each other in any order.

    A definition may use further names, which are taken for those of fields until it is used.
    """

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
        self._nodes |= {} if "θ" in texts else {"θ": variable("theta")}
        uses = {name: _names_in(text, texts, f"define.{name}") for name, text in texts.items()}
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            cycle = " -> ".join(error.args[1][::-1][:10])
            raise InputError(f"the names form a cycle: {cycle}", "define") from None
        self._texts = {name: texts[name] for name in order}
        for name, text in self._texts.items():
            self._nodes[name] = self.parse(text, f"define.{name}", fields=None)

    def parse(
        self,
        text: Any,
        key: str | None = None,
        variables: Iterable[str] = _VARIABLES,
        fields: Iterable[str] | None = (),
    ) -> Node:
        """For an unknown name, only those are offered that depend on `variables` alone.

        `fields` are the variables of the fields that exist. With None, any may.
        """
        if isinstance(text, Node):
            return text
        if is_live(text):
            return variable(Live(text, key or "formula"))
        if not isinstance(text, str):
            return constant(arguments.number(text, key or "formula"))
        try:
            return parse(text, functools.partial(self._lookup, [*variables], fields))
        except InputError as error:
            raise InputError(str(error), key) from None

    def require_known(self, fields: list[str]) -> None:
        """Every name in every definition, used or not."""
        for name, text in self._texts.items():
            if not {*fields_in(self._nodes[name].variables)} <= {*fields}:
                self.parse(text, f"define.{name}", [*_VARIABLES, *fields], fields)

    def _new_name(self, given: str) -> str:
        name = spelling(given)
        if name in self._nodes or name in FUNCTIONS:
            raise InputError(f"'{name}' is a built-in name; choose another", f"define.{name}")
        if not re.fullmatch(NAME, name):
            raise InputError(f"{brief(name)} is not a name; use letters, digits and _", "define")
        return name

    def _lookup(self, variables: list[str], fields: Iterable[str] | None, name: str) -> Node:
        if name not in self._nodes:
            # T or X may be a name that the user forgot to define, such as a temperature.
            name = arguments.keyword(name, "pi", "phi", "epsilon")
        found = self._nodes[name] if name in self._nodes else variable(field_variable(name))
        if fields is not None and (unknown := fields_in(found.variables.difference(fields))):
            known = [word for word, node in self._nodes.items() if node.variables <= {*variables}]
            known, name = typed(fields_in(variables)) + known, typed(unknown)[0]
            raise InputError(f"unknown name {brief(name)}; {suggestion(name, known[:200])}")
        return found


def _names_in(text: str | float, names: Mapping[str, object], key: str) -> list[str]:
    try:
        return [word for word in tokens(text) if word in names] if isinstance(text, str) else []
    except InputError as error:
        raise InputError(str(error), key) from None


class Formula:
    """A formula with names of its own. Where it needs none, a plain string does as well.

    `Formula("tanh((0.3 - r) / epsilon)", define={"r": "sqrt(x^2 + y^2)"})`

    A name may stand for a function of time in a table: `{"table": "furnace.csv", "column": "T"}`.
    The table is a CSV file or columns by name, and its first column is t.

    In a coefficient or the source, a name may stand for a DOLFINx `Function` or `Constant`, which
    is read at every step. Beside `define`, any other name may be that of one of the model's fields.
    """

    def __init__(self, text: str, define: Mapping[str, Any] | None = None) -> None:
        self.text, self.define = text, with_curves(define or {})
        names_of(self.define).parse(text, fields=() if define is None else None)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def is_free(name: str) -> bool:
    """Whether it can be defined, and has no meaning yet in a formula for grains."""
    taken = *_VARIABLES, *_OF_GRAINS, "pi", *FUNCTIONS
    return bool(re.fullmatch(NAME, name)) and name not in taken


def names_of(define: Mapping[str, Any]) -> Names:
    """The formulas of a case share their names, which are parsed once."""
    is_plain = all(isinstance(value, str | int | float | Node) for value in define.values())
    return _parsed(**define) if is_plain else Names(define)


@functools.lru_cache(maxsize=4, typed=True)
def _parsed(**define: str | float | Node) -> Names:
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
    offered = allowed if epsilon is None else [*allowed, "epsilon"]
    node = names_of(define).parse(text, key, offered, fields_in(allowed))
    if hidden := [name for name in map(spelling, define) if field_variable(name) in allowed]:
        raise InputError("is also the name of a field; rename one", f"define.{hidden[0]}")
    if epsilon is not None:
        node = substitute(node, {"epsilon": epsilon})
    if live_names([node]) and not may_be_live:
        raise InputError("cannot use a DOLFINx function; only coefficients and the source can", key)
    require_only(node, allowed, key)
    if is_non_finite(node):
        raise InputError("is not a finite number", key)
    return node


def require_only(node: Node, variables: list[str], key: str) -> None:
    if stray := typed(sorted(node.variables.difference(variables, live_names([node])))):
        may = f"may depend on {', '.join(typed(variables))}" if variables else "must be a constant"
        raise InputError(f"{may}, but uses '{stray[0]}'", key)
