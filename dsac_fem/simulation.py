"""The public `Simulation`: the one time loop."""

import dataclasses
import functools
import math
import os
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import dolfinx
import numpy as np
import threadpoolctl

from .analysis import accuracy, diagnosis
from .errors import InputError, RunError, Stopped, brief
from .linalg.settings import Solver
from .mesh.domain import Domain
from .mesh.refinement.settings import Refine
from .observer import Observer, Observers
from .record import Step
from .runtime import arguments, lifetime, parallel
from .runtime.environment import require_own_launcher
from .runtime.interrupts import Deferred, Interrupts
from .stepping import loop
from .stepping.control.choice import Steps, as_control
from .stepping.control.protocol import Control
from .stepping.lag import LagWatch
from .stepping.protocols import Model, Setup, Stepper
from .stepping.rest import RestWatch
from .stepping.schemes import RULES, DsCN, Scheme
from .stepping.switches import Switches
from .stepping.traits import Data
from .storage.plain import plain
from .workspace import Workspace

_SETTLED = ("domain", "model", "scheme", "solver", "refine", "phi", "comm")

type Watcher = Observer | Callable[["Simulation"], Any]


class Simulation:
    """A model on a domain, from t = 0. Building it and its methods are collective.

    As a context manager, it calls `close` at the end of the block.

    Args:
        domain: A `Domain` or a DOLFINx mesh.
        model: The equation, `AllenCahn(...)` or `Grains(...)`.
        initial: A number, a formula, a function `initial(x)`, a `dolfinx.fem.Function`, `Random`,
            `Nuclei`, `FromFile`, or a NumPy array `a[z, y, x]`. By default, the model's exact
            solution. For grains: `Voronoi`, "region", or their ids from a formula, a function,
            `FromFile` or an array. By default, those in the file of the mesh.
        scheme: `DsCN()`, which is the default, or `DsBE()`.
        solver: The settings of the linear solve.
        refine: Makes the mesh adaptive. `domain` and `phi` are then replaced at every remesh.
            Without it, a mesh that is too coarse for the interface is refused.

    Attributes:
        comm: The communicator of the ranks that share the run.
    """

    def __init__(
        self,
        domain: Domain | dolfinx.mesh.Mesh,
        model: Any,
        initial: Any = None,
        *,
        scheme: Scheme | None = None,
        solver: Solver | None = None,
        refine: Refine | None = None,
    ) -> None:
        started = time.perf_counter()
        require_own_launcher()
        domain = domain if isinstance(domain, Domain) else Domain(domain)
        self.model = model
        self.scheme = _instance(scheme or DsCN(), tuple(RULES), "scheme")
        self.solver = _instance(solver or Solver(), (Solver,), "solver")
        self.refine = refine and _instance(refine, (Refine,), "refine")
        self.comm = comm = lifetime.comm_of(domain.mesh)
        self._observers = Observers(comm)
        self._control: Control | None = None
        self._until: float | None = None
        self._refusal: InputError | None = None  # of any step; the start may still be looked at
        self._was_judged = self._is_at_rest = self._is_asked_to_finish = False
        with _one_thread():
            self._work = Workspace(
                domain, Setup(model, self.scheme, self.solver, self.refine), initial
            )
        built = self._stepper.model
        self._exact, self._watch = built.exact, built.watch()
        self._lag = LagWatch(comm, built.bounds[1] - built.bounds[0])
        bad_edges = 0.0 if self.scheme.safeguards else built.stiffness.bad_edges
        for message in *self._stepper.warnings(), *diagnosis.bad_edge_warnings(bad_edges, False):
            if isinstance(message, InputError):
                self._refusal = message
            else:
                parallel.warn(comm, message)
        self._setup_seconds = time.perf_counter() - started

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SETTLED and hasattr(self, name):
            remedy = "build another: Simulation(sim.domain, model, initial=sim.phi)"
            remedy = "write into sim.phi.x.array" if name == "phi" else remedy
            raise AttributeError(f"the {name} of a simulation cannot be replaced; {remedy}")
        super().__setattr__(name, value)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        if error is None:
            self.close()
        else:  # the other ranks may be elsewhere, so PETSc's share is freed later
            self._work.release()

    @property
    def domain(self) -> Domain:
        """The mesh with its names. On an adaptive mesh, it is replaced at a remesh."""
        return self._work.domain

    @property
    def phi(self) -> dolfinx.fem.Function:
        """The field, a P1 function with its ghosts up to date. Like `domain`, a remesh replaces it.

        Values written into it between steps are taken up. The next step is then DsBE, except after
        a small edit under `Tolerance`.
        """
        return self._work.functions["phi"]

    @property
    def fields(self) -> Mapping[str, dolfinx.fem.Function]:
        """The point fields of a snapshot by their names, each of them a function like `phi`."""
        return MappingProxyType(self._work.functions)

    @property
    def last(self) -> Step:
        """The record of the last step, or of the initial state."""
        return self._work.state.last

    @property
    def t(self) -> float:
        """The time."""
        return self._work.state.last.t

    @property
    def energy(self) -> float:
        """The discrete energy, wall terms included."""
        return self._work.state.last.energy

    @property
    def until(self) -> float | None:
        """The end time of the `run` in progress, or None."""
        return self._until

    def step(self, tau: float) -> Step:
        """Take one step of length `tau`."""
        tau = arguments.positive(tau, "tau")
        if self._refusal:
            raise self._refusal
        with Deferred(self.comm), _one_thread():
            self._work.take_up_edits(False)
            self._accept(loop.attempt(self._stepper, self._work.ready_for, tau), False)
        return self.last

    def run(
        self,
        until: float,
        step: Steps = None,
        *,
        observers: Iterable[Watcher] = (),
        wall_time: float | None = None,
        steady: float | None = None,
    ) -> Step:
        """Advance to the time `until`, landing exactly on it and on the observers' times.

        Args:
            until: The end time.
            step: A number, a list of steps from t = 0, `Adaptive`, or `Tolerance` (the default).
            observers: `Results`, `Progress`, your own `Observer`, or a function `f(sim)`.
            wall_time: Seconds from now within which to stop, finished or not.
            steady: Finish sooner, once max |φ_t| is below this and not growing.

        Raises:
            Stopped: On Ctrl-C, SIGTERM, SIGUSR1 or the wall time, after a complete step.
        """
        until = arguments.non_negative(until, "until")
        if self._refusal:
            raise self._refusal
        control = as_control(step)
        control.check(self.t, until)
        if wall_time is not None:
            wall_time = arguments.non_negative(wall_time, "wall_time")
        rest = None
        if steady is not None:
            steady = arguments.positive(steady, "steady")
            rest = RestWatch(steady, until, control.longest(until), self._work.wants_cells)
        _require_ahead(until, self.t)
        self._is_at_rest = self._is_asked_to_finish = False
        try:
            with Interrupts(self.comm, wall_time) as interrupts:
                self._work.take_up_edits(control.judges)
                self._control, self._until = control, until
                with self.observed_by(*observers), _one_thread():
                    self._advance(control, until, interrupts, rest)
        finally:
            self._control = self._until = None
        return self.last

    def finish(self) -> None:
        """From an observer, on any rank: end the `run` after this step, as a finished one."""
        if self._until is None:
            raise RunError("there is no run to finish; a loop of your own ends when you leave it")
        self._is_asked_to_finish = True

    def observed_by(self, *observers: Watcher) -> AbstractContextManager[None]:
        """Inside this `with` block, the observers see every step, also of a loop of your own."""
        return self._observers.added(self, observers)

    def errors(self) -> dict[str, float]:
        """`error_max` at the nodes and `error_l2` by quadrature, against the exact solution."""
        if self._exact is None:
            raise InputError("the model has no exact solution", "exact")
        return accuracy.errors(self.phi, self._exact, self.t)

    def report(self) -> dict[str, Any]:
        """The facts of `dsac-fem check --json` about the mesh and the model."""
        model = self._stepper.model
        of_mesh = diagnosis.full_mesh_report(model.discretisation, model.stiffness)
        return of_mesh | self._stepper.report() | {"guarantees": _guarantees(model)}

    def summary(self) -> dict[str, Any]:
        """The figures of summary.json about the run so far."""
        stepper, last, control = self._stepper, self.last, self._control
        model, steps = stepper.model, {"end": self._until} | (control.settings() if control else {})
        is_local = stepper.method.is_local(control.judges if control else self._was_judged)
        return {
            "t": last.t,
            "steps": last.step,
            "steady": self._is_at_rest,
            **dataclasses.asdict(self._work.state.counters),
            **{name: getattr(last, name) for name in ("energy", "min", "max", "mean")},
            **model.summary(),
            "guarantees": _guarantees(model),
            "s1": stepper.method.s1,
            "s2": stepper.method.s2,
            "space": model.discretisation.space_name,
            "stabiliser": "local" if is_local else "global",
            **diagnosis.mesh_report(model.discretisation, model.stiffness),
            "ranks": self.comm.size,
            "solves": dict(self._work.state.solves),
            "seconds": {"setup": self._setup_seconds},
            "settings": plain(model.settings()) | {"time": steps},
        }

    def tables(self) -> dict[str, dict[str, np.ndarray]]:
        """The present rows of each CSV file of the model, as arrays by name.

        With `Grains` there are `"grains"` and `"boundaries"`, and any `"orientations"` and
        `"properties"`.
        """
        return self._stepper.tables()

    def save(self, file: str | os.PathLike[str], notes: dict[str, Any] | None = None) -> None:
        """Write a checkpoint, with any `notes` of your own that JSON can hold."""
        if not self._observers.blocks:  # theirs must fit the step that they have recorded
            self._work.take_up_edits(self._was_judged)
        self._work.save(Path(file), notes or {})

    def restore(self, file: str | os.PathLike[str]) -> dict[str, Any]:
        """Go to the state in a checkpoint of the same mesh and model, and return its notes."""
        return self._work.restore(Path(file), self._require_ahead, is_resumed=False)

    def close(self) -> None:
        """Free the matrices and the solver now. `phi` and `last` stay, and stepping ends."""
        self._work.release()
        lifetime.collect(self.comm)

    def _resume(self, file: Path, check: Callable[[int, dict[str, Any]], None]) -> None:
        """`restore`, for the very run that this one began as. `check` sees its step and notes."""

        def checks(last: Step, notes: dict[str, Any]) -> None:
            self._require_ahead(last, notes)
            check(last.step, notes)

        self._work.take_up_edits(False)
        self._work.restore(file, checks, is_resumed=True)

    def _require_ahead(self, last: Step, notes: dict[str, Any]) -> None:
        _require_ahead(math.inf if self._until is None else self._until, last.t)

    @property
    def _stepper(self) -> Stepper:
        return self._work.stepper

    def _advance(
        self, control: Control, until: float, interrupts: Interrupts, rest: RestWatch | None
    ) -> None:
        if rest and control.judges:
            rest.start(self._stepper)
        switches = Switches(self._stepper.model.data if control.judges else Data(), until)
        while not _has_reached(until, self.t):
            stop = self._observers.next_stop(self.t, until)
            if (switch := switches.after(self.t)) < stop * (1 - 1e-12):
                stop = switch
            if rest and control.judges:
                stop = min(stop, rest.next_stop(self.t))
            trial = loop.next_step(self._stepper, self._work.ready_for, control, stop, until)
            self._accept(trial, control.judges)
            if self._observers.present:
                self._work.take_up_edits(control.judges)
                if parallel.total(self.comm, self._is_asked_to_finish):
                    return
            if rest and rest.is_at_rest(self._stepper):
                self._is_at_rest = True
                return
            if not _has_reached(until, self.t) and (reason := interrupts.reason()):
                raise Stopped(f"stopped by {reason} at t = {self.t:g} of {until:g}")

    def _accept(self, trial: Step, is_judged: bool) -> None:
        stepper, self._was_judged, before = self._stepper, is_judged, self.energy
        if not is_judged and self._lag.is_due():
            self._lag.record(
                trial.t, stepper.estimate(trial.tau, 0), stepper.method.is_local(False)
            )
            self._lag.suspect(trial.t, stepper.doubt(trial.tau))
        stepper.accept(trial)
        self._work.show()
        self._watch(trial)
        del stepper  # a remesh frees it
        # A remesh is part of the step before it, so the two together may not raise the energy.
        try:
            self._work.remesh(max(before, trial.energy))
        finally:  # the step stands, even if the next mesh does not fit into memory
            self._observers.observe(self)


def _guarantees(model: Model) -> dict[str, Any]:
    bounds = model.setup.scheme.safeguards
    return {"bounds": bounds, "energy": model.keeps_energy, "conserved": model.conserved()}


def _has_reached(until: float, t: float) -> bool:
    return until - t <= 4 * math.ulp(until)


def _require_ahead(until: float, t: float) -> None:
    if until < t - 4 * math.ulp(t):
        raise InputError(f"is {until:g}, and the run is already at t = {t:g}", "until")


def _instance[T](value: T, kinds: tuple[type, ...], key: str) -> T:
    if not isinstance(value, kinds):
        wanted = " or ".join(f"{kind.__name__}(...)" for kind in kinds)
        raise InputError(f"must be {wanted}, not {brief(value)}", key)
    return value


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def _one_thread() -> AbstractContextManager[Any]:
    """BLAS threads gain nothing on vectors, and spin against the other ranks."""
    return _thread_pools().limit(limits=1, user_api="blas")
