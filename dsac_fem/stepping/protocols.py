"""All that the shared machinery knows of a model. The methods are collective.

A method that is not abstract has a default that suits a model with constant coefficients.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, brief
from ..formula.functions import SpaceTimeFunction
from ..formula.graph import Node
from ..linalg.settings import Solver
from ..mesh.discretisation import Discretisation, Stiffness
from ..mesh.refinement.settings import Refine
from ..record import Step
from .bounds import Bounds
from .control.protocol import Situation
from .estimate import Estimate, Leeway
from .outlook import Outlook
from .schemes import S1, Method, Scheme
from .state import State
from .traits import Change, Data, Feature, Formulas, Signal
from .variable import Variable

type Fields = Mapping[str, Variable]
type Fingerprint = dict[str, dict[str, Any]]  # under "model", and "forcing" for what time changes

_KINDS: dict[type, type["Model"]] = {}


class Setup(NamedTuple):
    """What the user gave a `Simulation`. `model` is a public dataclass, such as `AllenCahn`."""

    model: Any
    scheme: Scheme
    solver: Solver
    refine: Refine | None


class Kin(NamedTuple):
    """
    Attributes:
        earlier: The model that the run had so far, whose findings, such as its bounds, are to stay.
        lookout: The model on the points between the vertices of an adaptive mesh.
    """

    earlier: Any = None
    lookout: Any = None


class Initial(NamedTuple):
    """The user's initial data, which may be None."""

    given: Any


class Model(ABC):
    """The user's equation on one mesh. It holds no state of a run.

    `class Kind(Model, of=Settings)` has a `Simulation` build a `Kind` when it is given `Settings`.

    Args:
        setup: The settings.
        discretisation: The mesh.
        kin: The same model on other meshes.

    Attributes:
        record: `Step`, or a subclass whose further fields are further columns of the history.
        bounds: Those of `phi`.
        s1: A global stabiliser that keeps the guarantees.
        default_s1: What stands for a scheme's `s1` of None.
        reaction: The fastest rate at which anything changes without diffusion.
        energy_rounding: A rise of the energy that means nothing.
        epsilon: What that name means in `Refine.where`.
        exact: A known solution for `phi`.
    """

    record: type[Step] = Step
    bounds: Bounds
    data = Data()
    s1 = reaction = energy_rounding = 0.0
    default_s1: S1 = None
    epsilon: Node | None = None
    exact: SpaceTimeFunction | None = None

    def __init_subclass__(cls, of: type) -> None:
        _KINDS[of] = cls

    def __init__(self, setup: Setup, discretisation: Discretisation, kin: Kin) -> None:
        self.setup, self.discretisation = setup, discretisation

    @abstractmethod
    def first_fields(self, initial: Any) -> dict[str, Variable]:
        """From the user's initial data."""

    @abstractmethod
    def stepper(self, state: State) -> "Stepper": ...

    @abstractmethod
    def fastest_rate(self, s1: float) -> float:
        """At which anything changes on this mesh, with that stabiliser."""

    @abstractmethod
    def signals(self, fields: Fields, last: Step, initial: Initial | None) -> list[Signal]:
        """Where these fields need fine cells. They have `initial` if they were just made of it."""

    def features(self, fields: Fields, last: Step, horizon: float) -> list[Feature]:
        """Where its formulas need fine cells, if a rate acts for that long."""
        return []

    def require_room(self, initial: Any) -> None:  # noqa: B027
        """Refuse initial data that could not fit into memory, before any work is done on it."""

    def first_state(self, initial: Any) -> State:
        unmeasured = self.record(0, 0.0, 0.0, math.nan, math.nan, math.nan, math.nan)
        return State(self.first_fields(initial), unmeasured)

    @property
    def stiffness(self) -> Stiffness:
        """The K that it solves with."""
        return self.discretisation.stiffness

    def widths(self) -> np.ndarray:
        """Of an interface, at each unknown."""
        return np.full(self.discretisation.numbering.size, np.inf)

    def cells_across(self, width: float) -> float:
        """An interface of that width on an adaptive mesh, by default."""
        is_solid = self.discretisation.domain.mesh.topology.dim == 3
        return 4 if is_solid else 5  # a level costs eightfold in 3D

    def landmarks(self) -> list[list[float]]:
        """Vertices around which the data must be seen on the finest cells, whatever the mesh."""
        return []

    def impose(self, state: State) -> None:  # noqa: B027
        """Put the fixed values in place, in a state that was carried from another mesh."""

    def reread(self, t: float) -> Change:
        """Read the user's functions anew."""
        return Change.NOTHING

    def watch(self) -> Callable[[Step], None]:
        """What sees every step of a simulation, on all its meshes, in order to warn."""
        return lambda step: None

    def settings(self) -> dict[str, Any]:
        """The settings, as the tables of a case file."""
        return {"model": dict(vars(self.setup.model))}

    def fingerprint(self, t: float, stored: Fingerprint | None = None) -> Fingerprint:
        """What must not change when a run is resumed at t. `stored` is what it will be held to."""
        return {"model": {k: repr(v) for k, v in vars(self.setup.model).items()}, "forcing": {}}

    def formulas(self) -> Formulas:
        """They are compared whole, as a fingerprint's samples miss what is short or narrow."""
        return Formulas({}, {}, {}, {})

    def initial_data(self, initial: Any) -> dict[str, Any]:
        """All that the user gave for t = 0, by its key."""
        return {"initial": initial}

    @property
    def keeps_energy(self) -> bool:
        """Whether a run promises that the energy never rises."""
        return self.setup.scheme.safeguards and not self.data.may_gain_energy

    def conserved(self) -> list[str]:
        """The names of what a run keeps to rounding."""
        return []

    def summary(self) -> dict[str, Any]:
        """Figures for summary.json. Pictures and measures use these three."""
        return {"bounds": self.bounds, "wells": self.bounds, "region_wells": {}}

    @staticmethod
    def describe(report: dict[str, Any]) -> dict[str, str]:
        """The rows of `dsac-fem check` for what its stepper reports. It is not collective."""
        return {}


