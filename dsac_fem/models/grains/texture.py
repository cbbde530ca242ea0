"""The orientations of the grains: those of the initial data, or of the table."""

import dataclasses

import numpy as np

from ...crystals.orientations import EULER, Orientations, from_euler
from ...errors import InputError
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
    key = terms.misorientation_in
    with parallel.together(comm):
        lacking = np.setdiff1d(ids, given.ids) if given else ids
        found = given.of(ids) if given and not len(lacking) else None
        if (angles := _tabled(terms, ids)) is not None:
            own = Orientations.listed(ids, from_euler(angles))
            found = dataclasses.replace(found or own, quaternions=own.quaternions)
        if found is None and key:
            who = f"the grain {lacking[0]} has none" if given else "the initial data has none"
            raise InputError(
                f"misorientation needs orientations, and {who}; give them in the columns phi1, "
                "Phi and phi2 of the table",
                key,
            )
    return found and found.with_symmetry(terms.symmetry)


def _tabled(terms: Terms, ids: np.ndarray) -> np.ndarray | None:
    """Rows of Bunge's angles."""
    names = (
        {arguments.keyword(name, *EULER): name for name in terms.table.names} if terms.table else {}
    )
    lacking = [name for name in EULER if name not in names]
    if terms.table and not lacking:
        return np.column_stack([*terms.table.columns([names[k] for k in EULER], ids).values()])
    if terms.misorientation_in and {"phi1", "phi2"} & {*names}:
        raise InputError(f"has Euler angles, but lacks the column {lacking[0]}", "table")
    return None
