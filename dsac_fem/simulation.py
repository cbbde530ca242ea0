"""The public `Simulation`: the state and the one time loop."""

import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import dolfinx
import numpy as np
import threadpoolctl

from .analysis import accuracy, diagnosis
from .errors import InputError, RunError, Stopped, brief
from .initial.values import initial_values, within_bounds
from .linalg.settings import Solver
from .mesh.discretisation import Discretisation
from .mesh.domain import Domain
from .model.allen_cahn import AllenCahn
from .observer import Callback, Observer
from .runtime import arguments, parallel
from .runtime.environment import require_own_launcher
from .runtime.interrupts import Interrupts
from .stepping.control.choice import Steps, as_control
from .stepping.control.protocol import SAME_TIME, Control, Leeway, Memory, Situation
from .stepping.control.tolerance import Tolerance
from .stepping.nodal import NodalEquation
from .stepping.record import Step
from .stepping.schemes import DsBE, DsCN
from .stepping.stepper import Stepper


class Simulation:
    """The Allen–Cahn equation on a domain, from t = 0. Building it and its methods are collective.

    Args:
        domain: A `Domain` or a DOLFINx mesh.
        model: The equation.
        initial: A number, a formula, a function `initial(x)`, a `dolfinx.fem.Function`, `Random`
            or `FromFile`. By default, the model's exact solution.
        scheme: `DsCN()`, which is the default, or `DsBE()`.
        solver: The settings of the linear solve.

    Attributes:
        phi: The field, a P1 `dolfinx.fem.Function` with its ghosts up to date. Values written into
            it between steps are taken up. The next step is then DsBE, except after a small edit
            under `Tolerance`.
    """

    def __init__(
        self,
        domain: Domain | dolfinx.mesh.Mesh,
        model: AllenCahn,
        initial: Any = None,
        *,
        scheme: DsBE | DsCN | None = None,
        solver: Solver | None = None,
    ) -> None:
        started = time.perf_counter()
        require_own_launcher()
        self.domain = domain if isinstance(domain, Domain) else Domain(domain)
        self.model = _instance(model, (AllenCahn,), "model")
        self.scheme = _instance(scheme or DsCN(), (DsBE, DsCN), "scheme")
        self.solver = _instance(solver or Solver(), (Solver,), "solver")
        self._comm = self.domain.mesh.comm
        self._memory: Memory = {}
        with _one_thread():
            discretisation = Discretisation(self.domain)
            nodal = NodalEquation(model._terms, discretisation, self.scheme.safeguards)
            values = initial_values(initial, model._terms, discretisation)
            self._stepper = Stepper(nodal, self.scheme, self.solver)
            self.phi = dolfinx.fem.Function(discretisation.space, name="phi")
            self._start_from(values)
        for message in diagnosis.case_warnings(self._stepper):
            parallel.warn(self._comm, message)
        self._observers: list[Observer] = []
        self._control: Control | None = None
        self._until: float | None = None
        self._setup_seconds = time.perf_counter() - started

    @property
    def last(self) -> Step:
        """The record of the last step, or of the initial state."""
        return self._stepper.last

    @property
    def t(self) -> float:
        """The time."""
        return self.last.t

    @property
    def energy(self) -> float:
        """The discrete energy, wall terms included."""
        return self.last.energy

    def step(self, tau: float) -> Step:
        """Take one step of length `tau`."""
        tau = arguments.positive(tau, "tau")
        with _one_thread():
            self._take_up_edits()
            self._accept(self._attempt(tau, None, None))
        return self.last

    def run(
        self,
        until: float,
        step: Steps = None,
        *,
        observers: Iterable[Observer | Callable[["Simulation"], Any]] = (),
        wall_time: float | None = None,
    ) -> Step:
        """Advance to the time `until`, landing exactly on it and on the observers' times.

        Args:
            until: The end time.
            step: A number, a list of steps from t = 0, `Adaptive`, or `Tolerance` (the default).
            observers: `Results`, `Progress`, your own `Observer`, or a function `f(sim)`.
            wall_time: Seconds from now within which to stop, finished or not.

        Raises:
            Stopped: On Ctrl-C, SIGTERM, SIGUSR1 or the wall time, after a complete step.
        """
        until = arguments.non_negative(until, "until")
        control = as_control(step)
        control._check(self.t, until)
        if wall_time is not None:
            wall_time = arguments.non_negative(wall_time, "wall_time")
        self._require_ahead(until)
        self._take_up_edits(control)
        self._control, self._until = control, until
        try:
            with (
                Interrupts(self._comm, wall_time) as interrupts,
                self.observed_by(*observers),
                _one_thread(),
            ):
                while not self._has_reached(until):
                    self._advance(control, until)
                    if any(observer._may_edit_phi for observer in self._observers):
                        self._take_up_edits(control)
                    if not self._has_reached(until) and (reason := interrupts.reason()):
                        raise Stopped(f"stopped by {reason} at t = {self.t:g} of {until:g}")
        finally:
            self._control = self._until = None
        return self.last

    @contextmanager
    def observed_by(self, *observers: Observer | Callable[["Simulation"], Any]) -> Iterator[None]:
        """Inside this `with` block, the observers see every step, also of a loop of your own."""
        with ExitStack() as finishers:
            for given in observers:
                if not isinstance(given, Observer) and not callable(given):
                    raise InputError(
                        f"{brief(given)} is not an Observer or a function", "observers"
                    )
                observer = given if isinstance(given, Observer) else Callback(given)
                with parallel.together(self._comm):
                    observer.start(self)
                self._observers.append(observer)
                finishers.push(functools.partial(self._finish, observer))
            yield

    def errors(self) -> dict[str, float]:
        """`error_max` at the nodes and `error_l2` by quadrature, against the exact solution."""
        exact = self.model._terms.exact
        if exact is None:
            raise InputError("the model has no exact solution", "exact")
        return accuracy.errors(self.phi, exact, self.t)

    def _advance(self, control: Control, until: float) -> None:
        stepper, now = self._stepper, self._situation(until)
        stop = self._next_stop(until)
        while True:
            memory = dict(self._memory)  # kept only if the attempt does not fail
            tau = float(control._propose(now, stop, memory))
            lands = abs(stop - self.t - tau) <= SAME_TIME * tau + 4 * math.ulp(stop)
            trial = self._attempt(tau, stop if lands else None, control._leeway(now, memory))
            accepted = control._accepts(now, tau, stepper.estimate, memory)
            self._memory = memory
            if accepted:
                return self._accept(trial)
            stepper.counters.rejected += 1

    def _next_stop(self, until: float) -> float:
        """The first time to land on. Times that differ by rounding alone count as the latest."""
        with parallel.together(self._comm):
            stops = [float(observer.next_time(self.t)) for observer in self._observers]
            if not all(stop > self.t for stop in stops):
                raise InputError(f"next_time({self.t:g}) must be a later time", "observers")
        first = min([until, *stops])
        reach = first + SAME_TIME * (first - self.t) + 4 * math.ulp(first)
        return min(until, max(stop for stop in (until, *stops) if stop <= reach))

    def _situation(self, until: float) -> Situation:
        stepper, equation = self._stepper, self.model._terms
        is_forced = stepper.nodal.source is not None or not stepper.nodal.fixed.steady
        return Situation(
            t=self.t,
            until=until,
            taus=stepper.levels.taus,
            energy_change=self.energy - stepper.previous_energy,
            order=self.scheme._order,
            fastest_rate=stepper.rate,
            min=self.last.min,
            max=self.last.max,
            mean=self.last.mean,
            span=equation.span,
            is_forced=is_forced,
        )

    def _attempt(self, tau: float, landing: float | None, leeway: Leeway | None) -> Step:
        try:
            return self._stepper.attempt(tau, landing, leeway)
        except RunError as error:
            error.args = (f"step {self.last.step + 1}, from t = {self.t:g}: {error}",)
            raise

    def _accept(self, trial: Step) -> None:
        self._stepper.accept(trial)
        self._stepper.spread(self.phi.x.array)
        for observer in self._observers:
            with parallel.together(self._comm):
                observer.observe(self)

    def _finish(self, observer: Observer, _: Any, error: BaseException | None, __: Any) -> None:
        self._observers.remove(observer)
        # After any other error, the other ranks may be elsewhere, and nothing collective is safe.
        is_everywhere = error is None or isinstance(error, RunError | Stopped | InputError)
        if is_everywhere or self._comm.size == 1 or parallel.is_shared(error):
            with parallel.together(self._comm):
                observer.finish(self, error)
        else:
            observer._abandon()

    def _has_reached(self, until: float) -> bool:
        return until - self.t <= 4 * math.ulp(until)

    def _require_ahead(self, until: float, t: float | None = None) -> None:
        t = self.t if t is None else t
        if until < t - 4 * math.ulp(t):
            raise InputError(f"is {until:g}, and the run is already at t = {t:g}", "until")

    def _start_from(self, values: np.ndarray, is_nudge: bool = False) -> None:
        fixed = self._stepper.nodal.fixed
        with parallel.together(self._comm):
            values[fixed.nodes] = fixed.values(self.t)
        if is_nudge:
            self._stepper.nudge_to(values)
        else:
            self._stepper.start_from(values)
            self._memory = {}
        self._stepper.spread(self.phi.x.array)

    def _take_up_edits(self, control: Control | None = None) -> None:
        discretisation, levels = self._stepper.discretisation, self._stepper.levels
        values = self.phi.x.array.take(discretisation.numbering.dofs)
        if parallel.total(self._comm, not np.array_equal(values, levels[0])):
            if self.scheme.safeguards:
                values = within_bounds(values, self.model._terms, discretisation, "phi")
            edit, change, above, below = (
                parallel.largest(self._comm, part)
                for part in (abs(values - levels[0]), abs(levels[0] - levels[1]), values, -values)
            )
            # Starting afresh takes several short steps, which an edit at every step would repeat.
            is_small = bool(levels.taus) and edit <= max(2 * change, (above + below) / 4)
            self._start_from(values, is_small and isinstance(control, Tolerance))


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
