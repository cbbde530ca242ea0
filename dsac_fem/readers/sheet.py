"""Columns by name, from a CSV file as any spreadsheet saves it, or from arrays."""

import csv
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, brief
from ..runtime import arguments, text

_KEY = "table"
_POINT, _COMMA = (".", ","), (",", ".")  # the decimal mark, and that of the thousands
_DELIMITERS = ",;\t|"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"  # digits in threes, between that mark
_FAILED = re.compile(r"#(N/?[AVD]|#+|\S+[!?])")  # what a spreadsheet shows in place of a number
_UNCLEAR = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


class Sheet:
    """A column is only turned into numbers when it is asked for, so others may hold anything.

    Args:
        given: A path, or columns by name.
        column: One that it must have. Its name tells the header from a title.
        is_id: Whether that column holds whole numbers, and its name may have any letter case.

    Attributes:
        source: What a message calls it.
        cells: The text of each column.
    """

    def __init__(self, given: Any, column: str, is_id: bool = False) -> None:
        self._whole = [column] * is_id
        if isinstance(given, str | os.PathLike):
            self.source = str(given)
            self.cells, self._lines, self._delimiter = _read(Path(given), column, self._spelt)
        elif isinstance(given, Mapping):
            self.source, self._delimiter = "the table", ","
            self.cells = {
                str(k): [*map(str, arguments.sequence(v, _KEY))] for k, v in given.items()
            }
            self._lines = [*range(1, 1 + len(self.cells.get(column, ())))]
            if column not in given or any(len(v) != len(self._lines) for v in self.cells.values()):
                raise InputError(f"needs a column `{column}`, and columns of its length", _KEY)
        else:
            raise InputError(f"must be a CSV file or columns by name, not {brief(given)}", _KEY)

    def numbers(self, name: str) -> np.ndarray:
        """NaN where a cell holds none."""
        cells = [re.sub(r"(?<=\d)[ '’](?=\d{3})", "", cell) for cell in self.cells[name]]
        decimal, group = self._marks(name, cells)
        grouped = re.compile(_GROUPED.format(re.escape(group)) + rf"(?:{re.escape(decimal)}\d*)?")
        cells = [cell.replace(group, "") if grouped.fullmatch(cell) else cell for cell in cells]
        cells = [cell.replace(decimal, ".") for cell in cells]
        return np.array([float(cell) if _PLAIN.fullmatch(cell) else np.nan for cell in cells])

    def _marks(self, name: str, cells: list[str]) -> tuple[str, str]:
        """Those of one column."""
        if name in self._whole:  # it has no fractions, so 1,000 and 1.000 are a thousand
            is_continental = any(
                re.fullmatch(_GROUPED.format(r"\.") + r"|\d+,0{1,2}", c) for c in cells
            )
            is_continental &= not all(cell.endswith(".000") for cell in cells)
            return _COMMA if is_continental and self._delimiter != "," else _POINT
        if own := _decimal_marks(cells):
            return _COMMA if own[0] == "," else _POINT
        # No number tells. Semicolons stand between the cells where decimals are after a comma.
        others = {mark for column in self.cells.values() for mark in _decimal_marks(column)}
        is_continental = self._delimiter == ";"
        for row, cell in enumerate(cells):
            if _UNCLEAR.fullmatch(cell) and "," in cell and (not is_continental or "." in others):
                problem = "may have a decimal comma or thousands; write it with a point"
                raise self.error(name, row, f"{problem}, or as digits")
        if any("," in cell and _UNCLEAR.fullmatch(cell) for cell in cells):
            return _COMMA
        for row, cell in (
            enumerate(cells) if "," in others or (is_continental and not others) else ()
        ):
            if _UNCLEAR.fullmatch(cell):
                problem = "may have a decimal point or thousands; write it with a comma"
                raise self.error(name, row, f"{problem}, or as digits")
        return _POINT

    def error(self, name: str, row: int, problem: str) -> InputError:
        cell, place = brief(self.cells[name][row]), f"{self.source}, row {self._lines[row]}"
        return InputError(f"{place}: {cell} in the column {brief(name)} {problem}", _KEY)

    def _spelt(self, name: str) -> str:
        return text.spelling(arguments.keyword(name, *self._whole))


def _decimal_marks(cells: list[str]) -> list[str]:
    """That of each number which leaves no doubt. Those with a comma come first."""
    clear = (c for c in cells if re.fullmatch(r"[-+\d.,eE]+", c) and not _UNCLEAR.fullmatch(c))
    found = (re.findall("[.,]", cell) for cell in sorted(clear, key=lambda cell: "," not in cell))
    return [".,"[(own[-1] == ",") == (own.count(own[-1]) == 1)] for own in found if own]


def _read(
    path: Path, column: str, spelt: Callable[[str], str]
) -> tuple[dict[str, list[str]], list[int], str]:
    """The cells by column, the line of each row, and the delimiter."""
    import ftfy  # it knows the code page in which spreadsheets save

    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", _KEY) from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook; save its sheet as CSV", _KEY)
    content = text.with_unix_lines(ftfy.guess_bytes(data)[0]).removeprefix("\ufeff")
    content = re.sub("[⁰¹²³⁴-⁹]+", r"^\g<0>", content)  # or 10⁶ would become 106
    content = unicodedata.normalize("NFKC", content).replace("−", "-")
    lines = content.split("\n")
    # A title, or Excel's `sep=;`, may stand above the header.
    for start, line in enumerate(lines[:100]):
        for delimiter in (*(mark for mark in _DELIMITERS if mark in line), " "):
            rows = _rows(path, [line.lstrip("#"), *lines[start + 1 :]], delimiter)
            end, names = next(rows, (0, []))
            names = [*map(spelt, names)]
            if column in names and (delimiter != " " or _is_number_below(lines[start + end :])):
                return _by_column(path, names, [(start + k, row) for k, row in rows], delimiter)
    raise InputError(f"{path} has no header with a column `{column}`", _KEY)


def _is_number_below(lines: list[str]) -> bool:
    """Otherwise the word is part of a title."""
    words = next((line.split() for line in lines if line.strip()), [])
    return bool(words) and all(_PLAIN.fullmatch(word.replace(",", ".")) for word in words[:2])


def _rows(path: Path, lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Those that are not empty or comments, each with its last line."""
    ended = (f"{line.strip() if delimiter == ' ' else line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in ([cell.strip() for cell in row] for row in reader):
            if any(row) and not _is_comment(row):
                yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}", _KEY) from None


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not (_FAILED.fullmatch(row[0]) and any(row[1:]))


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
