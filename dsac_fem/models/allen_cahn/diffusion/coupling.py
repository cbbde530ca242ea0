"""What a stepper asks of the diffusing fields. All is collective."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....initial.values import within_bounds
from ....linalg.settings import Solver
from ....linalg.system import System
from ....runtime import parallel
from ....stepping.bounds import UNBOUNDED
from ....stepping.control.protocol import just_before
from ....stepping.estimate import Share
from ....stepping.levels import Levels
from ....stepping.outlook import Influence
from ....stepping.schemes import Parameters
from ....stepping.seeds import Balance, Seeds, seeds_of
from ....stepping.state import State
from ..constraint import Constraint
from ..gradient import Gradient
from .nodal import NodalFields, Values
from .outlook import FieldInfluences
from .solve import FieldSolve
from .system import CoupledSystem
from .variable import current, field_levels

_EPS = float(np.finfo(float).eps)
_NOTABLE = 0.3, 0.1  # of a field's range: in the second step, which still feels any jump, and later


class Uncoupled:
    """For a model with no fields.

    Attributes:
        energy_rounding: What the fields add to that of the energy.
    """

    energy_rounding = 0.0

    def iterations(self) -> int:
        """Of all its solves so far."""
        return 0

    def show(self, age: int | None) -> None:
        """Give φ's equation the fields at that level, or with None the last predictors."""

    def predict(self, parameters: Parameters, tau: float, t: float, when: float) -> None:
        """Begin a step to t with the data of `when`, and give φ's equation the predictors."""

    def couple(
        self,
        of_phi: System,
        constraint: Constraint,
        parameters: Parameters,
        tolerances: tuple[float, float],
    ) -> float:
        """As `FieldSolve.couple`."""
        return 0.0

    def settle(self) -> None:
        """End the step, for the trial level of φ."""

    def measures(self, age: int, t: float) -> tuple[dict[str, float], float]:
        """The columns of the record for a level, and what the fields add to the energy."""
        return {}, 0.0

    def shares(self, tau: float, degree: int) -> tuple[Share, ...]:
        """For the `Estimate` of the trial level."""
        return ()

    def doubt(self, tau: float) -> str | None:
        """As `Stepper.doubt`."""
        return None

    def speed(self, t: float) -> float:
        """The fastest change with the data at t. A field of a small range is scaled up to φ's."""
        return 0.0

    def influences(self) -> list[tuple[Influence, Any]]:
        """For the `Outlook` of the current level."""
        return []

    def seeds(self) -> list[Seeds]:
        """Of each field that its source amplifies, with the data of the last attempt."""
        return []

    def outputs(self) -> dict[str, np.ndarray]:
        return {}

    def checked(self, edited: Mapping[str, np.ndarray], phi: np.ndarray) -> dict[str, np.ndarray]:
        """The fields that the user has written to, with their fixed values in place."""
        return {}

    def restore(self) -> None:
        """Give the current levels the contents that they had, after φ has moved under them."""


