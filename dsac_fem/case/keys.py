"""The keys of a case file."""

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
    ),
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
    ),
    "boundary": (),
    "time": ("end", "step", "adaptive", "tolerance", "max_step", "steady"),
    "scheme": ("name", "s1", "s2", "safeguards"),
    "solver": ("preconditioner", "petsc"),
    "output": ("every", "times", "checkpoint_seconds"),
}
BOUNDARY = ("value", "contact_angle")
REGION = ("epsilon", "mobility", "potential", "driving_force")
ADAPTIVE = ("min", "max", "alpha")
NUCLEI = ("count", "radius")

# Keys that exclude each other, each with the keys that belong to it alone.
CHOICES: dict[str, dict[str, tuple[str, ...]]] = {
    "mesh": {"file": ("size", "scale", "join"), "box": ("cells",)},
    "initial": {
        "phi": (),
        "random": ("seed",),
        "nuclei": ("seed",),
        "file": ("field", "range", "scale", "threshold", "smallest"),
        "voronoi": ("seed",),
        "grain": (),
    },
    "boundary": {"value": (), "contact_angle": ()},
    "refine": {"levels": (), "size": ()},
    "time": {"step": (), "adaptive": (), "tolerance": ("max_step",)},
}


def check_keys(case: dict[str, Any]) -> None:
    _check_table(case, tuple(SECTIONS), "")
    for section, content in case.items():
        _check_table(content, SECTIONS[section], section)
    if "grains" in case and "model" in case:
        raise InputError("[model] and [grains] exclude each other; keep one")
    for section, known in (("boundary", BOUNDARY), ("region", REGION)):
        for name, table in case.get(section, {}).items():
            _check_table(table, known, f"{section}.{name}")
    _check_table(case.get("time", {}).get("adaptive", {}), ADAPTIVE, "time.adaptive")
    _check_table(case.get("initial", {}).get("nuclei", {}), NUCLEI, "initial.nuclei")


def respelt(table: Any, path: tuple[str, ...] = ()) -> Any:
    """With our keys in lower case. The names that are the user's stay as they are."""
    match path:
        case ():
            known = tuple(SECTIONS)
        case ("boundary" | "region",):
            known = ()
        case ("boundary" | "region" as section, _):
            known = BOUNDARY if section == "boundary" else REGION
        case ("time", "adaptive"):
            known = ADAPTIVE
        case ("initial", "nuclei"):
            known = NUCLEI
        case (section,) if SECTIONS.get(section):
            known = SECTIONS[section]
        case _:
            return table
    if not isinstance(table, dict):
        return table
    found: dict[str, Any] = {}
    for typed, value in table.items():
        if (key := arguments.keyword(typed, *known)) in found:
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
    renamed = {"until": "time.end", "corners": "mesh.box", "domain": "mesh"}
    head = argument.partition(".")[0]
    homes = [section for section, keys in SECTIONS.items() if head in keys]
    homes.sort(key=lambda section: section not in case)
    return renamed.get(argument) or (f"{homes[0]}.{argument}" if homes else argument)


def _check_table(table: Any, known: tuple[str, ...], where: str) -> None:
    if not isinstance(table, dict):
        raise InputError(f"must be a table, written [{where}], not {brief(table)}", where)
    for key in table if known else ():
        if key not in known:
            homes = [section for section, keys in SECTIONS.items() if key in keys]
            hint = f"it belongs in [{homes[0]}]" if homes else suggestion(key, known)
            raise InputError(f"unknown key '{where + '.' if where else ''}{key[:80]}'; {hint}")
    options = CHOICES.get(where.partition(".")[0], {}) if known else {}
    if len(chosen := [key for key in options if key in table]) > 1:
        raise InputError(f"{' and '.join(chosen)} exclude each other; keep one", where)
