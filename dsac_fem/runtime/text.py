"""Text files, however an editor saved them."""

import json
import re
import tomllib
import unicodedata
from typing import Any

_GREEK = {"π": "pi", "φ": "phi", "ε": "epsilon"}
# TOML's strings and comments, which stay as they are; then what it would refuse outside them.
_TOKENS = re.compile(
    r'''"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|"(?:[^"\\\n]|\\.)*"?|'''
    r"""'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*|"""
    r"(?P<space>[^\S\n]|[\u200b\ufeff])|(?P<flag>(?<![\w.-])(?i:true|false)(?![\w-]|\s*[=.]))",
    re.DOTALL,
)


def decode(data: bytes, errors: str = "replace") -> str:
    """Unicode of any width. The letters of a code page are lost, which spares comments."""
    return with_unix_lines(data.decode(json.detect_encoding(data), errors))


def with_unix_lines(text: str) -> str:
    """And without the end-of-file mark of DOS."""
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    return text.rstrip("\x1a")


def spelling(name: str) -> str:
    """The one spelling of a name that can be typed in several ways."""
    name = unicodedata.normalize("NFKC", name)
    return _GREEK.get(name, name)


def with_points(content: str) -> str:
    """Numbers between spaces get a decimal point for a comma. Text in quotes stays."""
    if "," not in content:
        return content
    words = r'"[^"\n]*"|(?<!\S)([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)(?!\S)'
    return re.sub(words, lambda word: f"{word[1]}.{word[2]}" if word[1] else word[0], content)


def from_toml(content: str) -> dict[str, Any]:
    """Any space is a space, and true and false may have capitals."""

    def plain(token: re.Match[str]) -> str:
        return " " if token["space"] else token[0].lower() if token["flag"] else token[0]

    try:
        return tomllib.loads(content)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_TOKENS.sub(plain, content))
