"""The grains' own numbers, from a CSV file as any spreadsheet saves it, or from arrays."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, brief
from ...formula.parser import spelling
from ...maps.map import MOST_ID
from ...runtime import arguments, text

_KEY = "table"
_POINT, _COMMA = (".", ","), (",", ".")  # the decimal mark, and that of the thousands
_DELIMITERS = ",;\t|"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"  # digits in threes, between that mark
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


class Table:
    """A column is only turned into numbers when a formula names it, so others may hold anything."""

    def __init__(self, given: Any) -> None:
        if isinstance(given, str | os.PathLike):
            self._source, self._cells, self._lines, self._delimiter = (
                str(given),
                *_read(Path(given)),
            )
        elif isinstance(given, Mapping):
            self._source, self._delimiter = "the table", ","
            self._cells = {
                str(k): [*map(str, arguments.sequence(v, _KEY))] for k, v in given.items()
            }
            self._lines = [*range(1, 1 + len(self._cells.get("grain", ())))]
            if "grain" not in given or any(
                len(v) != len(self._lines) for v in self._cells.values()
            ):
                raise InputError("needs a column `grain`, and columns of its length", _KEY)
        else:
            raise InputError(f"must be a CSV file or columns by name, not {brief(given)}", _KEY)
        self.names = [name for name in self._cells if name != "grain"]
        ids = self._numbers("grain")
        if (is_bad := ~((ids == np.rint(ids)) & (ids >= 0) & (ids <= MOST_ID))).any():
            raise self._error("grain", int(is_bad.argmax()), "is no whole number from 0 on")
        self._order = np.argsort(ids, kind="stable")
        self._ids = ids[self._order].astype(np.int64)
        if len(twice := self._order[1:][np.diff(self._ids) == 0]):
            raise self._error("grain", int(twice[0]), "is listed twice")

    def columns(self, names: list[str], ids: np.ndarray) -> dict[str, np.ndarray]:
        """The numbers of these grains."""
        rows = self._rows_of(ids)
        found = {name: self._numbers(name)[rows] for name in names}
        for name, values in found.items():
            if not (finite := np.isfinite(values)).all():
                raise self._error(name, int(rows[finite.argmin()]), "is no finite number")
        return found

    def kinds(self, name: str, ids: np.ndarray) -> np.ndarray:
        """A column of whole numbers, or of words, which then count from 1."""
        rows = self._rows_of(ids)
        if ((numbers := self._numbers(name)[rows]) % 1 == 0).all():
            return numbers.astype(int)
        return np.unique(np.array(self._cells[name])[rows], return_inverse=True)[1] + 1

    def _rows_of(self, ids: np.ndarray) -> np.ndarray:
        if len(lacking := np.setdiff1d(ids, self._ids)):
            more = f", and {len(lacking) - 1} more" if len(lacking) > 1 else ""
            raise InputError(f"{self._source} lacks the grain {lacking[0]}{more}", _KEY)
        return self._order[np.searchsorted(self._ids, ids)]

    def _numbers(self, name: str) -> np.ndarray:
        """NaN where a cell holds none."""
        cells = [re.sub(r"(?<=\d)[ '’](?=\d{3})", "", cell) for cell in self._cells[name]]
        decimal, group = self._marks(name, cells)
        grouped = re.compile(_GROUPED.format(re.escape(group)) + rf"(?:{re.escape(decimal)}\d*)?")
        cells = [cell.replace(group, "") if grouped.fullmatch(cell) else cell for cell in cells]
        cells = [cell.replace(decimal, ".") for cell in cells]
        return np.array([float(cell) if _PLAIN.fullmatch(cell) else np.nan for cell in cells])

    def _marks(self, name: str, cells: list[str]) -> tuple[str, str]:
        """Those of one column."""
        if name == "grain":  # it has no fractions, so 1,000 and 1.000 are a thousand
            is_continental = any(
                re.fullmatch(_GROUPED.format(r"\.") + r"|\d+,0{1,2}", c) for c in cells
            )
            return _COMMA if is_continental and self._delimiter != "," else _POINT
        unclear = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
        for cell in cells if any("," in cell for cell in cells) else ():
            marks = re.findall("[.,]", cell)
            if marks and not unclear.fullmatch(cell) and re.fullmatch(r"[-+\d.,eE]+", cell):
                is_comma = (marks[-1] == ",") == (marks.count(marks[-1]) == 1)
                return _COMMA if is_comma else _POINT
        # No number tells. Semicolons stand between the cells where decimals are after a comma.
        has_comma = [
            row for row, cell in enumerate(cells) if "," in cell and unclear.fullmatch(cell)
        ]
        if has_comma and self._delimiter != ";":
            problem = "may have a decimal comma or thousands; write it with a point, or as digits"
            raise self._error(name, has_comma[0], problem)
        if self._delimiter == ";" and not has_comma:
            has_point = [row for row, cell in enumerate(cells) if "." in cell]
            is_foreign = any("," in cell for cells in self._cells.values() for cell in cells)
            if has_point and is_foreign and all(unclear.fullmatch(cells[k]) for k in has_point):
                problem = (
                    "may have a decimal point or thousands; write it with a comma, or as digits"
                )
                raise self._error(name, has_point[0], problem)
        return _COMMA if has_comma else _POINT

    def _error(self, name: str, row: int, problem: str) -> InputError:
        cell = brief(self._cells[name][row])
        place = f"{self._source}, row {self._lines[row]}"
        return InputError(f"{place}: {cell} in the column {brief(name)} {problem}", _KEY)


def _read(path: Path) -> tuple[dict[str, list[str]], list[int], str]:
    """The cells by column, the line of each row, and the delimiter."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", _KEY) from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook; save its sheet as CSV", _KEY)
    try:
        content = text.decode(data)
    except UnicodeError:
        content = text.decode(data.decode("cp1252", "replace").encode())
    content = unicodedata.normalize("NFKC", content).replace("−", "-")
    lines = content.split("\n")
    # A title, or Excel's `sep=;`, may stand above the header.
    for start, line in enumerate(lines[:100]):
        for delimiter in (*(mark for mark in _DELIMITERS if mark in line), " "):
            (_, names), *_ = [*_rows(path, line.lstrip("#"), delimiter), (0, [])]
            names = [spelling(arguments.keyword(name, "grain")) for name in names]
            if "grain" in names and (delimiter != " " or _is_number_below(lines[start + 1 :])):
                rows = _rows(path, "\n".join(lines[start + 1 :]), delimiter)
                return _by_column(path, names, [(start + 1 + k, r) for k, r in rows], delimiter)
    raise InputError(f"{path} has no header with a column `grain`", _KEY)


