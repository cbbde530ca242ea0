"""All that changes in a run."""

import dataclasses
import sys
from dataclasses import dataclass, field
from typing import Any, Self

from ..linalg.policy import Experience
from ..mesh.numbering import Numbering
from ..mesh.refinement.carrier import Carrier
from ..record import Step
from .levels import DEPTH
from .variable import Variable


@dataclass
class Counters:
    rejected: int = 0
    fallbacks: int = 0
    iterations: int = 0
    remeshes: int = 0


@dataclass
class State:
    """It refers to no mesh or solver. All but the fields is the same on every rank."""

    fields: dict[str, Variable]
    last: Step
    taus: tuple[float, ...] = ()  # the steps between the levels, the last one first
    previous_energy: float | None = None
    time_error: float = 0.0  # the sum of the steps, less t: what rounding has taken from t
    guess_degree: int = 2
    control: dict[str, Any] = field(default_factory=dict)  # the step control's memory
    counters: Counters = field(default_factory=Counters)
    solves: dict[str, int] = field(default_factory=lambda: {"amg": 0, "jacobi": 0})
    policy: Experience = field(default_factory=Experience)
    coupled_policy: Experience = field(default_factory=Experience)  # of a solve for several fields
    remeshing: dict[str, Any] = field(default_factory=dict)  # the memory of the adaptive mesh
    watches_walls: bool = True  # whether that mesh does; a run keeps the rule that it began with
    step_to_regain: float = 0.0  # the longest one that came just before a remesh
    conserved: float | None = None  # the volume or mass to keep, over the measure of the mesh
    has_seeds: bool = False  # whether the last step found any, which the next must follow
    bounds: tuple[float, float] | None = None  # those of φ, once they have been widened
    held_back: float = 0.0  # how far φ would be beyond them, where they cannot be widened
    initial: list[float] | None = None  # a fingerprint of the initial data
    origin: dict[str, Any] | None = None  # a description of it, if the mesh is adaptive

    def time_after(self, tau: float) -> float:
        return self.last.t + (tau + self.time_error)

    def accept(self, trial: Step) -> None:
        """Make the trial level the current one."""
        for variable in self.fields.values():
            variable.accept()
        self.taus = (trial.tau, *self.taus[: DEPTH - 2])
        drift = (trial.tau + self.time_error) - (trial.t - self.last.t)
        self.time_error = drift if abs(drift) <= sys.float_info.epsilon * trial.t else 0.0
        self.previous_energy, self.last = self.last.energy, trial
        self.counters.fallbacks += trial.fallback

    def forget_motion(self) -> None:
        """Start afresh from the current level, after it was written to."""
        self.taus, self.control, self.previous_energy = (), {}, None

    def fingerprint(self, numbering: Numbering) -> list[float]:
        """Of the current level. Collective."""
        return [number for v in self.fields.values() for number in v.fingerprint(numbering)]

    def plain(self) -> dict[str, Any]:
        """What JSON can hold, with the names of the fields alone."""
        return dataclasses.asdict(dataclasses.replace(self, fields={})) | {"fields": [*self.fields]}

    def like(self, plain: dict[str, Any], fields: dict[str, Variable]) -> Self:
        """The inverse of `plain`. What an older version did not store has its default."""
        known = {f.name: plain[f.name] for f in dataclasses.fields(self) if f.name in plain}
        kinds = {"last": type(self.last), "counters": Counters, "policy": Experience}
        kinds["coupled_policy"] = Experience
        known |= {name: kind(**plain[name]) for name, kind in kinds.items() if name in plain}
        known |= {"fields": fields, "taus": tuple(plain["taus"])}
        known.setdefault("watches_walls", False)
        known["bounds"] = tuple(plain.get("bounds") or ()) or None
        return type(self)(**known)

    def carried(self, carry: Carrier) -> Self:
        """A copy on another mesh. Collective."""
        count = len(self.taus) + 1
        return self.like(self.plain(), {k: v.carried(carry, count) for k, v in self.fields.items()})
