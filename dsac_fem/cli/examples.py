"""The gallery's cases, as starting points for one's own."""

import os
import re
from pathlib import Path

from ..errors import InputError

DEFAULT = "starter"
_GEOMETRY = re.compile(r'^(file\s*=\s*")(.*\.geo)"', re.MULTILINE)


def cases() -> dict[str, Path]:
    """A wheel carries demos/ and meshes/ inside the package; a checkout has them beside it."""
    package = Path(__file__).parents[1]
    root = package / "data" if (package / "data").is_dir() else package.parent
    return {path.stem: path for path in sorted((root / "demos").glob("**/*.toml"))}


def write_example(folder: Path, name: str | None) -> list[Path]:
    known = cases()
    source = known.get(Path(name or DEFAULT).stem.replace("-", "_"))
    if source is None:
        raise InputError(f"unknown example '{name}'; choose from {', '.join(known)}")
    case = source.read_text(encoding="utf-8")
    contents = {"case.toml": _GEOMETRY.sub(lambda match: f'{match[1]}{Path(match[2]).name}"', case)}
    for _, geometry in _GEOMETRY.findall(case):
        contents[Path(geometry).name] = (source.parent / geometry).read_text(encoding="utf-8")
    for file in contents:
        if os.path.lexists(folder / file):
            raise InputError(f"{folder / file} exists already; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file, content in contents.items():
            (folder / file).write_text(content, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return [folder / file for file in contents]
