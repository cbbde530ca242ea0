"""How far the rotation between two crystals is from a special one, such as that of a twin."""

import functools
import itertools
import math

import numpy as np

from . import symmetry
from .orientations import UNLIKE, Orientations
from .symmetry import CUBIC

_BRANDON = 15.0  # degrees, which over √Σ is the deviation that still counts
_MOST_SIGMA = 29


def deviations(
    found: Orientations, first: np.ndarray, second: np.ndarray, angle: float, *axis: float
) -> np.ndarray:
    """For these rows, the degrees from a rotation by that angle about that crystal axis."""
    half = math.radians(angle) / 2
    target = *(np.divide(axis, math.hypot(*axis)) * math.sin(half)).tolist(), math.cos(half)
    degrees = np.full(len(first), UNLIKE)
    for phase, group in found.groups.items():
        both = (found.phases[first] == phase) & (found.phases[second] == phase)
        degrees[both] = _apart(_turns(found, first[both], second[both]), target, group)
    return degrees


def coincidences(found: Orientations, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For these rows, the lowest Σ that meets Brandon's criterion, or 0. A low angle has 1."""
    sigmas = 1 * (found.misorientations(first, second) <= _BRANDON)
    cubic = [phase for phase, group in found.groups.items() if group in (CUBIC, "m-3")]
    is_open = (found.phases[first] == found.phases[second]) & np.isin(found.phases[first], cubic)
    turns = _turns(found, first, second)
    for sigma, target in _coincident():
        rows = np.flatnonzero(is_open & (sigmas == 0))
        sigmas[rows] = sigma * (_apart(turns[rows], target, CUBIC) <= _BRANDON / math.sqrt(sigma))
    return sigmas


def _turns(found: Orientations, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return symmetry.between(found.quaternions[first], found.quaternions[second])


def _apart(turns: np.ndarray, target: tuple[float, ...], group: str) -> np.ndarray:
    cosines, equals = np.zeros(len(turns)), _equivalents(target, group)
    for rows in symmetry.chunks(len(turns)):
        cosines[rows] = np.abs(turns[rows] @ equals.T).max(axis=1)
    return np.degrees(2 * np.arccos(cosines.clip(max=1)))


@functools.cache
def _equivalents(target: tuple[float, ...], group: str) -> np.ndarray:
    """Either crystal may be turned into itself, and the two may change places."""
    own = symmetry.rotations(group).as_quat()
    left, right = own.repeat(len(own), axis=0), np.tile(own, (len(own), 1))
    found = symmetry.between(left, symmetry.between(np.tile(target, (len(left), 1)), right))
    found = np.concatenate([found, found * [-1, -1, -1, 1]])
    found *= np.sign(found @ [1, math.pi, math.e, 7])[:, None]  # q and −q are one rotation
    return found[np.unique(found.round(9), axis=0, return_index=True)[1]]


@functools.cache
def _coincident() -> list[tuple[int, tuple[float, ...]]]:
    """Each Σ and its rotations. They are the quaternions of coprime integers whose norm is Σ."""
    parts = itertools.combinations_with_replacement(range(math.isqrt(_MOST_SIGMA) + 1), 4)
    norms = ((sum(k * k for k in own), own) for own in parts if math.gcd(*own) == 1)
    odd = sorted((norm, own) for norm, own in norms if norm % 2 and 1 < norm <= _MOST_SIGMA)
    return [(norm, tuple(k / math.sqrt(norm) for k in own)) for norm, own in odd]
