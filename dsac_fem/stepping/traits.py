"""What a model tells the shared machinery about its data and its fields."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np


@dataclass(frozen=True)
class Data:
    """What a model's coefficients, sources and boundary values depend on, and what they can do."""

    varies_in_space: bool = False
    energy_varies_in_space: bool = False  # so that a finer mesh may see a higher energy
    depends_on_time: bool = False
    may_change: bool = False  # with time, or through a value that the user writes
    may_gain_energy: bool = False  # so that no energy law is promised
    has_outside_input: bool = False  # a source or time can start a motion that no field shows yet


class Change(enum.IntEnum):
    """What is out of date, after the user has written into the model's functions."""

    NOTHING = 0
    MEASURES = 1  # such as the energy
    MODEL = 2


class Rates(NamedTuple):
    """How a field would move without diffusion at one time, at each unknown."""

    values: np.ndarray  # with the fixed values of that time in place
    rate: np.ndarray
    growth: np.ndarray  # the rate's derivative in the field
    is_unstable: np.ndarray  # 1 or 0


@dataclass(frozen=True)
class Signal:
    """Values at the unknowns that the adaptive mesh has to resolve.

    Attributes:
        gap: The difference that counts as large, such as that between two phases.
        rates: Gives them for a time, if anything but diffusion moves the values. Collective.
        has_seeds: Whether a faint feature may grow later on, and so has to be kept.
        slopes: The gradient, with a row for each axis. With it, the values may vary as they like
            across a cell, as long as they hardly bend.
    """

    values: np.ndarray
    gap: float
    rates: Callable[[float], Rates] | None = None
    has_seeds: bool = True
    slopes: np.ndarray | None = None


class Outlook(Protocol):
    """What data that depends on time would do to the present fields."""

    is_opaque: bool  # whether only single times say anything, and spans do not

    def speed(self, start: float, end: float) -> float:
        """A bound on `Stepper.speed` between these times. Collective."""