class Coupling(FieldSolve, Uncoupled):
    def __init__(
        self, fields: NodalFields, state: State, gradient: Gradient, settings: Solver
    ) -> None:
        super().__init__(CoupledSystem(fields, state, gradient, settings))
        self._state, self._own = state, field_levels(state.fields)
        self._predictors: list[np.ndarray] = []

    def iterations(self) -> int:
        return self._system.solver.iterations

    def show(self, age: int | None) -> None:
        levels = self._predictors if age is None else self._at(age)
        self._fields.nodal.values |= dict(zip(self._fields.unknowns[1:], levels[1:], strict=True))

    def predict(self, parameters: Parameters, tau: float, t: float, when: float) -> None:
        self._predictors = self._system.predict(parameters, tau, t, when)
        self.show(None)

    def measures(self, age: int, t: float) -> tuple[dict[str, float], float]:
        fields = self._fields
        found = self.contents if age else fields.evaluate(self._at(0), t, "content")
        fields.take_stock(self._own, age, found)
        contents = [found[f"content {k}"] for k in range(1, len(fields.unknowns))]
        work = [np.empty(0)]
        for field, levels, content in zip(fields.fields, self._own, contents, strict=True):
            work += [content * levels[age]] if field.content is None else []
        mine = [sum(part.sum() for part in work), sum(np.abs(part).sum() for part in work)]
        stored, size, *totals = parallel.reduce(self._comm, mine + [c.sum() for c in contents])[0]
        if not math.isfinite(sum(totals)):
            fields.require_valid(found, self._at(age))
        self.energy_rounding, measure = 8 * _EPS * size, fields.nodal.discretisation.measure
        pairs = zip(fields.fields, totals, strict=True)
        return {f"content_{field.name}": total / measure for field, total in pairs}, stored

    def shares(self, tau: float, degree: int) -> tuple[Share, ...]:
        found = []
        for levels, unseen in zip(self._own, self._unseen(tau), strict=True):
            gap, change = self._motion(levels, tau, degree, unseen)
            scale = max(levels.amplitude, change)
            found.append(Share(gap / scale, change / scale))
        return tuple(found)

    def doubt(self, tau: float) -> str | None:
        for k, (field, levels) in enumerate(zip(self._fields.fields, self._own, strict=True), 1):
            decay, growth = self._system.reaction(k)
            if growth * tau > 0.5 or (decay * tau > 2 and self._system.theta < 1):
                time = 1 / max(decay, growth)
                return f"the source of {field.name} acts within a time of {time:.3g}"
            low, high, _ = levels.extents[-1]
            # A field that is still spreading its range may have started from none.
            has_spread = (
                max(high, levels.bounds[1]) - min(low, levels.bounds[0]) > 1.1 * levels.range
            )
            if (past := len(self._state.taus)) and not has_spread:
                miss = min(self._motion(levels, tau, 2)) / levels.range
                if miss > _NOTABLE[past > 1]:
                    return (
                        f"{field.name} departs from its course by {miss:.0%} of its range in a step"
                    )
        return None

    def speed(self, t: float) -> float:
        rates, last = np.abs(self._rates(t)), self._state.last
        with parallel.together(self._comm):
            for own, levels, fixed in zip(rates, self._own, self._fields.dirichlets, strict=True):
                moved = np.abs(fixed.values(t) - levels[0][fixed.nodes])
                own[fixed.nodes] = moved / (last.tau or 1e-100)
                own /= min(levels.range, self._fields.nodal.gap)
        return self._fields.nodal.gap * parallel.largest(self._comm, rates)

    def influences(self) -> list[tuple[Influence, Any]]:
        return self._influences.weighted(self._state.fields, self._state.last.t)

    def seeds(self) -> list[Seeds]:
        fields, system, found = self._fields, self._system, []
        amplified = [k for k in system.own if system.reaction(k)[1] > 0]
        terms = fields.evaluate(self._at(0), system.when) if amplified else {}
        for k in amplified:
            is_free = fields.is_off_walls[k].copy()
            is_free[fields.dirichlets[k - 1].nodes] = False
            inertia, push, slope = f"content {k} {k}", f"supply {k}", f"supply {k} {k}"
            parts = system.own[k][0], terms[inertia], terms[push], terms[slope]
            balance = Balance(*parts, functools.partial(system.fluxes.conducted, k), is_free)
            found.append(seeds_of(balance, system.own[k].amplitude, self._comm))
        return found

    @functools.cached_property
    def _influences(self) -> FieldInfluences:
        return FieldInfluences(self._fields)

    def outputs(self) -> dict[str, np.ndarray]:
        return {f.name: levels[0] for f, levels in zip(self._fields.fields, self._own, strict=True)}

    def checked(self, edited: Mapping[str, np.ndarray], phi: np.ndarray) -> dict[str, np.ndarray]:
        fields, t, found = self._fields, self._state.last.t, {}
        discretisation = fields.nodal.discretisation
        for field, fixed in zip(fields.fields, fields.dirichlets, strict=True):
            if (name := field.name) in edited:
                found[name] = within_bounds(edited[name], UNBOUNDED, discretisation, name)
                fixed.impose(found[name], t)
        levels = [phi, *(self.outputs() | found).values()]
        fields.require_valid(fields.evaluate(levels, t, "content"), levels)
        return found

    def restore(self) -> None:
        restore(self._fields, self._state)

    def _motion(self, levels: Levels, tau: float, degree: int, unseen: Any = 0.0) -> list[float]:
        """The gap of the trial level, and its change."""
        levels.extrapolate(tau, self._state.taus[:degree], past := np.empty(len(levels[0])))
        change = levels[-1] - levels[0]
        mine = (np.abs(change - past) + unseen).max(initial=0), np.abs(change).max(initial=0)
        return parallel.reduce(self._comm, maxima=mine)[1]

    def _unseen(self, tau: float) -> np.ndarray:
        """What the midpoint rule misses of the data and the sources, by Simpson's.

        The levels cannot show a switch that comes after the middle of the step.
        """
        fields, system, t = self._fields, self._system, self._state.last.t
        end = just_before(t + tau, tau)
        found = np.zeros((len(self._own), len(fields.mass)))
        if system.is_backward:  # the step takes them at its end
            return found
        if fields.depends_on_time:
            rates = [*map(self._rates, (t, t + tau / 2, end))]
            found += tau / 6 * np.abs(rates[0] - 2 * rates[1] + rates[2])
        if fields.reacting:
            middle = [(u[0] + u[-1]) / 2 for u in system.levels]
            states = self._at(0), middle, self._at(-1)
            start, mid, last = (fields.evaluate(own, end, "supply") for own in states)
            for k in system.own:
                if (name := f"supply {k}") in mid:
                    damping = np.abs(mid.get(f"supply {k} {k}", 0)) / 2
                    inertia = system.terms[f"content {k} {k}"] / tau + damping
                    found[k - 1] += np.abs(start[name] - 2 * mid[name] + last[name]) / 6 / inertia
                    found[k - 1, fields.dirichlets[k - 1].nodes] = 0
        return np.nan_to_num(found, posinf=0)

    def _at(self, age: int) -> list[np.ndarray]:
        return [levels[age] for levels in self._system.levels]

    def _rates(self, t: float) -> np.ndarray:
        """Of each current level while φ stands still. A fixed value has none."""
        fluxes = self._system.fluxes
        found: Values = self._fields.evaluate(self._at(0), t)
        fluxes.conduct(found, self._at(0), t)
        rates = np.empty((len(self._own), len(self._fields.mass)))
        for k, levels in self._system.own.items():
            gain = found.get(f"supply {k}", 0) - fluxes.outflow(k, levels)
            rates[k - 1] = gain / found[f"content {k} {k}"]
            rates[k - 1, self._fields.dirichlets[k - 1].nodes] = 0
        return rates


def restore(fields: NodalFields, state: State) -> None:
    """Move the fields, with their past, to the contents that they hold and to the fixed values."""
    own, t = field_levels(state.fields), state.last.t
    contents, levels_now = [levels.contents[0] for levels in own], current(state.fields)
    if not fields.has_even_contents:  # a mean of two materials' contents would fit neither
        found_now = fields.evaluate(levels_now, t, "content")
        for k, wanted in enumerate(contents.copy(), 1):
            amounts, slopes = found_now[f"content {k}"], found_now[f"content {k} {k}"]
            mine = (fields.mass * wanted - amounts).sum(), slopes.sum()
            miss, capacity = parallel.reduce(fields.comm, mine)[0]
            contents[k - 1] = (amounts + miss / capacity * slopes) / fields.mass
    found = fields.levels_for(contents, levels_now, t)
    for levels, values, fixed in zip(own, found, fields.dirichlets, strict=True):
        fixed.impose(values, t)
        levels.shift_to(values)
