"""Text to graph, by recursive descent."""

import functools
import re
import unicodedata
from collections.abc import Callable

from ..errors import InputError, brief, suggestion
from ..runtime import arguments, limits
from ..runtime.text import spelling
from .graph import COMPARISONS, FUNCTIONS, Node, apply, constant, is_non_finite, variable

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|[<>=!]=|\S")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
    | dict.fromkeys("\u200b\ufeff", "")
)
_ARGUMENTS = {"atan2": 2, "where": 3, "read_shockley": 2, "deviation": 4}


def _read_shockley(angle: Node, limit: Node) -> Node:
    ratio = apply("max", apply("min", _finite("/", angle, limit), 1), 1e-300)
    return ratio * apply("-", 1, apply("log", ratio))


def _deviation(*rotation: Node) -> Node:
    """A variable for each rotation, whose values the grains supply."""
    if any(part.op != "number" for part in rotation) or not any(a.value for a in rotation[1:]):
        raise InputError("deviation takes four numbers: an angle, and an axis that is not 0, 0, 0")
    return variable(f"deviation({', '.join(f'{part.value:.12g}' for part in rotation)})")


def deviation_in(name: str) -> list[float]:
    """The angle and the axis, if the variable with this name is a deviation."""
    found = re.fullmatch(r"deviation\((.*)\)", name)
    return [*map(float, found[1].split(","))] if found else []


# Their names are free for the user's definitions.
_COMPOSED: dict[str, Callable[..., Node]] = {
    "read_shockley": _read_shockley,
    "deviation": _deviation,
}


def tokens(text: str) -> list[str]:
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(
            f"the formula is too long: the limit is {limits.FORMULA_LENGTH} characters"
        )
    text = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"^({power[0]})", text)
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return [spelling(token) for token in _TOKEN.findall(text)]


def parse(text: str, lookup: Callable[[str], Node]) -> Node:
    """The graph of a formula. `lookup` gives the meaning of each name."""
    words = tokens(text)
    try:
        return _Parser(words, lookup).formula()
    except InputError as error:
        raise InputError(f"in the formula {brief(text)}: {error}") from None


class _Parser:
    def __init__(self, words: list[str], lookup: Callable[[str], Node]) -> None:
        self._ahead = ["", *reversed(words)]
        self._lookup = lookup
        self._depth = 0

    def formula(self) -> Node:
        node = self._comparison()
        self._expect("")
        if node.terms > limits.FORMULA_TERMS:
            raise InputError(
                f"it is too large: with its names written out, it has more than the limit of "
                f"{limits.FORMULA_TERMS} terms"
            )
        return node

    def _comparison(self) -> Node:
        left, tests = self._sum(), []
        while op := self._take(*COMPARISONS):
            right = self._sum()
            tests.append(_finite(op, left, right))
            left = right
        return functools.reduce(functools.partial(apply, "*"), tests) if tests else left

    def _sum(self) -> Node:
        node = self._product()
        while op := self._take("+", "-"):
            node = _finite(op, node, self._product())
        return node

    def _product(self) -> Node:
        node = self._signed_power()
        while op := self._take("*", "/"):
            node = _finite(op, node, self._signed_power())
        return node

    def _signed_power(self) -> Node:
        self._depth += 1
        if self._depth > limits.FORMULA_NESTING:
            raise InputError(
                f"it is nested too deeply: the limit is {limits.FORMULA_NESTING} levels"
            )
        if sign := self._take("-", "+"):
            node = self._signed_power()
            node = apply("neg", node) if sign == "-" else node
        else:
            node = self._atom()
            if self._take("^", "**"):
                node = _finite("^", node, self._signed_power())
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if self._take("("):
            node = self._comparison()
            self._expect(")")
            return node
        word = self._ahead[-1]
        if re.match(r"\.?[0-9]", word):
            node = constant(float(self._ahead.pop()))
            if is_non_finite(node):
                raise InputError(f"the number {brief(word)} is too large")
            return node
        if not re.fullmatch(NAME, word):
            raise self._unexpected("a number, a name or '('")
        self._ahead.pop()
        if word in FUNCTIONS or self._ahead[-1] == "(":
            return self._call(word)
        return self._lookup(word)

    def _call(self, name: str) -> Node:
        known = *FUNCTIONS, *_COMPOSED
        if (name := arguments.keyword(name, *known)) not in known:
            raise InputError(f"unknown function {brief(name)}; {suggestion(name, known)}")
        self._expect("(")
        args = [self._comparison()]
        while self._take(","):
            args.append(self._comparison())
        self._expect(")")
        if name in ("min", "max"):
            if len(args) < 2:
                raise InputError(f"{name} takes 2 or more arguments")
            return functools.reduce(functools.partial(apply, name), args)
        if len(args) != (needed := _ARGUMENTS.get(name, 1)):
            raise InputError(f"{name} takes {needed} argument(s), not {len(args)}")
        return _COMPOSED[name](*args) if name in _COMPOSED else _finite(name, *args)

    def _take(self, *choices: str) -> str:
        return self._ahead.pop() if self._ahead[-1] in choices else ""

    def _expect(self, word: str) -> None:
        if self._ahead[-1] != word:
            raise self._unexpected(f"'{word}'" if word else "an operator such as *")
        self._ahead.pop()

    def _unexpected(self, wanted: str) -> InputError:
        found = self._ahead[-1]
        hint = "; decimals are written with a point" if found == "," else ""
        return InputError(f"expected {wanted}, found {brief(found) if found else 'the end'}{hint}")


def _finite(op: str, *args: Node) -> Node:
    node = apply(op, *args)
    if is_non_finite(node):
        operands = " and ".join(f"{arg.value:g}" for arg in args)
        raise InputError(f"'{op}' of {operands} is not a finite number")
    return node
