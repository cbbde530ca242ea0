"""A diffusing field as the user gives it, and as graphs."""

import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any

from ...errors import InputError, brief
from ...formula.formula import OF_DIRECTION, field_variable, graph_of, is_free, is_live
from ...formula.functions import SpaceTimeFunction
from ...formula.graph import Node, variable
from ...formula.parser import NAME, spelling
from ...runtime import arguments
from .boundary import FixedValue

_IN_SNAPSHOTS = ("grain", "region", "unknown")
_MOST_FIELDS = 32


@dataclass(frozen=True)
class Flux:
    """What enters a field's content through a boundary, for each area and time.

    It is a number, a formula that may use `phi`, fields and `x y z t`, or a function `value(x, t)`.
    """

    value: Any


@dataclass(frozen=True)
class Field:
    """The equation ∂(content)/∂t = ∇·(conductivity ∇u + antitrapping φ_t ∇φ/|∇φ|) + source.

    A formula may name DOLFINx functions, as in the model's coefficients.

    Attributes:
        initial: As for `Simulation`, but a formula may use `phi` too.
        conductivity: Zero or more. It may use `phi`, fields and `x y z t`, or be a function of
            `(x, t)`.
        content: A formula in `phi`, fields and `x y z t`. It must rise with its field, and by
            default it is the field. "variational" is minus the derivative of the energy density
            in the field.
        source: Given like the conductivity.
        antitrapping: In `phi` and fields.
        boundaries: A `FixedValue` or a `Flux` for each named boundary. The others have no flux.
    """

    initial: Any
    conductivity: Any
    _: KW_ONLY
    content: Any = None
    source: Any = 0.0
    antitrapping: Any = 0.0
    boundaries: Mapping[Any, FixedValue | Flux] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "content", arguments.keyword(self.content, "variational"))
        if not isinstance(self.boundaries, Mapping):
            raise InputError("must map names to FixedValue(...) or Flux(...)", "boundaries")
        object.__setattr__(self, "boundaries", MappingProxyType(dict(self.boundaries)))


class FieldEquation:
    """
    Attributes:
        key: Begins the keys of its errors.
        variable: Its name in graphs.
        content: None if it is variational.
    """

    def __init__(self, name: str, given: Field, fields: list[str], epsilon: Node) -> None:
        self.name, self.key, self.variable = name, f"field.{name}", field_variable(name)
        if not isinstance(given, Field):
            raise InputError(f"must be a Field, not {brief(given)}", self.key)
        self.initial, self.epsilon = given.initial, epsilon
        of_state = ["phi", *fields]
        anything = [*of_state, *"xyzt"]
        self.conductivity = self._graph(given.conductivity, "conductivity", anything)
        if self.conductivity.op == "number":
            arguments.non_negative(self.conductivity.value, f"{self.key}.conductivity")
        self.source = self._graph(given.source, "source", anything)
        self.antitrapping = self._formula(given.antitrapping, "antitrapping", of_state)
        self.content: Node | None = None
        if given.content is None:
            self.content = variable(self.variable)
        elif not (isinstance(given.content, str) and given.content == "variational"):
            self.content = self._formula(given.content, "content", anything)
            if self.content.variables - {*anything}:
                raise InputError("cannot use a DOLFINx function", f"{self.key}.content")
        self.fixed_values: dict[str, SpaceTimeFunction] = {}
        self.fluxes: dict[str, Node] = {}
        for side, condition in given.boundaries.items():
            key = f"{self.key}.boundary.{side}"
            if isinstance(condition, FixedValue):
                value = SpaceTimeFunction.of(condition.value, f"{key}.value", epsilon)
                self.fixed_values[str(side)] = value
            elif isinstance(condition, Flux):
                self.fluxes[str(side)] = self._graph(
                    condition.value, f"boundary.{side}.flux", anything
                )
            else:
                raise InputError(f"must be a FixedValue or a Flux, not {brief(condition)}", key)

    @property
    def in_bulk(self) -> dict[str, Node]:
        """By their keys. A variational content is left out."""
        found = {k: getattr(self, k) for k in ("content", "conductivity", "source", "antitrapping")}
        return {key: graph for key, graph in found.items() if graph is not None}

    @property
    def graphs(self) -> list[Node]:
        fixed = (value.node for value in self.fixed_values.values())
        return [*self.in_bulk.values(), *self.fluxes.values(), *fixed]

    @property
    def supplies(self) -> list[Node]:
        return [self.source, *self.fluxes.values()]

    @property
    def is_closed(self) -> bool:
        """Whether nothing enters or leaves."""
        return not self.fixed_values and all(graph.is_number(0) for graph in self.supplies)

    def imposed(self, energy: list[Node]) -> list[Node]:
        """The graphs that set its values at once, in a model with those of that energy density."""
        contents = energy if self.content is None else [self.content]
        return [*contents, *(value.node for value in self.fixed_values.values())]

    def feeds_energy(self, named: Set[str]) -> bool:
        """Whether it can raise the energy, whose density has these variables."""
        if self.content is not None:
            return self.variable in named
        return not (self.is_closed and self.antitrapping.is_number(0))

    def _graph(self, value: Any, key: str, variables: Sequence[str]) -> Node:
        key = f"{self.key}.{key}"
        return SpaceTimeFunction.of(value, key, self.epsilon, variables, may_be_live=True).node

    def _formula(self, value: Any, key: str, variables: Sequence[str]) -> Node:
        key = f"{self.key}.{key}"
        if callable(value) and not is_live(value):
            raise InputError("must be a number or a formula", key)
        return graph_of(value, key, variables, self.epsilon, may_be_live=True)


def field_variables(names: Any) -> list[str]:
    """Those of a model's fields, whose names are checked."""
    if not isinstance(names, Mapping):
        raise InputError("must map names to Field(...)", "fields")
    if len(names) > _MOST_FIELDS:
        raise InputError(f"has {len(names)} fields, and the limit is {_MOST_FIELDS}", "fields")
    found: list[str] = []
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(NAME, name) and name.isidentifier()):
            raise InputError(f"{brief(name)} is not a name; use letters, digits and _", "fields")
        plain = arguments.keyword(spelling(name), "pi", "phi", "epsilon")
        if not is_free(plain) or plain in (*OF_DIRECTION, "θ", *_IN_SNAPSHOTS):
            raise InputError(
                f"would hide the built-in name '{plain}'; choose another", f"field.{name}"
            )
        if plain != name:
            raise InputError(f"is read as '{plain}' in formulas; spell it so", f"field.{name}")
        found.append(field_variable(name))
    return found
