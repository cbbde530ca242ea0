"""The keys of a case file."""

from collections.abc import Iterator, Sequence
from typing import Any

from ..errors import InputError, brief, suggestion
from ..runtime import arguments

SECTIONS: dict[str, tuple[str, ...]] = {
    "mesh": ("file", "size", "scale", "box", "cells", "periodic", "join"),
    "refine": ("levels", "size", "where"),
    "define": (),
    "model": (
        "epsilon",
        "mobility",
        "potential",
        "bounds",
        "source",
        "exact",
        "driving_force",
        "conserve",
        "anisotropy",
    ),
    "field": (),
    "grains": (
        "width",
        "energy",
        "mobility",
        "relative_energy",
        "relative_mobility",
        "stored_energy",
        "table",
        "symmetry",
    ),
    "region": (),
    "initial": (
        "phi",
        "random",
        "nuclei",
        "seed",
        "file",
        "field",
        "range",
        "scale",
        "voronoi",
        "grain",
        "threshold",
        "smallest",
        "angles",
    ),
    "boundary": (),
    "time": ("end", "step", "adaptive", "tolerance", "max_step", "steady"),
    "scheme": ("name", "s1", "s2", "safeguards", "space"),
    "solver": ("preconditioner", "petsc"),
    "output": ("every", "times", "checkpoint_seconds"),
}
BOUNDARY = ("value", "contact_angle")
REGION = ("epsilon", "mobility", "potential", "driving_force", "anisotropy")
FIELD_FILE = ("field", "range", "scale")
FIELD = (
    "initial",
    "file",
    *FIELD_FILE,
    "conductivity",
    "content",
    "source",
    "antitrapping",
    "boundary",
)
ADAPTIVE = ("min", "max", "alpha")
NUCLEI = ("count", "radius")
# The tables within tables. * stands for a name of the user's, and a table with no keys holds those.
INNER: dict[str, tuple[str, ...]] = {
    "boundary.*": BOUNDARY,
    "region.*": REGION,
    "field.*": FIELD,
    "field.*.boundary": (),
    "field.*.boundary.*": ("value", "flux"),
    "time.adaptive": ADAPTIVE,
    "initial.nuclei": NUCLEI,
}

# Keys that exclude each other, each with the keys that belong to it alone.
CHOICES: dict[str, dict[str, tuple[str, ...]]] = {
    "mesh": {"file": ("size", "scale", "join"), "box": ("cells",)},
    "initial": {
        "phi": (),
        "random": ("seed",),
        "nuclei": ("seed",),
        "file": ("field", "range", "scale", "threshold", "smallest", "angles"),
        "voronoi": ("seed",),
        "grain": (),
    },
    "boundary.*": {"value": (), "contact_angle": ()},
    "field.*": {"initial": (), "file": FIELD_FILE},
    "field.*.boundary.*": {"value": (), "flux": ()},
    "refine": {"levels": (), "size": ()},
    "time": {"step": (), "adaptive": (), "tolerance": ("max_step",)},
}


def kind_of_table(path: Sequence[str]) -> str | None:
    """Its name in `SECTIONS` or `INNER`, or "" for the whole case. None if it is not ours."""
    kind = ""
    for name in path:
        known = _keys(kind)
        kind = f"{kind}.{name if known else '*'}".removeprefix(".")
        if (kind not in SECTIONS and kind not in INNER) or (known and name not in known):
            return None
    return kind


def tables_in(table: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str, Any]]:
    """The path, the kind and the content of each table of ours, the outer ones first."""
    if (kind := kind_of_table(path)) is not None:
        yield path, kind, table
        for name, inner in table.items() if isinstance(table, dict) else ():
            yield from tables_in(inner, (*path, name))


def check_keys(case: dict[str, Any]) -> None:
    for path, kind, table in tables_in(case):
        _check_table(table, kind, ".".join(path))
    if "grains" in case and "model" in case:
        raise InputError("[model] and [grains] exclude each other; keep one")
    if "grains" in case and case.get("field"):
        reason = "cannot be combined with [grains] yet, as it is coupled to the phi of [model]"
        raise InputError(reason, f"field.{next(iter(case['field']))}")


def respelt(table: Any, path: tuple[str, ...] = ()) -> Any:
    """With our keys in lower case. The names that are the user's stay as they are."""
    if (kind := kind_of_table(path)) is None or not isinstance(table, dict):
        return table
    found: dict[str, Any] = {}
    for typed, value in table.items():
        if (key := arguments.keyword(typed, *_keys(kind))) in found:
            raise InputError("is given twice, in different spellings", ".".join([*path, key]))
        found[key] = respelt(value, (*path, key))
    return found


def case_key(argument: str, case: dict[str, Any]) -> str:
    """The key that an argument of the Python API comes from."""
    if argument == "initial.file" and "file" not in case.get("initial", {}):
        return "mesh.file"
    if argument == "initial":
        return next(
            (f"initial.{k}" for k in CHOICES["initial"] if k in case.get("initial", {})), argument
        )
    if argument.startswith("field.") or (argument == "field" and "initial" not in case):
        return argument
    renamed = {"until": "time.end", "corners": "mesh.box", "domain": "mesh", "fields": "field"}
    head = argument.partition(".")[0]
    homes = [section for section, keys in SECTIONS.items() if head in keys]
    homes.sort(key=lambda section: section not in case)
    return renamed.get(argument) or (f"{homes[0]}.{argument}" if homes else argument)


def _keys(kind: str) -> tuple[str, ...]:
    return (SECTIONS | INNER)[kind] if kind else tuple(SECTIONS)


def _check_table(table: Any, kind: str, where: str) -> None:
    known = _keys(kind)
    if not isinstance(table, dict):
        shown = "field.NAME" if kind in ("field", "field.*") else where
        raise InputError(f"must be a table, written [{shown}], not {brief(table)}", where)
    for key in table if known else ():
        if key not in known:
            homes = [section for section, keys in SECTIONS.items() if key in keys]
            homes += ["field.NAME"] * (key in FIELD)
            hint = f"it belongs in [{homes[0]}]" if homes else suggestion(key, known)
            raise InputError(f"unknown key '{where + '.' if where else ''}{key[:80]}'; {hint}")
    if len(chosen := [key for key in CHOICES.get(kind, ()) if key in table]) > 1:
        raise InputError(f"{' and '.join(chosen)} exclude each other; keep one", where)
