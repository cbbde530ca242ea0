"""The syntax of a deck: keyword lines, each with its data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ....errors import InputError
from ....runtime import text

_WITH_INPUT = ("INCLUDE", "NODE", "ELEMENT")
_OPTIONS = re.compile(r".*=|(GENERATE|INTERNAL|UNSORTED)\s*(,|$)", re.IGNORECASE)


@dataclass(eq=False)
class Card:
    """The keyword and the names of the options are in upper case, without spaces."""

    keyword: str
    options: dict[str, str]
    is_continued: bool = False  # the next line may hold more options
    lines: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[list[str]]:
        return (_fields(line.rstrip(", \t")) for line in self.lines)

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise InputError(f"a *{self.keyword} line lacks its {option}; is the file truncated?")
        return self.options[option]


def read_cards(path: Path) -> list[Card]:
    cards = [Card("", {})]
    _append(cards, path, ())
    return cards


def numbers(fields: list[str], count: int) -> list[float]:
    """As Fortran reads them: what is left out is zero, and D may mark the exponent."""
    given = [float(item.upper().replace("D", "E") or 0) for item in fields[:count]]
    return given + [0.0] * (count - len(given))


def _append(cards: list[Card], path: Path, including: tuple[Path, ...]) -> None:
    if path.resolve() in including:
        raise InputError(f"{path.name} includes itself")
    if not path.is_file():
        raise InputError(f"the included file {path} is missing")
    lines = map(str.strip, text.decode(path.read_bytes()).split("\n"))
    for line in lines:
        if not line or line.startswith("**"):
            continue
        if not line.startswith("*"):
            if cards[-1].is_continued and _OPTIONS.match(line):
                cards[-1].options |= _card(f"*,{line}").options
                cards[-1].is_continued = line.endswith(",")
            else:
                cards[-1].lines.append(line)
            continue
        card = _card(line)
        if card.keyword != "INCLUDE":
            cards.append(card)
        if card.keyword in _WITH_INPUT and "INPUT" in card.options:
            folder = (including[0] if including else path.resolve()).parent
            name = card.options["INPUT"].replace("\\", "/")
            beside = path.parent / name
            _append(
                cards, beside if beside.exists() else folder / name, (*including, path.resolve())
            )


def _card(line: str) -> Card:
    keyword, *options = _fields(line[1:])
    pairs = (option.partition("=") for option in options)
    named = {_word(name): value.strip() for name, _, value in pairs}
    return Card(_word(keyword), named, line.endswith(","))


def _word(spelt: str) -> str:
    return "".join(spelt.split()).upper()


def _fields(line: str) -> list[str]:
    if '"' not in line:
        return [item.strip() for item in line.split(",")]
    return [item.strip().replace('"', "") for item in re.findall(r'(?:"[^"]*"|[^,])+', line)]
