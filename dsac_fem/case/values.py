"""The values in the tables of a case, as numbers, formulas and paths."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError, brief
from ..formula.formula import Formula, fields_in, graph_of, names_of, require_only
from ..formula.graph import Node
from ..formula.tabulated import with_curves
from ..initial.kinds import FromFile
from ..runtime import arguments
from .keys import SECTIONS


class Values:
    """
    Attributes:
        tables: One for every section.
        define: The names that formulas may use.
        epsilon: What that name means, once it is known.
        fields: The variables of the diffusing fields, likewise.
    """

    def __init__(self, tables: dict[str, Any], folder: Path) -> None:
        self.tables = {section: tables.get(section, {}) for section in SECTIONS}
        self._folder, self.define = folder, dict(self.tables["define"])
        for name, given in self.define.items():
            if isinstance(given, dict):
                self.tables["define"][name] = given = {k.lower(): v for k, v in given.items()}
                if "table" in given:
                    self.define[name] = given | {"table": self.path(f"define.{name}", "table")}
        self.define = with_curves(self.define)
        self.epsilon: Node | None = None
        self.fields: list[str] = []

    def formula(self, value: Any, key: str, variables: Iterable[str] = "xyzt") -> Any:
        if not isinstance(value, str):
            return arguments.number(value, key)
        try:
            usable = [*variables, "epsilon"] if self.epsilon is not None else [*variables]
            node = names_of(self.define).parse(value, key, usable, self.fields)
            if fields_in(node.variables.difference(usable)):
                require_only(node, usable, key)
            return Formula(value, self.define)
        except InputError as error:
            raise InputError(error.args[0], key) from None

    def number(self, value: Any, key: str, depth: int = 0) -> Any:
        """A number may be given as a constant formula, also inside a list."""
        if isinstance(value, list) and depth < 2:
            return [self.number(item, key, depth + 1) for item in value]
        if isinstance(value, str):
            return graph_of(self.formula(value, key, ()), key, (), self.epsilon).value
        return value

    def numbers(self, section: str, *keys: str) -> dict[str, Any]:
        table = self._table(section)
        return {key: self.number(table[key], f"{section}.{key}") for key in keys if key in table}

    def required(self, section: str, key: str) -> Any:
        if key not in self.tables[section]:
            raise InputError(f"is missing; add it to [{section}]", f"{section}.{key}")
        return self.numbers(section, key)[key]

    def path(self, section: str, key: str = "file") -> Path:
        name = self._table(section)[key]
        if not isinstance(name, str | os.PathLike) or not str(name).isprintable():
            raise InputError(
                f"must be a path in quotes, written with /, not {brief(name)}", f"{section}.{key}"
            )
        path = self._folder / os.path.expanduser(name)
        return path if os.path.lexists(path) else Path(str(path).replace("\\", "/"))

    def initial_file(self, section: str = "initial") -> FromFile:
        """By default that of the mesh, with whose scale it is then read."""
        path = self.path(section if "file" in self._table(section) else "mesh")
        settings = self.numbers(section, "range", "scale", "threshold", "smallest")
        if "file" in self.tables["mesh"] and path == self.path("mesh"):
            settings = self.numbers("mesh", "scale") | settings
        words: Any = {key: self._table(section).get(key) for key in ("field", "angles")}
        return FromFile(path, **words, **settings)

    def _table(self, section: str) -> dict[str, Any]:
        outer, _, name = section.partition(".")
        return self.tables[outer][name] if name else self.tables[outer]


def is_word(value: Any, *words: str) -> bool:
    return arguments.keyword(value, *words) in words
