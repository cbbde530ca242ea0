"""A case file and its overrides, as nested tables."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, brief
from ..readers.formats import RASTERS
from ..readers.meshes.choosing import GEOMETRIES
from ..runtime import limits, text
from .keys import CHOICES, check_keys, kind_of_table, respelt

_HINTS = {
    "[−–]": "outside a formula, a minus must be a plain -",
    "[“”‘’]": "quotes must be straight",
    r"\\": "write paths with /, or in 'single quotes'",
    r"=\s*-?\d+,\d": "decimals are written with a point",
    r"=\s*-?\.\d|\d\.(?!\d)": "a decimal point needs digits on both sides",
    r"""=[^"'\[{]*[A-Za-z(*/^][^"']*$""": "formulas and names go in quotes",
}


def read_case(path: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    if path.suffix.lower() in (*GEOMETRIES, *RASTERS, ".msh"):
        raise InputError(
            "not a case file; name it in one, under [mesh]. `dsac-fem new DIR` starts one"
        )
    try:
        with path.open("rb") as file:
            data = file.read(limits.CASE_BYTES + 1)
    except FileNotFoundError:
        raise InputError("file not found") from None
    except IsADirectoryError:
        raise InputError(f"is a folder; give a case file, such as {path / 'case.toml'}") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > limits.CASE_BYTES:
        raise InputError(f"too large for a case file: the limit is {limits.CASE_BYTES} bytes")
    case = respelt(_parse(text.decode(data)))
    for key, value in overrides.items():
        _override(case, key, value)
    check_keys(case)
    return case


def _parse(content: str) -> dict[str, Any]:
    lines = content.split("\n")
    if re.search(r"^[ \t\[]*(?:[\w\"' \t-]+\.){20}", content, re.MULTILINE):
        raise InputError("not a case file: a key is nested too deeply")  # quadratic in tomllib
    try:
        case = text.from_toml(content)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = lines[int(found[1]) - 1].partition("#")[0].strip()[:200] if found else ""
        hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, line)]
        detail = [str(error)[:200], *([f"in {brief(line)}"] if line else []), *hints[:1]]
        raise InputError(f"not valid TOML: {'; '.join(detail)}") from None
    # A code page cannot be guessed. That does not matter in comments.
    if "\ufffd" in content and "\ufffd" in repr(case):
        number = next(
            n for n, line in enumerate(lines, 1) if "\ufffd" in line.lstrip("#").partition("#")[0]
        )
        raise InputError(f"line {number} is not valid UTF-8; save the file as UTF-8")
    return case


def _override(case: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. Setting one of several alternatives removes the others."""
    try:
        nested: Any = respelt(text.from_toml(f"{key} = 0"))
    except (ValueError, RecursionError):
        raise InputError(f"cannot set {brief(key)}: a key looks like time.end") from None
    names = []
    while isinstance(nested, dict):
        name, nested = next(iter(nested.items()), ("", 0))
        names.append(name)
    table = case
    for depth, name in enumerate(names):
        options = CHOICES.get(kind_of_table(names[:depth]) or "", {})
        for other, belongings in options.items() if name in options else ():
            for dropped in (other, *belongings) if other != name else ():
                if dropped not in options[name]:
                    table.pop(dropped, None)
        if depth == len(names) - 1:
            table[name] = respelt(value, tuple(names))
        elif not isinstance(table := table.setdefault(name, {}), dict):
            raise InputError(f"cannot set {key}: {'.'.join(names[: depth + 1])} is not a table")
