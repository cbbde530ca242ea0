"""One safeguarded step of all grains."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from ...analysis.appearance import Appearance
from ...analysis.diagnosis import resolution
from ...errors import InputError, RunError
from ...linalg.bounded import BoundedProblem
from ...linalg.linear import LinearSolver
from ...linalg.system import Aim, SolveError, System
from ...mesh.ragged import Ragged
from ...record import Step
from ...runtime import lifetime, native, parallel
from ...stepping.control.protocol import just_before
from ...stepping.estimate import Estimate, Leeway
from ...stepping.levels import amplification, change_weights
from ...stepping.outlook import Outlook
from ...stepping.protocols import Model, Stepper
from ...stepping.schemes import Parameters, backward_euler
from ...stepping.state import State
from . import census, diagnosis
from .boundaries import Boundaries
from .graph import RING, Graph
from .layout import Layout
from .mobility import Mobility
from .product import PairProduct
from .supports import CUT, Supports

_EPS = float(np.finfo(float).eps)
_FIXED_RTOL = 1e-5  # of a solve; cutting the tails costs more than that
_HELD = 5e-9  # the accuracy in η of a solve within the bounds
_LOOSEST, _RTOL_PER_SLACK = 1e-2, 5000.0  # under a tolerance
_SAFE_TRIES, _RELAXATIONS = 12, 16
_MOST_AMPLIFICATION = 300  # of the errors in the levels, by the guess
# The gap in η overstates the error in the sizes, but less so once it nears the second of these.
_WEIGHT, _LARGE_GAP = 0.015, 0.004


@dataclasses.dataclass(frozen=True)
class GrainStep(Step):
    """`min` and `max` are those of all η, `mean` is that of Σ η², and `fraction` is the largest
    grain's share. `grains` is the number that live."""

    grains: int = 0


class Origin(NamedTuple):
    """What the initial data tells beside η. `reassigned` counts pixels of a map."""

    appearance: Appearance = Appearance()
    reassigned: int = 0


class Parts(NamedTuple):
    """Of the model on one mesh. `diffusion` is κ/m."""

    graph: Graph
    boundaries: Boundaries
    mobility: Mobility
    diffusion: float
    origin: Origin


def rounding_at(energy: float, model: Model, parts: Parts) -> float:
    """A sliver makes K large. But K η is summed from differences, whose size the energy bounds."""
    barrier = parts.boundaries.barrier
    stiffest = barrier * parts.diffusion * model.stiffness.trace
    fluxes = min(stiffest, math.sqrt(2 * stiffest * abs(energy)))
    return _EPS * (fluxes + 4 * barrier * model.discretisation.measure)


class _Measured(NamedTuple):
    """What follows from one level."""

    record: dict[str, Any]
    k_eta: np.ndarray
    outputs: dict[str, np.ndarray]
    sizes: np.ndarray
    lives: np.ndarray
    has_outgrown: bool  # its supports


