"""One safeguarded step from a state."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import RunError
from ...linalg.linear import LinearSolver
from ...linalg.system import Aim, SolveError, System
from ...record import Step
from ...runtime import parallel
from ...stepping import guess
from ...stepping.control.protocol import just_before
from ...stepping.estimate import Estimate, Leeway, Share, TooLong
from ...stepping.outlook import Outlook
from ...stepping.protocols import Model, Stepper
from ...stepping.schemes import Parameters, backward_differences, backward_euler
from ...stepping.seeds import Balance, seeds_of
from ...stepping.state import State
from . import diagnosis, edits, widening
from .conservation import Conservation
from .constraint import Constraint, Trial, Unmet
from .corrected import gradient_for
from .diffusion.coupling import Coupling, Uncoupled
from .diffusion.nodal import Invalid, NodalFields
from .diffusion.variable import field_levels
from .gradient import Pair
from .nodal import NodalEquation, levels_of
from .outlook import PhaseInfluences
from .overshoot import NOTABLE, held_back

_EPS = float(np.finfo(float).eps)
_RELAXATIONS = 16
# Unlike φ, a field has no bounds to cut its predictor off. So a step of this many times the last
# one is DsBE, which has no predictor.
_MOST_REACH = 8
# Steps are stiff once one of the last few is this many times as long as φ takes to relax, or the
# second of these if DsCN struggles.
_STIFF = 30.0, 1.0
_BACKWARD_ERROR = 8 / 3  # the error of a step of BDF2 over that of DsCN, for the same gap
_SEED_EVERY = 8  # steps, where only a field can make a phase unstable
_BESIDE_SEEDS = 1e-6  # of the error that a solve may leave
_DEPTH = 1 / 8  # of the rounding of φ, to which a step is solved
# After a remesh, solves are this many times closer, while the step has less than this share of its
# length and they take no more than these few iterations.
_CAUTION, _RECOVERED, _FEW = 10.0, 0.5, 12


class _Outgrown(Exception):
    """The step needs these wider bounds."""


class PhaseStepper(Stepper):
    def __init__(
        self, model: Model, nodal: NodalEquation, fields: NodalFields | None, state: State
    ) -> None:
        super().__init__(model, state)
        self._nodal, self._levels, settings = nodal, levels_of(state.fields), model.setup.solver
        self._gradient = gradient_for(nodal, self._levels)
        product = self._gradient.product
        self._solver = LinearSolver(product, settings, state.policy, state.solves)
        self._fields = Coupling(fields, state, self._gradient, settings) if fields else Uncoupled()
        size = nodal.discretisation.numbering.size
        self._buffers = [np.zeros(size) for _ in ("diagonal", "rhs", "x")]
        # K φ serves the energy of one step and the right-hand side of the next.
        self._k_phi, self._k_new = (Pair(a, product.vector(a)) for a in np.zeros((2, size)))
        kind = Conservation if nodal.equation.conserve else Constraint
        self._constraint = kind(nodal, self._solver, state)
        self._iterations_before, self._held_back = 0, 0.0  # of the attempt in hand
        self.refresh()

    def attempt(self, tau: float, t: float, leeway: Leeway | None) -> Step:
        self._iterations_before, self._is_judged = self._iterations(), leeway is not None
        if self.state.held_back > NOTABLE * self._nodal.equation.span:
            raise widening.refusal(self._nodal)
        try:
            trial = self._widening_step(tau, t, leeway)
        except (SolveError, Invalid) as error:
            if leeway and self._nodal.equation.fields:
                raise TooLong(*error.args) from error
            raise
        self.state.counters.iterations += self._iterations() - self._iterations_before
        return trial

    def estimate(self, tau: float, degree: int) -> Estimate:
        self._fields.show(None)
        with parallel.together(self.comm):
            span, taus = (self.state.last.t, tau), self.state.taus[:degree]
            mine = self._nodal.error(self._used, self._levels, self._k_phi.array, span, taus)
        (work, dissipation), (gap, lag, change) = parallel.reduce(
            self.comm,
            [mine["work"], mine["dissipation"]],
            [mine["gap"], mine["lag"], mine["change"]],
        )
        share = abs(work) / dissipation if dissipation > 0 else 0.0
        stabiliser = "local" if self._used.s1 is None else "global"
        others = self._fields.shares(tau, degree)
        others += self._seed_shares(tau) if self._is_judged else ()
        if self._used.carried is not None:  # it has no stabiliser
            return Estimate(gap, change, weight=_BACKWARD_ERROR, others=others)
        return Estimate(gap, change, lag, share, stabiliser, others=others)

    def doubt(self, tau: float) -> str | None:
        return self._fields.doubt(tau)

    def accept(self, trial: Step) -> None:
        guess.review(self.state, self._levels, trial, self.comm)
        super().accept(trial)
        state = self.state
        state.held_back = held_back(
            self._nodal.equation, state.held_back, self._held_back, trial.tau
        )
        self._k_phi, self._k_new = self._k_new, self._k_phi

    def measures(self) -> dict[str, Any]:
        return self._measure(0, self.state.last.t, self._k_phi)[0]

    def speed(self) -> float:
        nodal, last, phi = self._nodal, self.state.last, self._levels[0]
        lower, upper = nodal.bounds
        self._show_present()
        with parallel.together(self.comm):
            velocity = nodal.velocity(phi, self._k_phi.array, last.t, last.multiplier)
            if nodal.source is not None:
                velocity += nodal.source.at(last.t)
            if self._is_held:  # a bound holds what is pushed against it
                velocity[np.where(velocity > 0, phi >= upper, phi <= lower)] = 0
            velocity[nodal.dirichlet.nodes] = 0
        return max(parallel.largest(self.comm, np.abs(velocity)), self._fields.speed(last.t))

    def outputs(self) -> dict[str, np.ndarray]:
        return {"phi": self._levels[0]} | self._fields.outputs()

    def take_up(self, edited: Mapping[str, np.ndarray], may_keep_motion: bool) -> None:
        edits.take_up(self, self._nodal, self._fields, edited, may_keep_motion)

    def outlook(self, tau: float = 0.0) -> Outlook:
        self._show_present()
        nodal, own, last, phi = self._nodal, self._influences, self.state.last, self._levels[0]
        state = nodal.values | {"phi": phi, "now": last.t}
        if own.needs_forces:
            state |= own.state(nodal.forces(phi, last.t, last.multiplier), self._k_phi.array)
        # A stiff interface only moves to its new balance with the fields, however long the step.
        share = 1 / max(1, tau * self._reaction() / _STIFF[0]) if nodal.is_coupled else 1.0
        return Outlook(self.comm, own.weighted(share) + self._fields.influences(), state)

    def fix_amounts(self) -> None:
        self._constraint.fix_amount()

    def repair(self) -> str | None:
        def on_change() -> None:
            self._fields.restore()
            self.refresh()

        return None if self._constraint.repair(on_change) else self._nodal.equation.conserve

    def relax(self, most_energy: float, most_change: float) -> None:
        """By a short safe step."""
        levels, tau = self._levels, 1e-9 / (self.method.rate or 1)
        for _ in range(_RELAXATIONS):
            trial, _ = self._safe_step(tau := 8 * tau, self.state.last.t)
            change = parallel.largest(self.comm, np.abs(levels[-1] - levels[0])) / self._nodal.gap
            if max([change, *(own.change for own in self._fields.shares(tau, 0))]) > most_change:
                return
            if trial.energy <= most_energy:
                for own in levels, *field_levels(self.state.fields):
                    own.shift_to(own[-1])
                self.refresh()
                return

    def report(self) -> dict[str, Any]:
        return diagnosis.report(self._nodal, self.method, bool(self.model.setup.refine))

    def warnings(self) -> list[str]:
        own = diagnosis.warnings(self._nodal, self._levels[0], bool(self.model.setup.refine))
        return self._solver.unused_options() + own

    @property
    def _is_held(self) -> bool:
        return self.method.safeguards and not self._nodal.equation.may_widen

    @functools.cached_property
    def _influences(self) -> PhaseInfluences:
        return PhaseInfluences(self._nodal, self._is_held)

    def _seed_shares(self, tau: float) -> tuple[Share, ...]:
        """Without outside input, the control itself follows all but the faintest seeds of φ."""
        nodal, state, phi = self._nodal, self.state, self._levels[0]
        found, is_driven = self._fields.seeds(), self.model.data.has_outside_input
        is_due = not state.taus or (nodal.is_coupled and not state.last.step % _SEED_EVERY)
        if is_driven or is_due or state.has_seeds:
            end = just_before(state.last.t + tau, tau)
            force, curvature, drag = nodal.forces(phi, end, self._used.multiplier)
            with parallel.together(self.comm):
                push = drag * nodal.source.at(end) - force if nodal.source else -force

            def spread(values: np.ndarray) -> np.ndarray:
                return nodal.diffusion * nodal.stiffness.times(
                    values, nodal.discretisation.numbering
                )

            balance = Balance(phi, drag, push, -curvature, spread, nodal.is_free)
            amplitude = nodal.gap / 2 if is_driven else (state.last.max - state.last.min) / 2
            own = seeds_of(balance, amplitude or nodal.gap / 2, self.comm)
            found += [own] * (is_driven or state.has_seeds or (own.are_faint and amplitude > 0))
        state.has_seeds = any(own.exist for own in found)
        return tuple(own.share(tau, self.method.order) for own in found)

    def _iterations(self) -> int:
        return self._solver.iterations + self._fields.iterations()

    def _show_present(self) -> None:
        self._fields.show(0)
        self._gradient.orient()

    def _widening_step(self, tau: float, t: float, leeway: Leeway | None) -> Step:
        while True:
            try:
                return self._guarded_step(tau, t, leeway)
            except _Outgrown as outgrown:
                (self.state.bounds,) = outgrown.args
                self._nodal.set_bounds(*outgrown.args)
                self.set_method()

    def _guarded_step(self, tau: float, t: float, leeway: Leeway | None) -> Step:
        method, nodal = self.method, self._nodal
        is_local = method.is_local(is_judged=leeway is not None)
        taus = () if leeway and leeway.damped else self.state.taus
        if nodal.equation.fields and taus and tau > _MOST_REACH * taus[0]:
            taus = ()
        wanted = method.parameters(tau, taus, is_local)
        if leeway and is_local and self._is_stiff(tau, leeway):
            wanted = backward_differences(tau, self.state.taus[0], method.order)
        try:
            trial, rise = self._solve(wanted, self._constraint, tau, t, leeway)
            overshoot = trial.overshoot
        except (SolveError, Invalid) as error:
            if isinstance(error, Invalid) and leeway:  # a shorter step is the better remedy
                raise
            if nodal.is_plain and not (is_local or isinstance(error, Unmet)):
                raise
            # The step has outrun the fastest growing mode, or no multiplier was found.
            rise, overshoot = math.inf, 0.0
        if rise > nodal.energy_rounding and (leeway or not self._is_safe(wanted, tau)):
            redone, rise = self._safe_step(tau, t)
            overshoot = max(overshoot, redone.overshoot)
            trial = dataclasses.replace(redone, overshoot=overshoot, fallback=True)
        if rise > 100 * nodal.energy_rounding:
            raise RunError(
                f"the energy rose by {rise:.3g} even with DsBE; "
                "tighten ksp_rtol, or raise s1 if the potential has a kink or a spike"
            )
        return trial

    def _is_stiff(self, tau: float, leeway: Leeway) -> bool:
        """Whether the interface keeps up with the fields, which then set its speed."""
        taus = self.state.taus
        if not (taus and self._nodal.is_coupled) or self.method.s2:
            return False
        return max(tau, *taus) * self._reaction() > _STIFF[leeway.struggles]

    def _reaction(self) -> float:
        """The fastest rate at which φ relaxes, with the present mobility."""
        if not (nodal := self._nodal).has_changing_mobility:
            return nodal.reaction
        self._show_present()
        drag = nodal.forces(self._levels[0], self.state.last.t, 0.0).drag
        return nodal.s1 * parallel.largest(self.comm, nodal.discretisation.mass / drag)

    def _is_safe(self, parameters: Parameters, tau: float) -> bool:
        """Whether the safe step would be this one again."""
        safe = backward_euler(tau, max(self.method.s1, self._nodal.s1))
        return self._nodal.is_s1_always_safe and parameters == safe

    def _safe_step(self, tau: float, t: float) -> Trial:
        with parallel.together(self.comm):
            self._nodal.set_time(t)
        self._fields.show(0)
        least = max(self.method.s1, self._nodal.safe_s1(0.0))

        def solving(parameters: Parameters, way: Constraint) -> Trial:
            return self._solve(parameters._replace(is_fallback=True), way, tau, t, None)

        trial = self._constraint.safe_step(solving, tau, t, least)
        if trial is not None:
            return trial
        self._levels[-1][:] = self._levels[0]
        measures, _ = self._measure(-1, t, self._k_new)
        return Trial(self.model.record(self.state.last.step + 1, t, tau, **measures), 0.0)

    def _solve(
        self,
        wanted: Parameters,
        constraint: Constraint,
        tau: float,
        t: float,
        leeway: Leeway | None,
    ) -> Trial:
        nodal, state, new = self._nodal, self.state, self._levels[-1]
        self._used = parameters = wanted._replace(multiplier=constraint.first_multiplier())
        slack, share = (leeway.slack, leeway.share) if leeway else (None, 0.0)
        if leeway and state.has_seeds:
            slack, share = _BESIDE_SEEDS * leeway.slack, _BESIDE_SEEDS * share
        if parameters.carried is not None:
            # Where no field holds an interface, what a solve leaves pushes it for the whole step.
            share /= max(1, tau * self._reaction())
        when = parameters.time_of_data(state.last.t, tau, t, leeway is not None)
        self._fields.predict(parameters, tau, t, when)
        k_phi = self._gradient.linearised(parameters, self._k_phi.array)
        with parallel.together(self.comm):
            system, fixed_values, may_gain = self._assembled(parameters, k_phi, tau, t, when)
        # A remesh shortens the step, and short ones are solved in an iteration or two. That leaves
        # noise, which the next guess amplifies until it passes for an error and keeps them short.
        is_noisy = tau < _RECOVERED * state.step_to_regain and state.last.iterations <= _FEW
        noise = _EPS * max(abs(state.last.min), abs(state.last.max))
        depth = 0.0 if state.has_seeds else _DEPTH  # seeds may lie far below the rest's rounding
        aim = Aim(noise, slack=slack, caution=_CAUTION if is_noisy else 1.0, depth=depth)
        tolerances = self._solver.rtol, share / aim.caution
        if shift := self._fields.couple(system, constraint, parameters, tolerances):
            parameters = parameters._replace(multiplier=parameters.multiplier + shift)
        # In a stiff step only the fields hold an interface in place, so φ alone is not solved for.
        multiplier, is_stiff = parameters.multiplier, parameters.carried is not None
        if not is_stiff:
            multiplier, aim = constraint.solve(system, aim, parameters)

        found, held = nodal.advance(self._levels, system.x, fixed_values), 0
        (squares, may_gain_anywhere), (overshoot,) = parallel.reduce(
            self.comm, [found["squares"], may_gain], [found["overshoot"]]
        )
        self._held_back = 0.0
        may_widen = self.method.safeguards and nodal.equation.may_widen and overshoot > 16 * noise
        if may_widen and (sides := widening.pushed_sides(nodal, new, when, multiplier)):
            if (bounds := widening.widened(nodal, sides)) != nodal.bounds:
                raise _Outgrown(bounds)
            self._held_back = overshoot
        if overshoot > 0 and self.method.safeguards:
            accuracy = self._solver.rtol * math.sqrt(squares) + 16 * noise + (slack or 0)
            accuracy = max(accuracy, overshoot) if is_stiff else accuracy
            shift, nodes = constraint.keep_bounds(system, aim, overshoot, accuracy)
            multiplier, held = multiplier + shift, len(nodes)
            new[nodal.dirichlet.nodes] = fixed_values
        self._fields.settle()
        measures, held = self._measure(-1, t, self._k_new, held)
        trial = self.model.record(
            state.last.step + 1,
            t,
            tau,
            **measures,
            iterations=self._iterations() - self._iterations_before,
            overshoot=overshoot,
            constrained=held,
            multiplier=multiplier,
        )
        is_guarded = self.method.safeguards and not may_gain_anywhere
        rise = trial.energy - state.last.energy - self._fields.energy_rounding
        return Trial(trial, rise if is_guarded else 0.0)

    def _assembled(
        self, parameters: Parameters, k_phi: np.ndarray, tau: float, t: float, when: float
    ) -> tuple[System, np.ndarray, bool]:
        """The system, the fixed values at t, and whether energy may enter on this rank."""
        nodal, levels, fixed = self._nodal, self._levels, self._nodal.dirichlet.nodes
        guess.fill(self.state, levels, tau, self._buffers[-1])
        nodal.set_time(when)
        source = nodal.source.checked(when) if nodal.source else None
        has_source = source is not None and bool(source.any())
        if parameters.carried:
            momentum = parameters.a * parameters.carried * (levels[0] - levels[1])
            source = momentum if source is None else source + momentum
        system = nodal.assemble(parameters, levels, k_phi, source, self._buffers)
        may_gain = nodal.has_timed_energy or nodal.is_fed or has_source
        if not len(fixed):
            return system, np.empty(0), may_gain
        values, frozen = nodal.dirichlet.values(t), system.prescribed
        system.x[fixed] = values - levels[0][fixed]
        system = system.holding(np.union1d(frozen, fixed) if len(frozen) else fixed)
        return system, values, may_gain or bool(system.x[fixed].any())

    def _measure(
        self, age: int, t: float, k_phi: Pair, count: int = 0
    ) -> tuple[dict[str, Any], int]:
        """What a `Step` records of a level, and the sum of `count`, in one reduction."""
        levels, discretisation = self._levels, self._nodal.discretisation
        gradient = self._gradient.force(age, k_phi)
        self._fields.show(age)
        contents, stored = self._fields.measures(age, t)
        with parallel.together(self.comm):
            self._nodal.set_time(t)
            mine = self._nodal.measures(levels[age], k_phi.array, gradient)
        (energy, integral, volume, total), (below, above) = parallel.reduce(
            self.comm,
            [mine["energy"], mine["integral"], mine["volume"], count],
            [mine["-min"], mine["max"]],
        )
        if not math.isfinite(energy):
            raise RunError("phi or its energy is not finite")
        return contents | {
            "energy": energy + stored,
            "min": -below,
            "max": above,
            "mean": integral / discretisation.measure,
            "fraction": volume / discretisation.measure,
            "vertices": discretisation.vertices,
        }, int(total)
