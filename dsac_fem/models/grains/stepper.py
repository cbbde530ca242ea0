"""One safeguarded step of all grains."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from ...errors import InputError, RunError
from ...mesh.ragged import Ragged
from ...record import Step
from ...runtime import parallel
from ...stepping.control.protocol import just_before
from ...stepping.estimate import Estimate, Leeway
from ...stepping.levels import amplification, change_weights
from ...stepping.outlook import Outlook
from ...stepping.protocols import Model, Stepper
from ...stepping.state import State
from . import census, diagnosis, stored
from .boundaries import Boundaries
from .fractions import Fractions, survey
from .graph import Graph
from .layout import Layout
from .mobility import Mobility
from .solving import Solution, Task, solve

_EPS = float(np.finfo(float).eps)
_SHORTENINGS, _RELAXATIONS = 24, 16
_MOST_AMPLIFICATION = 30  # of the errors in the levels, by the guess
# The error that a solve may leave, as a share of the step's change: with fixed steps, at most, and
# over the root of a tolerance's slack. A change counts up to the last of these.
_FIXED_SHARE, _LOOSEST, _SHARE_PER_SLACK, _MOST_CHANGE = 2e-3, 0.07, 7.0, 0.1
# The gap in the fractions overstates the error in the sizes, but less so once it nears the second.
_WEIGHT, _LARGE_GAP = 0.006, 0.02
_STRIDE = 0.1  # A change of 1 moves a boundary by a width, which is a small part of a grain.
_LONG_MOVE = 0.5  # a change in the fractions with which boundaries have moved by about their width


@dataclasses.dataclass(frozen=True)
class GrainStep(Step):
    """`min` and `max` are those of all fractions φ, `mean` is that of Σ φ², `iterations` counts
    the sweeps, and `fraction` is the largest grain's share. `grains` is the number that live."""

    grains: int = 0


class Parts(NamedTuple):
    """Of the model on one mesh, once the grains are known. `reassigned` counts pixels of a map."""

    graph: Graph
    mobility: Mobility
    boundaries: Boundaries
    stored: stored.Stored | None
    width: float
    reassigned: int


class _Level(NamedTuple):
    """What follows from the fractions at one time.

    Attributes:
        surface: The energy of the boundaries.
        rounding: A rise of the energy that means nothing.
        owners: The largest grain at each node.
    """

    rows: Ragged
    record: dict[str, Any]
    outputs: dict[str, np.ndarray]
    surface: float
    rounding: float
    owners: np.ndarray
    sizes: np.ndarray
    lives: np.ndarray


