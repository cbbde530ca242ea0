"""Definitions such as `{ table = "furnace.csv", column = "T" }`, as graphs in t."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, brief, suggestion
from ..readers.sheet import Sheet
from .curve import Curve
from .graph import Node, call, variable
from .parser import spelling

_KEYS = "table", "column"
_TIME = re.compile(r"^t(?![^\W_])|(?i:time|zeit|temps\b|tiempo|tempo|elapsed|^sec)")
_UNIT = re.compile(r"\W*([mµμnp]?s|sec|min|h|d)\W*")


def with_curves(define: Mapping[str, Any]) -> dict[str, Any]:
    """The definitions, with a graph in place of each table. Only this reads the files."""
    found = dict(define)
    for name, given in define.items():
        try:
            found[name] = _graph(name, given) if isinstance(given, Mapping) else given
        except InputError as error:
            raise InputError(error.args[0], f"define.{name}") from None
    return found


def _graph(name: str, given: Mapping[str, Any]) -> Node:
    if unknown := [str(key) for key in given if key not in _KEYS]:
        raise InputError(f"unknown key {brief(unknown[0])}; {suggestion(unknown[0], _KEYS)}")
    if "table" not in given or not isinstance(column := given.get("column", name), str):
        raise InputError('a table is written as { table = "furnace.csv", column = "T" }')
    sheet = Sheet(given["table"], column := spelling(column.strip()))
    if (clock := next(iter(sheet.cells))) == column:
        raise InputError(
            f"{brief(column)} is the first column of {sheet.source}, which must hold the time"
        )
    others = [key for key in sheet.cells if key != column and _TIME.search(key)]
    if others and clock not in others:
        name = brief(others[0])
        raise InputError(f"the time must be the first column of {sheet.source}, and {name} is not")
    times, values = sheet.numbers(clock), sheet.numbers(column)
    # A logger leaves a cell empty where it has no reading, and may put units under the header.
    rows = np.flatnonzero([bool(cell) for cell in sheet.cells[column]])
    if len(rows) and rows[0] == 0 and not re.search(r"[\d#]", sheet.cells[clock][0]):
        rows = rows[1:] if np.isnan(values[0]) or _UNIT.fullmatch(sheet.cells[clock][0]) else rows
    if not len(rows):
        raise InputError(f"{sheet.source} has no numbers in the column {brief(column)}")
    for key, numbers, hint in (clock, times, ", as t must be"), (column, values, ""):
        if not (finite := np.isfinite(numbers[rows])).all():
            raise sheet.error(key, int(rows[finite.argmin()]), f"is no plain number{hint}")
    if (falls := np.diff(times[rows]) < 0).any():
        raise sheet.error(clock, int(rows[falls.argmax() + 1]), "is earlier than the time above it")
    return call(Curve(times[rows], values[rows]), variable("t"))