def _is_number_below(lines: list[str]) -> bool:
    """Otherwise the word is part of a title."""
    words = next((line.split() for line in lines if line.strip()), [])
    return bool(words) and all(_PLAIN.fullmatch(word.replace(",", ".")) for word in words[:2])


def _rows(path: Path, content: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Those that are not empty or comments, each with its line."""
    if delimiter == " ":
        content = "\n".join(line.strip() for line in content.split("\n"))
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}", _KEY) from None
    return [(line, row) for line, row in rows if any(row) and not row[0].startswith("#")]


def _by_column(
    path: Path, names: list[str], rows: list[tuple[int, list[str]]], delimiter: str
) -> tuple[dict[str, list[str]], list[int], str]:
    if twice := [name for k, name in enumerate(names) if name and name in names[:k]]:
        raise InputError(f"{path} has two columns named {brief(twice[0])}", _KEY)
    for line, row in rows:
        if any(row[len(names) :]):
            hint = "; are its decimals written with commas?" if delimiter == "," else ""
            problem = f"has {len(row)} cells, and the header {len(names)}{hint}"
            raise InputError(f"{path}, row {line} {problem}", _KEY)
    padded = [row + [""] * len(names) for _, row in rows]
    cells = {name: [row[k] for row in padded] for k, name in enumerate(names) if name}
    return cells, [line for line, _ in rows], delimiter
