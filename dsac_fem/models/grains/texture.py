"""The orientations of the grains: those of the initial data, or of the table."""

import dataclasses

import numpy as np

from ...crystals.orientations import EULER, UNKNOWN, Orientations, from_euler
from ...errors import InputError
from ...readers.maps.map import may_be_radians
from ...runtime import arguments, hashing, parallel
from .settings import Terms


def random_orientations(ids: np.ndarray, seed: int) -> Orientations:
    """All orientations are equally likely. A grain's depends on its id and the seed alone."""
    first, second, third = (hashing.uniform(-3 * ids - k, seed) for k in range(3))
    angles = np.column_stack([2 * np.pi * first, np.arccos(2 * second - 1), 2 * np.pi * third])
    return Orientations.listed(ids, from_euler(angles, degrees=False))


def orientations_of(
    terms: Terms, given: Orientations | None, ids: np.ndarray, comm: parallel.Comm
) -> Orientations | None:
    """A row for each of these ids, or None if they have none and need none."""
    name, key = terms.needs_orientations or (None, None)
    with parallel.together(comm):
        found = _with_table((given or UNKNOWN).of(ids), terms, phases_of(terms, given, ids))
        lacking = ids[np.isnan(found.quaternions[:, 0])]
        is_partial = 0 < len(lacking) < len(ids)
        who = f"the grain {lacking[0]}" if is_partial else "the initial data"
        if len(lacking) and key:
            raise InputError(
                f"{name} needs orientations, and {who} has none; give them in the columns "
                "phi1, Phi and phi2 of the table",
                key,
            )
    if is_partial:
        parallel.warn(comm, f"{who} has no orientation, so the results have those of no grain")
    return None if len(lacking) else found.with_symmetry(terms.symmetry)


def phases_of(terms: Terms, given: Orientations | None, ids: np.ndarray) -> np.ndarray:
    """For each of these ids. A column of the table stands in for those of the initial data."""
    for name in terms.table.names if terms.table else ():
        if terms.table and arguments.keyword(name, "phase") == "phase":
            return terms.table.kinds(name, ids)
    return (given or UNKNOWN).of(ids).phases


def _with_table(found: Orientations, terms: Terms, phases: np.ndarray) -> Orientations:
    """With these phases. The table's Euler angles stand in for those of the initial data."""
    found = dataclasses.replace(found, phases=phases)
    if terms.table is None:
        return found
    names = {arguments.keyword(name, *EULER): name for name in terms.table.names}
    if lacking := [name for name in EULER if name not in names]:
        if terms.needs_orientations and {"phi1", "phi2"} & {*names}:
            raise InputError(f"has Euler angles, but lacks the column {lacking[0]}", "table")
        return found
    angles = terms.table.columns([names[name] for name in EULER], found.ids)
    rows = np.column_stack([*angles.values()])
    if may_be_radians(rows) and rows.max() > np.pi / 2 and not np.allclose(rows, rows.round(1)):
        raise InputError(
            "its Euler angles look like radians; give them in degrees, or if they are, add 360 to "
            "one phi1",
            "table",
        )
    return dataclasses.replace(found, quaternions=from_euler(rows))
