"""What a model tells the shared machinery about its data and its fields."""

import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..formula.graph import Node
from ..mesh.regions import ALL, Selection

# How much a `Signal` may vary across a cell that is not of the finest, as shares of its gap. The
# first keeps coarser cells about 4.5 ε from an interface. In an unstable state, the least
# unevenness will grow. The last is kept where the state may turn unstable later.
STABLE, UNSTABLE, FAINTEST = 0.003, 1e-7, 1e-9
GROWTH = 0.1  # the same for the rate of growth, where that is positive, as a share of itself


@dataclass(frozen=True)
class Data:
    """What a model's coefficients, sources and boundary values depend on, and what they can do."""

    varies_in_space: bool = False
    energy_varies_in_space: bool = False  # so that a finer mesh may see a higher energy
    is_sampled: bool = False  # whether only points say how it varies in space, and no formula does
    timed: tuple[Node, ...] = ()  # the graphs of all that depends on time
    imposed: tuple[Node, ...] = ()  # those that are values, which a step takes at its very end
    is_opaque: bool = False  # whether it may change with time in ways that no formula shows
    may_change: bool = False  # with time, or through a value that the user writes
    may_turn_unstable: bool = False  # whether time or a field changes the energy's curvature
    may_gain_energy: bool = False  # so that no energy law is promised
    has_outside_input: bool = False  # a source or time can start a motion that no field shows yet

    @property
    def depends_on_time(self) -> bool:
        return bool(self.timed)


class Formulas(NamedTuple):
    """All of a model's formulas, which must stay the same functions when a run is resumed.

    Attributes:
        spans: The values that each variable takes, where those are known.
        choices: Or the few values that it takes.
        facts: Anything else that must stay, as `checkpoint.identity` compares it.
    """

    graphs: Mapping[str, Node]
    spans: Mapping[str, tuple[float, float]]
    choices: Mapping[str, np.ndarray]
    facts: Mapping[str, Any]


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
class Feature:
    """A formula that the adaptive mesh has to resolve, however narrow the place where it varies.

    Attributes:
        graph: In x, y, z, t and the `values`. A departure by 1 from a plane is too much for a cell.
        nodes: Where it holds.
        values: Numbers, and arrays over all unknowns.
        even: The names of the arrays that other rules keep even across a cell.
        is_relative: Whether the graph is to be measured against its own range instead.
        others: More graphs like the first, unless that is relative.
    """

    graph: Node
    nodes: Selection = field(default_factory=lambda: ALL)
    values: Mapping[str, Any] = field(default_factory=dict)
    even: tuple[str, ...] = ()
    is_relative: bool = False
    others: tuple[Node, ...] = ()


@dataclass(frozen=True)
class Signal:
    """Values at the unknowns that the adaptive mesh has to resolve.

    Attributes:
        gap: The difference that counts as large, such as that between two phases.
        rates: Gives them for a time, if anything but diffusion moves the values. Collective.
        slopes: The gradient, with a row for each axis. With it, the values may vary as they like
            across a cell, as long as they hardly bend.
        kinks: Beside `slopes`, gives the bend that the data of a time forces at each unknown.
        faintest: A variation that has to be kept, because it may be amplified later.
        formula: What the values were taken from, if they are initial data.
    """

    values: np.ndarray
    gap: float
    rates: Callable[[float], Rates] | None = None
    slopes: np.ndarray | None = None
    kinks: Callable[[float], np.ndarray] | None = None
    faintest: float | None = None
    formula: Feature | None = None
