"""Text files, however an editor saved them."""

import codecs
import re
import tomllib
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# TOML's strings and comments, which stay as they are; then what it would refuse outside them.
_TOKENS = re.compile(
    r'''"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|"(?:[^"\\\n]|\\.)*"?|'''
    r"""'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*|"""
    r"(?P<space>[^\S\n]|[\u200b\ufeff])|(?P<flag>(?<![\w.-])(?i:true|false)(?![\w-]|\s*[=.]))",
    re.DOTALL,
)


def encoding_of(data: bytes) -> str:
    """The encoding that a byte-order mark or the zeros of UTF-16 give away; else UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:16]
    for characters, zeros, encoding in (
        (head[0::2], head[1::2], "utf-16-le"),
        (head[1::2], head[0::2], "utf-16-be"),
    ):
        if len(head) == 16 and all(characters) and not any(zeros):
            return encoding
    return "utf-8"


def decode(data: bytes, errors: str = "strict") -> str:
    """The text, with Unix line ends and without the end-of-file mark of DOS."""
    text = data.decode(encoding_of(data), errors)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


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
