"""Checks of plain values that the public classes share."""

import math
import numbers
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, brief


def number(value: Any, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"must be a number, not {brief(value)}", key)
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"must be a finite number, not {brief(value)}", key)
    return result


def positive(value: Any, key: str) -> float:
    result = number(value, key)
    if result <= 0:
        raise InputError(f"must be positive, not {result:g}", key)
    if not 1e-100 <= result <= 1e100:
        raise InputError(f"must lie between 1e-100 and 1e100, not {result:g}", key)
    return result


def non_negative(value: Any, key: str) -> float:
    result = number(value, key)
    if result < 0:
        raise InputError(f"must be zero or positive, not {result:g}", key)
    return result and positive(result, key)


def whole(value: Any, key: str, least: int) -> int:
    result = number(value, key)
    if not result.is_integer() or result < least:
        raise InputError(f"must be a whole number, {least} or more, not {brief(value)}", key)
    return int(value)


def flag(value: Any, key: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"must be true or false, not {brief(value)}", key)
    return value


def keyword(value: Any, *words: str) -> Any:
    """The word that the value spells, in any letter case and with spaces around; or itself."""
    if not isinstance(value, str):
        return value
    plain = unicodedata.normalize("NFKC", value).strip().casefold()
    return next((word for word in words if word.casefold() == plain), value)


def sequence(value: Any, key: str) -> list[Any]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"must be a list, not {brief(value)}", key)
    return list(value)


def interval(value: Any, key: str) -> tuple[float, float]:
    ends = [number(end, key) for end in sequence(value, key)]
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"must be two numbers, the lower one first, not {brief(value)}", key)
    return ends[0], ends[1]


def grid(array: np.ndarray, key: str) -> np.ndarray:
    """An array of pixels, voxels or samples."""
    if array.dtype.kind not in "fiub":
        raise InputError(f"the array must hold real numbers, not {array.dtype}", key)
    if not array.size or not 1 <= array.ndim <= 3:
        raise InputError(f"the array needs 1 to 3 axes with entries, not shape {array.shape}", key)
    if (bad := np.ma.getmaskarray(array) | ~np.isfinite(np.asarray(array))).any():
        index = np.argwhere(bad)[0].tolist()
        raise InputError(f"the array is masked or not finite at index {index}", key)
    return np.asarray(array)
