"""Groups of cells as grains."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from ..errors import InputError, place
from ..runtime import parallel


def labels(
    members: Mapping[str, np.ndarray],
    aliases: Mapping[str, str],
    count: int,
    midpoints: Callable[[], np.ndarray],
    comm: parallel.Comm,
) -> np.ndarray:
    """The id of each of this rank's `count` cells. Collective.

    A group that smaller ones fill, such as a phase or the whole, is no grain. `aliases` has the
    name of each numbered group.
    """
    names, owners = [*members], np.full(count, -1)
    sizes, is_grain = parallel.reduce(comm, [*map(len, members.values())])[0], [False] * len(names)
    for k in np.argsort(sizes, kind="stable"):
        taken = owners[members[names[k]]]
        (free,), (other,) = parallel.reduce(comm, [(taken < 0).sum()], [taken.max(initial=-1)])
        if free and other >= 0:
            with parallel.together(comm):
                both = f"{names[int(other)]} and {names[k]}"
                raise InputError(
                    f"the groups {both} share cells, so they cannot be grains", "initial"
                )
        if free:
            owners[members[names[k]]], is_grain[k] = k, True
    with parallel.together(comm):
        if (owners < 0).any():
            where = place(midpoints()[owners.argmin()])
            raise InputError(f"the cell at {where} is in no group, so it has no grain", "initial")
    numbers, ids = (
        {name: number for number, name in aliases.items()},
        np.zeros(len(names), np.int64),
    )
    ids[is_grain] = _ids([numbers.get(names[k], names[k]) for k in np.flatnonzero(is_grain)])
    return ids[owners]


def _ids(names: list[str]) -> list[int]:
    """The first number in each name, or the second and so on, if those differ. Or else a count."""
    for digits in zip(*(re.findall(r"\d{1,15}", name) for name in names), strict=False):
        if len({*map(int, digits)}) == len(names):
            return [*map(int, digits)]
    return [*range(1, 1 + len(names))]