class GrainStepper(Stepper):
    _now: _Level
    _trial: _Level

    def __init__(self, model: Model, parts: Parts, state: State) -> None:
        super().__init__(model, state)
        self._parts, self._fractions = parts, cast(Fractions, state.fields["grains"])
        self._sigma = parts.boundaries.properties.terms.energy
        self._layout: Layout | None = None
        self.refresh()

    def attempt(self, tau: float, t: float, leeway: Leeway | None) -> Step:
        state, self._sweeps = self.state, 0
        # What little is left of a motion would ring in DsCN, and never come to rest.
        is_calm = leeway is not None and self._last_change() < leeway.slack
        is_damped = is_calm or (leeway and leeway.damped)
        used = self.method.parameters(tau, () if is_damped else state.taus, True)
        when = used.time_of_data(state.last.t, tau, t, bool(leeway))
        taus = () if is_calm else state.taus[:2]
        while amplification(tau, taus) > _MOST_AMPLIFICATION:
            taus = taus[:-1]
        share = (
            min(_SHARE_PER_SLACK * math.sqrt(leeway.share), _LOOSEST) if leeway else _FIXED_SHARE
        )
        judged = change_weights(tau, state.taus[: self.method.order if leeway else 0])
        task = self._task(used.theta, 1 / used.a, when, share)
        task = task._replace(weights=change_weights(tau, taus), judged=judged)
        self._missed_data = self._unseen(state.last.t, tau) if leeway else 0.0
        before = self._energy_at(self._now, when) + self._now.rounding
        # Every flow lowers the energy, so backward Euler does if its step is short enough.
        safe = task._replace(theta=1.0, weights=(0.0, 0.0))
        spans = [*task.tau * 0.25 ** np.arange(_SHORTENINGS), 0.0]
        for tried in (task, *(safe._replace(tau=span) for span in spans)):
            self._solve(tried, t)
            if self._energy_at(self._trial, when) <= before:
                break
        self._slowing = tau / max(tried.tau, 1e-30 * tau) - 1
        state.counters.iterations += self._sweeps
        found: dict[str, Any] = {"iterations": self._sweeps, "fallback": tried is not task}
        return GrainStep(state.last.step + 1, t, tau, **self._trial.record, **found)

    def estimate(self, tau: float, degree: int) -> Estimate:
        """Root mean squares over the boundaries, as one grain or another is always vanishing.

        The attempt has foreseen the degree, so that its layout could make way for the next.
        """
        solution, mine = self._solution, [*self._solution.comparison, self._missed_data]
        boundary, *squares = parallel.reduce(self.comm, mine)[0]
        boundary += 1e-9 * self.model.discretisation.measure
        change, gap, unseen = (math.sqrt(square / boundary) for square in squares)
        self._change, gap, lag = change, gap + unseen, change * self._slowing + solution.missed
        weight = _WEIGHT * (1 + (gap / _LARGE_GAP) ** 2)
        return Estimate(
            gap, change, lag, lag / change if change else 0.0, "local", weight, stride=_STRIDE
        )

    def doubt(self, tau: float) -> str | None:
        is_long = self._change > _LONG_MOVE
        return "the boundaries move by more than their width in a step" if is_long else None

    def accept(self, trial: Step) -> None:
        self._now = self._trial
        del self._solution
        super().accept(trial)

    def measures(self) -> dict[str, Any]:
        fractions = self._fractions
        fractions.rows = self._parts.graph.ringed(fractions.rows)[0]
        self._now = self._level(fractions.rows, self.state.last.t)
        return self._now.record

    def speed(self) -> float:
        rates = self._parts.mobility.rates(self.state.last.t)
        return parallel.largest(self.comm, self._pushes() * rates)

    def outlook(self, tau: float = 0.0) -> Outlook:
        parts, t = self._parts, self.state.last.t
        weighted = parts.mobility.influences(self._pushes)
        state: dict[str, Any] = {}
        if parts.stored and parts.stored.depends_on_time:
            influence, state = parts.stored.influence(self._fractions.rows, t)
            weighted.append((influence, self._sensitivity(t)))
        return Outlook(self.comm, weighted, state)

    def outputs(self) -> dict[str, np.ndarray]:
        return self._now.outputs

    def tables(self) -> dict[str, dict[str, np.ndarray]]:
        parts, now, properties = self._parts, self._now, self._parts.boundaries.properties
        couples = census.couples(parts.graph, now.owners, len(properties.ids))
        found = {
            "grains": census.grains(self._fractions, self.model.discretisation, couples, now.lives),
            "boundaries": census.boundaries(
                self._fractions, parts.graph, couples, parts.width, properties
            ),
        }
        timed = {
            name: {"t": np.full(len(rows["size"]), self.state.last.t)} | rows
            for name, rows in found.items()
        }
        return timed | properties.appearance.tables()

    def take_up(self, edited: Mapping[str, np.ndarray], may_keep_motion: bool) -> None:
        raise InputError(
            "was written to, but only shows the grains; to change them, build a new Simulation",
            next(iter(edited)),
        )

    def relax(self, most_energy: float, most_change: float) -> None:
        """By the shortest safe step that is enough."""
        t, self._sweeps = self.state.last.t, 0
        for tau in self._parts.width**2 * 1e-10 * 4.0 ** np.arange(_RELAXATIONS):
            task = self._task(1.0, tau, t, _FIXED_SHARE)
            self._solve(task._replace(rates=np.ones_like(task.rates)), t)
            starts, (grains, new, old, _) = self._trial.rows
            if parallel.largest(self.comm, abs(new - old)) > most_change:
                return
            if self._trial.record["energy"] <= most_energy:
                self._fractions.rows = Ragged(starts, (grains, new, new, new))
                self.state.taus = ()
                self.refresh()
                return

    def report(self) -> dict[str, Any]:
        model, parts, is_adaptive = self.model, self._parts, bool(self.model.setup.refine)
        appearance = parts.boundaries.properties.appearance
        return diagnosis.cells(model.discretisation, parts.width, is_adaptive) | {
            "bounds": list(model.bounds),
            "s1": self.method.s1,
            "s2": self.method.s2,
            "grains": len(self._fractions.ids),
            "reassigned": parts.reassigned,
            "symmetries": appearance.summary().get("symmetries", {}),
            "interface_energy": self._sigma,
        }

    def warnings(self) -> list[str | Warning | InputError]:
        found = diagnosis.warnings(self.model, self.report(), self._fractions)
        return [*found, *self._parts.boundaries.properties.warnings()]

    def _task(self, theta: float, tau: float, when: float, share: float) -> Task:
        parts = self._parts
        energies = functools.partial(self._stored_over_sigma, when)
        rates = parts.mobility.rates(when)
        return Task(
            theta, tau, rates, energies, (0.0, 0.0), (0.0, 0.0), share, share * _MOST_CHANGE
        )

    def _last_change(self) -> float:
        """The largest, in any fraction."""
        _, now, last, *_ = self._fractions.rows.arrays
        return parallel.largest(self.comm, np.abs(now - last))

    def _stored_over_sigma(self, t: float, rows: Ragged) -> np.ndarray | None:
        return self._parts.stored.at(rows, t) / self._sigma if self._parts.stored else None

    def _solve(self, task: Task, t: float) -> None:
        """Set the trial level, which is at the time t."""
        self._trial = self._now  # frees any earlier one
        self._solution: Solution = solve(
            self._laid_out(self._now.rows), self._parts.boundaries, task
        )
        self._sweeps += self._solution.sweeps
        self._fractions.trial = self._solution.rows
        self._trial = self._level(self._solution.rows, t)

    def _laid_out(self, rows: Ragged) -> Layout:
        """Layouts are large, so only the last is kept."""
        if self._layout is None or self._layout.rows is not rows:
            self._layout = None
            self._layout = Layout(self._parts.graph, rows, self._parts.boundaries)
        return self._layout

    def _level(self, rows: Ragged, t: float) -> _Level:
        parts, mesh, ids = self._parts, self.model.discretisation, self._fractions.ids
        squares, owners, counts = survey(rows, mesh.mass, len(ids))
        outputs, bulk = {"phi": squares, "grain": ids.astype(float).take(owners)}, np.zeros(1)
        if parts.stored:
            outputs["stored_energy"] = stored.density(rows, parts.stored.at(rows, t))
            bulk = mesh.mass * outputs["stored_energy"]
        mine = [
            self._sigma * self._laid_out(rows).energy(),
            bulk.sum(),
            abs(bulk).sum(),
            mesh.mass @ squares,
        ]
        (surface, inside, magnitude, integral), (largest,) = parallel.reduce(
            self.comm, mine, [rows.arrays[1].max(initial=0)]
        )
        if not math.isfinite(surface + inside):
            raise RunError("the energy of the grains is not finite")
        sizes, nodes = (self.comm.allreduce(counts) if self.comm.size > 1 else counts).T
        record = {
            "energy": surface + inside,
            "min": 0.0 if len(ids) > 1 else 1.0,
            "max": largest,
            "mean": integral / mesh.measure,
            "fraction": float(sizes.max()) / mesh.measure,
            "vertices": mesh.vertices,
            "grains": int(np.count_nonzero(nodes)),
        }
        rounding = 16 * _EPS * (abs(surface) + magnitude)
        return _Level(rows, record, outputs, surface, rounding, owners, sizes, nodes > 0)

    def _energy_at(self, level: _Level, t: float) -> float:
        """With the stored energy of that time, which is the one that a step has to lower."""
        own, rows = self._parts.stored, level.rows
        if not own or not own.depends_on_time:
            return float(level.record["energy"])
        mine = self._parts.graph.mass @ stored.density(rows, own.at(rows, t))
        return level.surface + parallel.total(self.comm, mine)

    def _pushes(self) -> np.ndarray:
        """The speed of each node's fractions at present, over M σ."""
        layout, tau = self._laid_out(self._now.rows), 1e-3 * self._parts.width**2
        energies = self._stored_over_sigma(self.state.last.t, layout.rows)
        layout.start(0.0, tau, None, energies, (0.0, 0.0))
        layout.sweep(1.0)
        return layout.moves() / tau

    def _sensitivity(self, t: float) -> float:
        """The largest speed of a fraction for each unit of stored energy."""
        parts = self._parts
        mine = parts.mobility.rates(t).max(initial=0) * parts.boundaries.fastest
        return parallel.largest(self.comm, np.array(mine)) / self._sigma / parts.width

    def _unseen(self, t: float, tau: float) -> float:
        """The squares of the change that the midpoint rule misses in the data, by Simpson's."""
        parts, rows, found = self._parts, self._fractions.rows, 0.0
        times = t, t + tau / 2, just_before(t + tau, tau)
        if parts.mobility.depends_on_time:
            start, middle, end = map(parts.mobility.rates, times)
            found += parts.graph.mass @ ((start - 2 * middle + end) * self._pushes()) ** 2
        if parts.stored and parts.stored.depends_on_time:
            start, middle, end = (parts.stored.at(rows, time) for time in times)
            slopes = 4 * rows.arrays[1] * (1 - rows.arrays[1]) * self._sensitivity(times[1])
            found += (
                parts.graph.mass.repeat(rows.counts) @ ((start - 2 * middle + end) * slopes) ** 2
            )
        return float(found) * (tau / 6) ** 2
