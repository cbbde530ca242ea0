"""Groups of cells as grains."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from ..errors import InputError, place


def labels(
    members: Mapping[str, np.ndarray],
    aliases: Mapping[str, str],
    count: int,
    midpoints: Callable[[], np.ndarray],
    key: str | None = None,
) -> np.ndarray:
    """The id of each of `count` cells. `aliases` has the name of each numbered group.

    An id is the group's number, or the one in its name. If some have none, they count from 1.
    """
    named = {name: name for name in members} | {name: k for k, name in aliases.items()}
    digits = {name: re.fullmatch(r"\D*(\d{1,15})\D*", named[name]) for name in members}
    numbers = {name: int(found[1]) for name, found in digits.items() if found}
    if len(set(numbers.values())) < len(members):
        numbers = {name: number for number, name in enumerate(members, 1)}
    found = np.full(count, -1, np.int64)
    for name, cells in members.items():
        if (taken := found[cells].max(initial=-1)) >= 0:
            other = next(k for k, number in numbers.items() if number == taken)
            problem = f"the groups {other} and {name} share cells, so they cannot be grains"
            raise InputError(problem, key)
        found[cells] = numbers[name]
    if (found < 0).any():
        where = place(midpoints()[found.argmin()])
        raise InputError(f"the cell at {where} is in no group, so it has no grain", key)
    return found
