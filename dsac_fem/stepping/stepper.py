"""The state of a run, and one safeguarded step from it."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import RunError
from ..linalg.linear import LinearSolver, SolveError
from ..linalg.settings import Solver
from ..runtime import parallel
from .bounds import OvershootWatch, keep_bounds
from .control.protocol import Estimate, Leeway
from .guess import Guess
from .lag import LagWatch
from .levels import Levels
from .nodal import NodalEquation
from .record import Step
from .schemes import Coefficients, Scheme, backward_euler

_EPS = float(np.finfo(float).eps)
_LOOSEST = 3e-3  # relative tolerance of a solve


@dataclass
class Counters:
    rejected: int = 0
    fallbacks: int = 0
    iterations: int = 0


class Stepper:
    """`attempt` computes a trial level and changes no state; `accept` makes it the current one.

    All methods are collective, and fail on all ranks or on none.
    """

    def __init__(self, nodal: NodalEquation, scheme: Scheme, solver: Solver) -> None:
        self.nodal, self.scheme = nodal, scheme
        self.equation, self.discretisation = nodal.equation, nodal.discretisation
        self.comm = self.discretisation.comm
        numbering = self.discretisation.numbering
        self.s1 = (
            scheme.s1 if isinstance(scheme.s1, float) else self.equation.potential.max_curvature
        )
        self.is_local = scheme.s1 == "local"  # as of the last attempt
        self.rate = nodal.rate(self.s1)
        self.s2 = scheme._s2(self.rate)
        self.system = LinearSolver(self.discretisation.stiffness, solver, self.comm)
        self.levels = Levels(numbering.size)
        self.guess = Guess(self.comm)
        self.counters = Counters()
        self.last = Step(0, 0.0, 0.0, math.nan, math.nan, math.nan, math.nan)
        self.previous_energy = math.nan
        self.time_error = 0.0  # the sum of the steps, less t: what rounding has taken from t
        self._vectors = [numbering.vector(row) for row in self.levels.rows]
        # K φ serves the energy of one step and the right-hand side of the next.
        self._stiffness_phi, self._stiffness_new = numbering.vector(), numbering.vector()
        has_source = nodal.source is not None
        self._watch = OvershootWatch(self.equation, self.comm, scheme.safeguards, has_source)
        self._lag_watch = LagWatch(self.comm, self.equation.span)

    def nudge_to(self, phi: np.ndarray) -> None:
        """Make these values the current level, and keep the motion that led up to it."""
        fall = self.previous_energy - self.last.energy
        self.levels.shift_to(phi)
        self.refresh()
        self.previous_energy = self.last.energy + fall

    def start_from(self, phi: np.ndarray) -> None:
        """Make these values the current level, with no past."""
        self.levels[0][:] = phi
        self.levels.taus = ()
        self.refresh()
        self.previous_energy = math.nan

    def refresh(self) -> None:
        """Recompute what follows from the current level, after it was written to."""
        diagnostics, _ = self._measure(0, self._stiffness_phi)
        self.last = dataclasses.replace(self.last, **diagnostics)

    def spread(self, dof_values: np.ndarray) -> None:
        self.discretisation.numbering.spread(self._vectors[self.levels.row(0)], dof_values)

    def attempt(self, tau: float, landing: float | None, leeway: Leeway | None) -> Step:
        """A step of length τ. `landing` is the time that it is meant to reach exactly."""
        slack = leeway.slack if leeway else None
        taus = () if leeway and leeway.damped else self.levels.taus
        t = self.last.t + (tau + self.time_error) if landing is None else landing
        self.system.iterations = 0
        self.is_local = self.scheme.s1 == "local" or (self.scheme.s1 is None and slack is not None)
        self._is_judged = slack is not None
        s1 = None if self.is_local else self.s1
        step = self.scheme._coefficients(tau, taus, s1, self.s2)
        safe = backward_euler(tau, max(self.s1, self.equation.potential.max_curvature))
        try:
            trial, rise = self._solve(step, tau, t, slack)
            overshoot = trial.overshoot
        except SolveError:
            if not self.is_local:
                raise
            # The step has outrun the fastest growing mode, so its matrix is indefinite.
            rise, overshoot = math.inf, 0.0
        rounding = self.nodal.energy_rounding
        if rise > rounding and (step != safe or slack is not None):
            # The second safeguard. DsBE cannot raise the energy, if S1 is large enough.
            redone, rise = self._solve(safe, tau, t, None)
            overshoot = max(overshoot, redone.overshoot)
            trial = dataclasses.replace(redone, overshoot=overshoot, fallback=True)
        if rise > 100 * rounding:
            raise RunError(
                f"the energy rose by {rise:.3g} even with DsBE; "
                "tighten ksp_rtol, or raise s1 if the potential has a kink or a spike"
            )
        self.counters.iterations += self.system.iterations
        return trial

    def accept(self, trial: Step) -> None:
        if not self._is_judged and self._lag_watch.is_due():
            self._lag_watch.record(trial.t, *self._lag(trial.tau)[1:], self.is_local)
        self.guess.review(self.levels, trial.tau, trial.step)
        self.levels.accept(trial.tau)
        self._stiffness_phi, self._stiffness_new = self._stiffness_new, self._stiffness_phi
        drift = (trial.tau + self.time_error) - (trial.t - self.last.t)
        self.time_error = drift if abs(drift) <= _EPS * trial.t else 0.0
        self.previous_energy, self.last = self.last.energy, trial
        self.counters.fallbacks += trial.fallback
        self._watch.record(trial.t, trial.tau, trial.overshoot)

    def estimate(self, tau: float, degree: int) -> Estimate:
        lag, change, _ = self._lag(tau)
        stabiliser = "local" if self._step.s1 is None else "global"
        return Estimate(self._gap(tau, degree), lag, change, stabiliser)

    def _lag(self, tau: float) -> tuple[float, float, float]:
        """The largest lag and change of the trial level, and its lag as a share of its motion."""
        with parallel.together(self.comm), np.errstate(all="ignore"):
            mine = self.nodal.lag(self._step, tau, self.levels)
        (work, dissipation), (lag, change) = parallel.reduce(self.comm, *mine)
        return lag, change, abs(work) / dissipation if dissipation > 0 else 0.0

    def _gap(self, tau: float, degree: int) -> float:
        """How far the trial level is, at most, from the polynomial through the levels before."""
        miss = self.levels.extrapolate(tau, degree, self.system.x)
        miss += self.levels[0]
        miss -= self.levels[-1]
        np.abs(miss, out=miss)
        # The levels cannot show a jump in the source that falls after the time it was taken at.
        with parallel.together(self.comm), np.errstate(all="ignore"):
            miss += self.nodal.source_bend(self.last.t, tau)
        return parallel.largest(self.comm, miss)

    def _solve(
        self, step: Coefficients, tau: float, t: float, slack: float | None
    ) -> tuple[Step, float]:
        """The trial level, and how much it raises the energy where that must not happen."""
        self._step = step
        nodal, system, equation = self.nodal, self.system, self.equation
        phi, new, fixed = self.levels[0], self.levels[-1], nodal.fixed.nodes
        with parallel.together(self.comm), np.errstate(all="ignore"):
            self.guess.fill(self.levels, tau, system.x)
            source = nodal.source_at(t - (1 - step.theta) * tau)
            held = nodal.assemble(step, self.levels, self._stiffness_phi.array_r, source, system)
            fixed_values = nodal.fixed.values(t)
            system.x[fixed] = fixed_values - phi[fixed]
            held = np.union1d(held, fixed) if len(fixed) else held
            is_driven = bool(system.x[fixed].any() or (source is not None and source.any()))

        noise = _EPS * max(abs(self.last.min), abs(self.last.max))
        system.loose_rtol = None
        if slack is not None:
            expected = parallel.largest(self.comm, np.abs(system.x))
            system.loose_rtol = min(slack / expected, _LOOSEST) if expected else system.rtol
        system.check_signs(step.s1 is None, held)
        system.solve(noise / 8, held)
        np.add(phi, system.x, out=new)
        new[fixed] = fixed_values

        lower, upper = equation.bounds
        outside = max(lower - new.min(initial=lower), new.max(initial=upper) - upper)
        (squares, driven), (overshoot,) = parallel.reduce(
            self.comm, [system.x @ system.x, is_driven], [outside]
        )
        constrained = 0
        if overshoot > 0 and self.scheme.safeguards:
            accuracy = system.rtol * math.sqrt(squares) + 16 * noise + (slack or 0)
            constrained = keep_bounds(equation, system, phi, new, held, overshoot, accuracy, noise)
            new[fixed] = fixed_values
        diagnostics, constrained = self._measure(-1, self._stiffness_new, constrained)
        trial = Step(
            self.last.step + 1,
            t,
            tau,
            **diagnostics,
            iterations=system.iterations,
            overshoot=overshoot,
            constrained=constrained,
        )
        is_guarded = self.scheme.safeguards and not driven
        return trial, trial.energy - self.last.energy if is_guarded else 0.0

    def _measure(self, age: int, stiffness_phi: Any, count: int = 0) -> tuple[dict[str, Any], int]:
        """The diagnostics of a level, and the sum of `count`, in one reduction."""
        phi = self.levels[age]
        self.system.product.stiffness(self._vectors[self.levels.row(age)], stiffness_phi)
        with parallel.together(self.comm), np.errstate(all="ignore"):
            energy = self.nodal.local_energy(phi, stiffness_phi.array_r)
        (energy, integral, total), (below, above) = parallel.reduce(
            self.comm,
            [energy, self.discretisation.mass @ phi, count],
            [-phi.min(initial=np.inf), phi.max(initial=-np.inf)],
        )
        if not math.isfinite(energy):
            raise RunError("phi or its energy is not finite")
        mean = integral / self.discretisation.measure
        return {"energy": energy, "min": -below, "max": above, "mean": mean}, int(total)