class GrainStepper(Stepper):
    def __init__(self, model: Model, parts: Parts, state: State) -> None:
        super().__init__(model, state)
        self._parts, self._supports = parts, cast(Supports, state.fields["eta"])
        self._layout, self._iterations_before = self._laid_out(self._supports.pairs()), 0
        self.refresh()

    def attempt(self, tau: float, t: float, leeway: Leeway | None) -> Step:
        state, is_local = self.state, self.method.is_local(leeway is not None)
        wanted = self.method.parameters(
            tau, () if leeway and leeway.damped else state.taus, is_local
        )
        solver, overshoot = self._linear[1], 0.0
        self._iterations_before = solver.iterations
        rtol = min(_LOOSEST, _RTOL_PER_SLACK * leeway.slack) if leeway else _FIXED_RTOL
        rounding = rounding_at(state.last.energy, self.model, self._parts)
        # A grain that collapses can outrun the local stabiliser. With a global one, DsCN is still
        # of second order everywhere else.
        is_retried = is_local and wanted.lead is not None and not leeway
        for used in (wanted, wanted._replace(s1=self.model.s1))[: 1 + is_retried]:
            try:
                trial = self._solve(used, tau, t, rtol, is_judged=bool(leeway))
            except SolveError:
                if used.s1 is not None:
                    raise
                continue
            if self._is_no_higher(trial.energy, rounding):
                break
            overshoot = max(overshoot, trial.overshoot)
        else:
            trial = self._safe_step(tau, t)
            trial = dataclasses.replace(
                trial, overshoot=max(overshoot, trial.overshoot), fallback=True
            )
        state.counters.iterations += solver.iterations - self._iterations_before
        return trial

    def estimate(self, tau: float, degree: int) -> Estimate:
        """Root mean squares over the boundaries, as one grain or another is always vanishing."""
        used, t, sums = self._used, self.state.last.t, np.zeros(6)
        step = self._numbers(used, tau, self.state.taus[:degree])
        holds_back = degree == 0 or used.s1 is not None or used.a != 1 / tau
        hat = self._linear[0].hat if holds_back else 0
        drag = self._parts.mobility.drag(t + used.theta * tau)
        self._layout.sweep("error", step, self._past(drag), self._supports.trial, hat, sums)
        mine = [*sums, self._unseen(t, tau)]
        boundary, gap, change, lag, work, dissipation, unseen = parallel.reduce(self.comm, mine)[0]
        boundary += 1e-9 * self.model.discretisation.measure
        gap, change, lag, unseen = (math.sqrt(v / boundary) for v in (gap, change, lag, unseen))
        share = abs(work) / dissipation if dissipation > 0 else 0.0
        gap, stabiliser = gap + unseen, "local" if used.s1 is None else "global"
        weight = _WEIGHT * (1 + (gap / _LARGE_GAP) ** 2)
        return Estimate(gap, change, lag, share, stabiliser, weight)

    def accept(self, trial: Step) -> None:
        """Supports that the step has outgrown are laid anew, as a part of that step."""
        supports = self._supports
        if not self._trial.has_outgrown:
            self._now = self._trial
            super().accept(trial)
            return
        levels = supports.trial, *supports.levels[:-1]
        ahead = Supports(
            supports.ids, Ragged(supports.starts, (*supports.pairs(0).arrays, *levels))
        )
        del self._linear
        lifetime.collect(self.comm)
        for keeps_tails in (False, True):  # cutting them raises the energy a little
            pairs = ahead.regrown(self._parts.graph, keeps_tails)
            layout = self._laid_out(pairs)
            now = self._measure(layout, *pairs.arrays[1:3])
            if now.record["energy"] <= max(self.state.last.energy, trial.energy):
                break
        super().accept(dataclasses.replace(trial, **now.record))
        supports.replace(pairs)
        self._layout, self._now = layout, now

    def measures(self) -> dict[str, Any]:
        self._now = self._measure(self._layout, self._supports.budgets, self._supports.levels[0])
        return self._now.record

    def speed(self) -> float:
        drag = self._parts.mobility.drag(self.state.last.t)
        return parallel.largest(self.comm, self._pushes() / drag)

    def outlook(self, tau: float = 0.0) -> Outlook:
        return self._parts.mobility.outlook(self._pushes())

    def outputs(self) -> dict[str, np.ndarray]:
        return self._now.outputs

    def tables(self) -> dict[str, dict[str, np.ndarray]]:
        owners, mesh = self._now.outputs["grain"], self.model.discretisation
        rows = census.rows(self._supports, mesh, owners, self._now.lives)
        times = {"t": np.full(len(rows["grain"]), self.state.last.t)}
        return {"grains": times | rows} | self._parts.origin.appearance.tables()

    def take_up(self, edited: Mapping[str, np.ndarray], may_keep_motion: bool) -> None:
        raise InputError(
            "was written to, but only shows the grains; to change them, build a new Simulation",
            next(iter(edited)),
        )

    def relax(self, most_energy: float, most_change: float) -> None:
        """By a short safe step."""
        supports, t = self._supports, self.state.last.t
        drag = self.model.discretisation.mass  # a frozen boundary must give way too
        for tau in 1e-9 * 4.0 ** np.arange(_RELAXATIONS):
            trial = self._solve(backward_euler(tau, self.model.s1), tau, t, _FIXED_RTOL, drag)
            if parallel.largest(self.comm, abs(supports.trial - supports.levels[0])) > most_change:
                return
            if trial.energy <= most_energy:
                supports.shift_to(supports.trial)
                self.refresh()
                return

    def report(self) -> dict[str, Any]:
        model, barrier, origin = self.model, self._parts.boundaries.barrier, self._parts.origin
        found = resolution(model.discretisation, model.widths())
        width = found["interface_width"]
        return found | {
            "advised_cell_size": width / 4,
            "bounds": list(model.bounds),
            "s1": self.method.s1,
            "s2": self.method.s2,
            "grains": len(self._supports.ids),
            "reassigned": origin.reassigned,
            "symmetries": origin.appearance.summary().get("symmetries", {}),
            "interface_energy": barrier * width / 6,
        }

    def warnings(self) -> list[str]:
        dimension = self.model.discretisation.domain.mesh.topology.dim
        found = diagnosis.warnings(self.report(), self._now.sizes, dimension)
        return self._linear[1].unused_options() + found + self._parts.boundaries.warnings()

    @functools.cached_property
    def _linear(self) -> tuple[PairProduct, LinearSolver, np.ndarray]:
        """The matrix, the solver and the arrays of the system, for the present supports."""
        model, state = self.model, self.state
        product = PairProduct(self._layout, model.stiffness.scale, self._parts.diffusion)
        solver = LinearSolver(product, model.setup.solver, state.policy, state.solves)
        return product, solver, np.zeros((3, self._layout.size))

    def _laid_out(self, pairs: Ragged) -> Layout:
        return Layout(self._parts.graph, pairs, self._supports.ids, self._parts.boundaries)

    def _is_no_higher(self, energy: float, rounding: float) -> bool:
        return energy <= self.state.last.energy + rounding * (1 + self._layout.largest_stored)

    def _safe_step(self, tau: float, t: float) -> Step:
        """DsBE, minimised within the bounds, cannot raise the energy once S1 bounds the Hessian."""
        drag = self._parts.mobility.drag(t)
        for s1 in max(self.method.s1, self.model.s1) * 4.0 ** np.arange(_SAFE_TRIES):
            trial = self._solve(backward_euler(tau, float(s1)), tau, t, _FIXED_RTOL, drag)
            if self._is_no_higher(trial.energy, self.model.energy_rounding):
                return trial
        rise = trial.energy - self.state.last.energy
        raise RunError(f"the energy rose by {rise:.3g} even with DsBE; tighten ksp_rtol")

    def _solve(
        self,
        used: Parameters,
        tau: float,
        t: float,
        rtol: float,
        safe_drag: np.ndarray | None = None,
        is_judged: bool = False,
    ) -> Step:
        """With `safe_drag`, the step starts from no guess and minimises within the bounds."""
        (product, solver, (diagonal, rhs, x)), state = self._linear, self.state
        supports, is_safe = self._supports, safe_drag is not None
        self._used, eta, taus = used, supports.levels[0], () if is_safe else state.taus[:2]
        while amplification(tau, taus) > _MOST_AMPLIFICATION:
            taus = taus[:-1]
        when = used.time_of_data(state.last.t, tau, t, is_judged)
        drag = self._parts.mobility.drag(when) if safe_drag is None else safe_drag
        step, past = self._numbers(used, tau, taus), self._past(drag)
        self._layout.sweep("assemble", step, past, product.hat, diagonal, rhs, x)
        product.couple(used.s1 is None)
        system = System(used.theta * self._parts.diffusion, diagonal, rhs, x)
        aim = solver.solve(system, Aim(_EPS, loose_rtol=rtol))
        held, overshoot = self._advance(x)
        if is_safe and overshoot > _HELD:
            BoundedProblem(solver, system, aim, (-eta, 1 - eta), _HELD).solve()
            self._advance(x)
        self._trial = self._measure(self._layout, supports.budgets, supports.trial)
        return GrainStep(
            state.last.step + 1,
            t,
            tau,
            **self._trial.record,
            iterations=solver.iterations - self._iterations_before,
            overshoot=overshoot,
            constrained=held,
        )

    def _advance(self, delta: np.ndarray) -> tuple[int, float]:
        """Set the trial level. Returns the number of values that a bound holds, and by how much."""
        supports, overshoot, noise = self._supports, np.zeros(1), np.array([16 * _EPS])
        arrays = supports.levels[0], delta, supports.trial, noise, overshoot
        held = self._layout.sweep("advance", *arrays)
        (total,), (most,) = parallel.reduce(self.comm, [held], [overshoot[0]])
        return int(total), most

    def _measure(self, layout: Layout, budgets: np.ndarray, eta: np.ndarray) -> _Measured:
        ids, mesh, found = self._supports.ids, self.model.discretisation, np.zeros(5)
        k_eta, counts = np.empty(layout.size), np.zeros((len(ids), 2))
        outputs = {name: np.empty(layout.graph.nodes) for name in ("phi", "grain")}
        survey = native.record(budgets, RING, ids, k_eta, *outputs.values(), counts)
        layout.sweep(
            "measure", np.array([self._parts.diffusion]), layout.padded(eta), survey, found
        )
        (energy, integral), (below, above, rim) = parallel.reduce(
            self.comm, [*found[:2]], [*found[2:]]
        )
        if not math.isfinite(energy):
            raise RunError("the energy of the grains is not finite")
        sizes, nodes = (self.comm.allreduce(counts) if self.comm.size > 1 else counts).T
        record = {
            "energy": self._parts.boundaries.barrier * energy,
            "min": 0.0 - below,
            "max": above,
            "mean": integral / mesh.measure,
            "fraction": float(sizes.max()) / mesh.measure,
            "vertices": mesh.vertices,
            "grains": int(np.count_nonzero(nodes)),
        }
        return _Measured(record, k_eta, outputs, sizes, nodes > 0, rim > CUT)

    def _numbers(self, used: Parameters, tau: float, taus: tuple[float, ...]) -> np.ndarray:
        """The `Step` of sweeps.c, with the polynomial through the levels that `taus` reach."""
        s1, weights = -1 if used.s1 is None else used.s1, change_weights(tau, taus)
        return np.array(
            [
                self._parts.diffusion,
                used.theta,
                used.a,
                s1,
                0 if used.lead is None else used.theta,
                *weights,
                tau,
            ]
        )

    def _past(self, drag: np.ndarray) -> np.ndarray:
        return native.record(*self._supports.levels, self._now.k_eta, drag)

    def _pushes(self) -> np.ndarray:
        found, diffusion = np.empty(self._layout.graph.nodes), np.array([self._parts.diffusion])
        self._layout.sweep("pushes", diffusion, self._supports.levels[0], self._now.k_eta, found)
        return found

    def _unseen(self, t: float, tau: float) -> float:
        """The squares of the change that the midpoint rule misses in the mobility, by Simpson's."""
        mobility = self._parts.mobility
        if not mobility.depends_on_time:
            return 0.0
        times = t, t + tau / 2, just_before(t + tau, tau)
        start, middle, end = (1 / mobility.drag(time) for time in times)
        missed = tau / 6 * (start - 2 * middle + end) * self._pushes()
        return float(self._layout.graph.mass @ missed**2)