class Stepper(ABC):
    """The buffers and the solver for one state on one mesh. It is replaced when either is.

    `attempt` computes a trial level, and `accept` makes it the current one. A method fails on all
    ranks or on none. Once it is built, `State.last` has to hold the measures of the current level.
    """

    def __init__(self, model: Model, state: State) -> None:
        self.model, self.state, self.comm = model, state, model.discretisation.comm
        self.set_method()

    def set_method(self) -> None:
        """Give the scheme the model's numbers."""
        model = self.model
        self.method = Method(model.setup.scheme, model.s1, model.fastest_rate, model.default_s1)

    @abstractmethod
    def attempt(self, tau: float, t: float, leeway: Leeway | None) -> Step:
        """A step of length τ to the time t. It has leeway if a control is going to judge it."""

    @abstractmethod
    def estimate(self, tau: float, degree: int) -> Estimate:
        """Of the trial level, against the polynomial of that degree through the levels before."""

    @abstractmethod
    def measures(self) -> dict[str, Any]:
        """What a `Step` records of the current level, found anew. It may have been written to."""

    @abstractmethod
    def speed(self) -> float:
        """The largest rate of change at present, by the equation."""

    @abstractmethod
    def outputs(self) -> dict[str, np.ndarray]:
        """The point fields of a snapshot, at the unknowns. The first is named `phi`."""

    def doubt(self, tau: float) -> str | None:
        """Why a trial step that no control judges is far too long, beside any lag of its own."""
        return None

    def accept(self, trial: Step) -> None:
        self.state.accept(trial)

    def refresh(self) -> None:
        self.state.last = dataclasses.replace(self.state.last, **self.measures())

    def situation(self, until: float) -> Situation:
        state, last, (lower, upper) = self.state, self.state.last, self.model.bounds
        before = math.nan if state.previous_energy is None else state.previous_energy
        return Situation(
            t=last.t,
            until=until,
            taus=state.taus,
            energy_change=last.energy - before,
            order=self.method.order,
            fastest_rate=self.method.rate,
            min=last.min,
            max=last.max,
            mean=last.mean,
            span=upper - lower,
            has_outside_input=self.model.data.has_outside_input,
            is_opaque=self.model.data.is_opaque,
            may_turn_unstable=self.model.data.may_turn_unstable,
        )

    def take_up(self, edited: Mapping[str, np.ndarray], may_keep_motion: bool) -> None:
        """Go on from the values that the user has written into these outputs."""
        raise InputError("was written to, which this model does not allow", next(iter(edited)))

    def outlook(self, tau: float = 0.0) -> Outlook:
        """What data that depends on time will do to the current level, in steps of that length."""
        raise NotImplementedError

    def fix_amounts(self) -> None:  # noqa: B027
        """Settle what is to be conserved, before the mesh changes."""

    def repair(self) -> str | None:
        """Restore what is conserved, after a transfer. Returns the name of what it could not."""
        return None

    def relax(self, most_energy: float, most_change: float) -> None:  # noqa: B027
        """Lower the energy to this in no time, if a change by that share of a gap does."""

    def tables(self) -> dict[str, dict[str, np.ndarray]]:
        """Columns by name, on all ranks, for each CSV file of `storage.tables`."""
        return {}

    def report(self) -> dict[str, Any]:
        """The facts of `dsac-fem check --json`, beside those of the mesh."""
        return {}

    def warnings(self) -> Sequence[str | Warning | InputError]:
        """What would spoil a run from this state."""
        return []


def kind_of(model: Any) -> type[Model]:
    """The class that does the work for a public model."""
    for settings, kind in _KINDS.items():
        if isinstance(model, settings):
            return kind
    raise InputError(f"must be a model, such as AllenCahn(...), not {brief(model)}", "model")
