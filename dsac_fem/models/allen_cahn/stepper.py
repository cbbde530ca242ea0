"""One safeguarded step from a state."""

import contextlib
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ...errors import RunError
from ...linalg.linear import LinearSolver, SolveError
from ...linalg.settings import Solver
from ...record import Step
from ...runtime import parallel
from ...stepping import guess
from ...stepping.estimate import Estimate, Leeway
from ...stepping.schemes import Method, Parameters, Scheme, backward_euler
from ...stepping.state import State
from .bounds import keep_bounds
from .conservation import Conservation
from .nodal import NodalEquation
from .outlook import Outlook

_EPS = float(np.finfo(float).eps)
_SAFE_TRIES = 10
_RELAXATIONS = 16
# After a remesh, solves are this many times closer, while the step has less than this share of its
# length and they take no more than these few iterations.
_CAUTION, _RECOVERED, _FEW = 10.0, 0.5, 12


class _Pair(NamedTuple):
    array: np.ndarray
    vector: Any  # PETSc's, on the same memory


class Stepper:
    """The buffers and the KSP for one state on one mesh. It is replaced when either is.

    `attempt` computes a trial level, and `accept` makes it the current one. All methods are
    collective, and fail on all ranks or on none.
    """

    def __init__(self, nodal: NodalEquation, scheme: Scheme, solver: Solver, state: State) -> None:
        self.nodal, self.method, self.state = nodal, Method(scheme, nodal.s1, nodal.rate), state
        self._settings = scheme, solver
        self.comm, numbering = nodal.discretisation.comm, nodal.discretisation.numbering
        self._system = LinearSolver(
            nodal.stiffness.matrix, solver, self.comm, state.policy, state.solves
        )
        self._vectors = [numbering.vector(row) for row in state.levels.rows]
        # K φ serves the energy of one step and the right-hand side of the next.
        self._k_phi, self._k_new = (
            _Pair(a, numbering.vector(a)) for a in np.zeros((2, numbering.size))
        )
        self._conservation = (
            Conservation(nodal, self._system, state) if nodal.equation.conserve else None
        )
        self._has_stood_still = False
        self.refresh()

    def successor(self, nodal: NodalEquation, state: State) -> "Stepper":
        """One with the same settings."""
        return Stepper(nodal, *self._settings, state)

    def refresh(self) -> None:
        """Recompute what follows from the current level, after it was written to."""
        last = self.state.last
        self.state.last = dataclasses.replace(last, **self._measure(0, last.t, self._k_phi)[0])

    def fix_amount(self) -> None:
        """Conserve the present amount, unless an earlier step has fixed one."""
        if self._conservation:
            self._conservation.target()

    def repair(self) -> None:
        """Restore what is conserved, after the state was carried from another mesh."""
        if self._conservation:
            self._conservation.repair()
            self.refresh()

    def relax(self, most_energy: float, most_change: float) -> None:
        """Lower the energy to this by a short safe step that takes no time, if one does."""
        state, levels = self.state, self.state.levels
        tau = 1e-9 / (self.method.rate or 1)
        for _ in range(_RELAXATIONS):
            trial, _ = self._safe_step(tau := 8 * tau, state.last.t)
            if parallel.largest(self.comm, np.abs(levels[-1] - levels[0])) > most_change:
                return
            if trial.energy <= most_energy:
                levels.shift_to(levels[-1])
                self.refresh()
                return

    def outlook(self) -> Outlook:
        phi, last = self.state.levels[0], self.state.last
        return Outlook(self.nodal, phi, self._k_phi.array, last, self.method.safeguards)

    def velocity(self, t: float) -> np.ndarray:
        """`NodalEquation.velocity` of the current level. It is not collective."""
        phi, last = self.state.levels[0], self.state.last
        return self.nodal.velocity(phi, self._k_phi.array, t, last.multiplier)

    def spread(self, dof_values: np.ndarray) -> None:
        current = self._vectors[self.state.levels.row(0)]
        self.nodal.discretisation.numbering.spread(current, dof_values)

    def attempt(self, tau: float, landing: float | None, leeway: Leeway | None) -> Step:
        """A step of length τ. `landing` is the time that it is meant to reach exactly."""
        state, method = self.state, self.method
        t = state.time_after(tau) if landing is None else landing
        self._system.iterations = 0
        is_local = method.is_local(is_judged=leeway is not None)
        taus = () if leeway and leeway.damped else state.levels.taus
        wanted = method.parameters(tau, taus, is_local)
        try:
            trial, rise = self._solve(wanted, tau, t, leeway.slack if leeway else None)
            overshoot = trial.overshoot
        except SolveError:
            if not (is_local or self._conservation):
                raise
            # The step has outrun the fastest growing mode, or no multiplier was found.
            rise, overshoot = math.inf, 0.0
        rounding = self.nodal.energy_rounding
        is_safe = wanted == backward_euler(tau, max(method.s1, self.nodal.s1)) and not leeway
        if rise > rounding and not (is_safe and self._is_plain):
            redone, rise = self._safe_step(tau, t)
            overshoot = max(overshoot, redone.overshoot)
            trial = dataclasses.replace(redone, overshoot=overshoot, fallback=True)
        if rise > 100 * rounding:
            raise RunError(
                f"the energy rose by {rise:.3g} even with DsBE; "
                "tighten ksp_rtol, or raise s1 if the potential has a kink or a spike"
            )
        state.counters.iterations += self._system.iterations
        return trial

    def accept(self, trial: Step) -> None:
        guess.review(self.state, trial, self.comm)
        self.state.accept(trial)
        self._k_phi, self._k_new = self._k_new, self._k_phi

    def estimate(self, tau: float, degree: int) -> Estimate:
        """Of the trial level, against the polynomial of that degree through the levels before."""
        with parallel.together(self.comm):
            levels, span = self.state.levels, (self.state.last.t, tau)
            mine = self.nodal.error(self._used, levels, self._k_phi.array, span, degree)
        (work, dissipation), (gap, lag, change) = parallel.reduce(
            self.comm,
            [mine["work"], mine["dissipation"]],
            [mine["gap"], mine["lag"], mine["change"]],
        )
        share = abs(work) / dissipation if dissipation > 0 else 0.0
        return Estimate(gap, lag, change, share, "local" if self._used.s1 is None else "global")

    @property
    def _is_plain(self) -> bool:
        """Whether the S1 that is safe is the same at every step."""
        return not self._conservation and all(
            m.force.op == "number" for m in self.nodal.equation.media
        )

    def _safe_step(self, tau: float, t: float) -> tuple[Step, float]:
        """The second safeguard. DsBE cannot raise the energy, if S1 is large enough.

        How large depends on the multiplier, which only the step itself can tell.
        """
        nodal = self.nodal
        with parallel.together(self.comm):
            nodal.set_time(t)
        least = max(self.method.s1, nodal.safe_s1(0.0))
        if not self._conservation:
            return self._solve(backward_euler(tau, least), tau, t, None)
        least = least or 1 / tau / (nodal.equation.max_mobility or 1)
        s1 = min(max(least, nodal.safe_s1(2 * self.state.last.multiplier)), 4 * least)
        for retry in range(_SAFE_TRIES):
            self._conservation.forget()
            with contextlib.suppress(SolveError):
                trial, rise = self._solve(backward_euler(tau, s1), tau, t, None, retry > 1)
                if rise <= nodal.energy_rounding:
                    return trial, rise
            s1 *= 4
        return self._standstill(tau, t), 0.0

    def _standstill(self, tau: float, t: float) -> Step:
        """δ = 0 keeps all three promises, and is all that is left where nothing can give way."""
        nodal, state = self.nodal, self.state
        problem = f"the {nodal.equation.conserve} can only be kept if nothing moves"
        if nodal.source is not None or not nodal.dirichlet.steady:
            raise RunError(f"{problem}, and a source or a boundary value moves phi")
        if not self._has_stood_still:
            self._has_stood_still = True
            parallel.warn(
                self.comm,
                f"at t = {t:g} {problem}, so phi stands still; is a phase frozen?",
            )
        state.levels[-1][:] = state.levels[0]
        return Step(state.last.step + 1, t, tau, **self._measure(-1, t, self._k_new)[0])

    def _solve(
        self,
        parameters: Parameters,
        tau: float,
        t: float,
        slack: float | None,
        pulls_midway: bool = False,
    ) -> tuple[Step, float]:
        """The trial level, and how much it raises the energy where that must not happen.

        `pulls_midway` takes h′ halfway along the step, as it is zero where φ starts in a well.
        """
        nodal, system, state = self.nodal, self._system, self.state
        phi, new, fixed = state.levels[0], state.levels[-1], nodal.dirichlet.nodes
        if (conservation := self._conservation) and not pulls_midway:
            parameters = dataclasses.replace(parameters, multiplier=state.last.multiplier)
        self._used, multiplier = parameters, parameters.multiplier
        when = t if parameters.theta == 1 else state.last.t + parameters.theta * tau
        with parallel.together(self.comm):
            guess.fill(state, tau, system.x)
            nodal.set_time(when)
            source = nodal.source.checked(when) if nodal.source else None
            frozen = nodal.assemble(parameters, state.levels, self._k_phi.array, source, system)
            prescribed = frozen
            may_gain_energy = nodal.has_timed_force or (source is not None and source.any())
            if len(fixed):
                fixed_values = nodal.dirichlet.values(t)
                system.x[fixed] = fixed_values - phi[fixed]
                prescribed = np.union1d(frozen, fixed) if len(frozen) else fixed
                may_gain_energy = may_gain_energy or system.x[fixed].any()

        noise = _EPS * max(abs(state.last.min), abs(state.last.max))
        system.loose_rtol = None
        # A drop at rest would grow or shrink if it were free, so on long steps A is indefinite.
        system.takes_saddles = bool(conservation) and slack is not None
        if conservation and not pulls_midway:
            nodal.constraint_gradient(parameters, state.levels, conservation.pull, None)
            multiplier += conservation.anticipate(prescribed)
        # A remesh shortens the step, and short ones are solved in an iteration or two. That leaves
        # noise, which the next guess amplifies until it passes for an error and keeps them short.
        is_noisy = tau < _RECOVERED * state.step_to_regain and state.last.iterations <= _FEW
        system.solve(noise / 8, prescribed, slack, _CAUTION if is_noisy else 1.0)
        if conservation:
            if pulls_midway:
                nodal.constraint_gradient(
                    parameters, state.levels, conservation.pull, phi + system.x / 2
                )
            multiplier += conservation.restore(prescribed, noise)
        found = nodal.advance(state.levels, system.x)
        if len(fixed):
            new[fixed] = fixed_values  # the sum can round past a bound
            found |= {"max": new.max(), "-min": -new.min()}

        lower, upper = nodal.equation.bounds
        (squares, driven), (overshoot,) = parallel.reduce(
            self.comm,
            [found["squares"], bool(may_gain_energy)],
            [max(lower + found["-min"], found["max"] - upper, 0)],
        )
        constrained = 0
        if overshoot > 0 and self.method.safeguards:
            accuracy = system.rtol * math.sqrt(squares) + 16 * noise + (slack or 0)
            if conservation:
                shift, constrained = conservation.keep_bounds(
                    prescribed, overshoot, accuracy, noise
                )
                multiplier += shift
            else:
                constrained = len(
                    keep_bounds(
                        nodal.equation, system, phi, new, prescribed, overshoot, accuracy, noise
                    )
                )
            if len(fixed):
                new[fixed] = fixed_values
        measures, constrained = self._measure(-1, t, self._k_new, constrained)
        trial = Step(
            state.last.step + 1,
            t,
            tau,
            **measures,
            iterations=system.iterations,
            overshoot=overshoot,
            constrained=constrained,
            multiplier=multiplier,
        )
        is_guarded = self.method.safeguards and not driven
        return trial, trial.energy - state.last.energy if is_guarded else 0.0

    def _measure(
        self, age: int, t: float, k_phi: _Pair, count: int = 0
    ) -> tuple[dict[str, Any], int]:
        """What a `Step` records of a level, and the sum of `count`, in one reduction."""
        levels, discretisation = self.state.levels, self.nodal.discretisation
        self._system.product.multiply(self._vectors[levels.row(age)], k_phi.vector)
        with parallel.together(self.comm):
            self.nodal.set_time(t)
            mine = self.nodal.measures(levels[age], k_phi.array)
        (energy, integral, volume, total), (below, above) = parallel.reduce(
            self.comm,
            [mine["energy"], mine["integral"], mine["volume"], count],
            [mine["-min"], mine["max"]],
        )
        if not math.isfinite(energy):
            raise RunError("phi or its energy is not finite")
        return {
            "energy": energy,
            "min": -below,
            "max": above,
            "mean": integral / discretisation.measure,
            "fraction": volume / discretisation.measure,
            "vertices": discretisation.vertices,
        }, int(total)
