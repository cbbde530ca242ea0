"""All that changes in a run."""

import dataclasses
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..linalg.policy import Experience
from ..record import Step
from .levels import Levels


@dataclass
class Counters:
    rejected: int = 0
    fallbacks: int = 0
    iterations: int = 0
    remeshes: int = 0


@dataclass
class State:
    """It refers to no mesh or solver. All but the levels is the same on every rank."""

    levels: Levels
    last: Step = field(
        default_factory=lambda: Step(0, 0.0, 0.0, math.nan, math.nan, math.nan, math.nan)
    )
    previous_energy: float | None = None
    time_error: float = 0.0  # the sum of the steps, less t: what rounding has taken from t
    guess_degree: int = 2
    control: dict[str, Any] = field(default_factory=dict)  # the step control's memory
    counters: Counters = field(default_factory=Counters)
    solves: dict[str, int] = field(default_factory=lambda: {"amg": 0, "jacobi": 0})
    policy: Experience = field(default_factory=Experience)
    remeshing: dict[str, Any] = field(default_factory=dict)  # the memory of the adaptive mesh
    step_to_regain: float = 0.0  # the longest one that came just before a remesh
    conserved: float | None = None  # the volume or mass to keep, over the measure of the mesh
    initial: list[float] | None = None  # a fingerprint of the initial data

    def time_after(self, tau: float) -> float:
        return self.last.t + (tau + self.time_error)

    def accept(self, trial: Step) -> None:
        """Make the trial level the current one."""
        self.levels.accept(trial.tau)
        drift = (trial.tau + self.time_error) - (trial.t - self.last.t)
        self.time_error = drift if abs(drift) <= sys.float_info.epsilon * trial.t else 0.0
        self.previous_energy, self.last = self.last.energy, trial
        self.counters.fallbacks += trial.fallback

    def pack(self) -> tuple[dict[str, Any], list[np.ndarray]]:
        """What JSON can hold, and the levels from the current one back."""
        plain = dataclasses.asdict(dataclasses.replace(self, levels=Levels(0)))
        del plain["levels"]
        ages = range(len(self.levels.taus) + 1)
        return plain | {"taus": self.levels.taus}, [self.levels[age] for age in ages]

    @classmethod
    def unpack(cls, plain: dict[str, Any], past: Sequence[np.ndarray]) -> Self:
        """The inverse of `pack`. What an older version did not store has its default."""
        known = {f.name: plain[f.name] for f in dataclasses.fields(cls) if f.name in plain}
        kinds = {"last": Step, "counters": Counters, "policy": Experience}
        known |= {name: kind(**plain[name]) for name, kind in kinds.items()}
        return cls(Levels.of(past, tuple(plain["taus"])), **known)

    def carried(self, transfer: Callable[[list[np.ndarray]], Sequence[np.ndarray]]) -> Self:
        """A copy on another discretisation, to which `transfer` takes the levels."""
        plain, past = self.pack()
        return self.unpack(plain, transfer(past))
