"""The linear system of φ and the fields in one step. All is collective."""

import itertools
import math
from typing import Any

import numpy as np

from ....linalg.coupled import CoupledSolver
from ....linalg.settings import Solver
from ....linalg.system import SolveError, System
from ....runtime import parallel
from ....stepping import guess
from ....stepping.levels import Levels
from ....stepping.schemes import Parameters
from ....stepping.state import State
from ..gradient import Gradient
from ..nodal import levels_of
from . import terms
from .fluxes import Fluxes
from .nodal import Invalid, NodalFields, Values
from .variable import field_levels

_EPS = float(np.finfo(float).eps)
# A residual counts as the change of its field that it stands for without diffusion. That bounds the
# error, but for steps so long that it could not be reached.
_LEAST_WEIGHT = 1e-4  # of the diagonal of the diffusion
_NEGATIVE = 1e-3  # of the largest conductivity: so much below zero is taken for zero
_MOST_GROWTH = 10.0  # of an amplitude in a step, before the residual is measured against the new


class CoupledSystem:
    """`predict` and `load` set it up for a step. What is held for each field is under its number.

    Attributes:
        levels: Of all unknowns.
        terms: At the predictors.
        lags: The current levels less the predictors.
        delta, rhs: The changes, which start as a guess, and the right-hand side. As in the solver,
            their rows are longer than `size`.
        offsets: What the contents gain, for each time, beyond their slopes times `delta`.
        tau: What a change is divided by, to give a rate. With BDF2 that is not the step's length.
        units: The amplitude of each unknown.
        fixed: The fixed values at the end of the step.
        supplies: The part of the right-hand side that sources and fluxes give.
        owed: What adds up to the gain of a closed field's total, for each time, beside reactions.
        is_backward: Whether the step is one of `backward_differences`.
        is_stiff: At each node, whether diffusion is too fast for the residual to bound the error.
        holds: Whether any entry of `delta` is given.
    """

    def __init__(
        self, fields: NodalFields, state: State, gradient: Gradient, settings: Solver
    ) -> None:
        self.fields, self.state, self.comm = fields, state, fields.comm
        self.own, self.size = dict(enumerate(field_levels(state.fields), 1)), len(fields.mass)
        self.levels: list[Levels] = [levels_of(state.fields), *self.own.values()]
        self.fluxes = fluxes = Fluxes(fields)
        self._matrices = {(k, k): matrix for k, matrix in fluxes.conduction.items()}
        self._matrices |= {(k, 0): matrix for k, matrix in fluxes.trapping.items()}
        self._matrices[0, 0] = gradient.varying
        self.solver = CoupledSolver(
            fields.nodal.pattern, self._matrices, settings, state.coupled_policy, state.solves
        )
        self.delta, self.rhs = np.zeros((2, *self.solver.scales.shape))
        self.units, self.holds = np.ones(len(self.levels)), False
        self.fixed, self.is_stiff = dict[int, Any](), dict[int, Any]()
        self.offsets = np.zeros_like(self.rhs)

    def predict(
        self, parameters: Parameters, tau: float, t: float, when: float
    ) -> list[np.ndarray]:
        """Evaluate the terms at `when`, for a step to the time t. Returns the predictors."""
        fields, lead = self.fields, parameters.lead
        self.theta, self.t, self.is_backward = parameters.theta, t, parameters.carried is not None
        self.tau = 1 / parameters.a if self.is_backward else tau
        ahead = [u[0] if lead is None else u[0] + lead * (u[0] - u[1]) for u in self.levels]
        hats = [ahead[0].clip(*fields.nodal.bounds), *ahead[1:]]
        self.terms, self.when = fields.evaluate(hats, when), when
        fields.require_valid(self.terms, hats, _NEGATIVE)
        self.lags = [u[0] - hat for u, hat in zip(self.levels, hats, strict=True)]
        for k, field in enumerate(fields.fields, 1):
            if (growth := self.reaction(k)[1]) * parameters.theta * tau >= 1:
                raise Invalid(
                    f"{field.key}.source: makes {field.name} grow e-fold in a time of "
                    f"{1 / growth:.3g}, which a step of {tau:.3g} cannot follow; give a tolerance"
                )
        self.fluxes.conduct(self.terms, hats, when)
        self.fluxes.trap(self.terms, ahead[0])
        self.offsets[:], self._momenta = 0, dict[int, np.ndarray]()
        self.supplies = {k: terms.rhs(self.terms, k, self.lags) for k in self.own}
        self.owed = self.supplies.copy()
        if parameters.carried is not None:
            self._carry_on(parameters.carried, hats, tau)
        elif fields.has_timed_contents:
            start, end = (fields.evaluate(hats, at, "content") for at in (self.state.last.t, t))
            for k in self.own:
                self.offsets[k, : self.size] = (end[f"content {k}"] - start[f"content {k}"]) / tau
        return hats

    def load(self, of_phi: System) -> None:
        """With φ's own system, in which the fields are at their predictors."""
        solver, size = self.solver, self.size
        self.units[:] = (
            self.fields.nodal.equation.span / 2,
            *(u.amplitude for u in self.own.values()),
        )
        for (k, j), matrix in self._matrices.items():
            factor = of_phi.weight if k == 0 else self.theta if j else 1 / self.tau
            solver.weights[k, j] = factor * matrix.scale
        self._set_block(0, 0, of_phi.diagonal)
        for k, j in [*itertools.product(range(len(self.levels)), repeat=2)][1:]:
            self.set_block(k, j, self.terms)
        self.rhs[0, :size] = of_phi.rhs + terms.rhs(self.terms, 0, self.lags)
        self.delta[0, :size] = of_phi.x
        solver.scales[0, :size] = 1 / (self.units[0] * solver.diagonals[0, 0, :size])
        solver.scales[0, of_phi.prescribed] = 0
        with parallel.together(self.comm):
            self.fixed = {k: own.values(self.t) for k, own in enumerate(self.fields.dirichlets, 1)}
        for k in self.own:
            self._load_field(k)
        mine = (
            len(of_phi.prescribed) + sum(map(len, self.fixed.values())),
            bool(solver.scales.min(initial=0) < 0),
        )
        self.holds, is_negative = map(bool, parallel.reduce(self.comm, mine)[0])
        if is_negative:
            raise SolveError("the matrix has a negative diagonal")
        solver.factorise()
        self._allow_for_growth()

    def reaction(self, k: int) -> tuple[float, float]:
        """The fastest rates at which a field's source makes it decay and grow."""
        if (slopes := self.terms.get(f"supply {k} {k}")) is None:
            return 0.0, 0.0
        rates = (slopes / self.terms[f"content {k} {k}"])[self.fields.is_off_walls[k]]
        mine = [part.max(initial=0) for part in (-rates, rates)]
        decay, growth = parallel.reduce(self.comm, maxima=mine)[1]
        return decay, growth

    def set_block(self, k: int, j: int, found: Values) -> None:
        self._set_block(k, j, terms.block(found, k, j, self.theta, self.tau))

    def noise(self) -> float:
        """The norm of a scaled residual that is all rounding of the levels."""
        bounds = self.fields.nodal.bounds
        squares = self.size * (max(map(abs, bounds)) / self.units[0]) ** 2
        for k, levels in self.own.items():
            low, high, _ = levels.extents[0]
            sizes = np.abs(levels.contents[0]) * self.fields.mass / self.tau
            sizes += np.abs(self.supplies[k]) + (high - low) * self.fluxes.conduction[k].diagonal
            sizes = sizes * self.solver.scales[k, : self.size] + max(-low, high) / self.units[k]
            squares += sizes @ sizes
        return 4 * _EPS * math.sqrt(parallel.total(self.comm, squares))

    def rounding(self) -> float:
        """The same for the product of the matrix and `delta`."""
        sizes = np.einsum("kjn,jn->kn", np.abs(self.solver.diagonals), np.abs(self.delta))
        return 16 * _EPS * self.norm(self.solver.scales * sizes)

    def norm(self, values: np.ndarray) -> float:
        return math.sqrt(parallel.total(self.comm, np.vdot(values, values)))

    def _carry_on(self, share: float, hats: list[np.ndarray], tau: float) -> None:
        """Set up `backward_differences`, which carry on with that share of the last step's gain."""
        fields, state, found = self.fields, self.state, self.terms
        older = [levels[1] for levels in self.levels]
        before = fields.evaluate(older, state.last.t - state.taus[0], "content")
        midway = fields.evaluate(hats, self.t - tau / 2, "supply")
        for k, levels in self.own.items():
            now = levels.contents[0] * fields.mass
            slopes = (found.get(f"content {k} {j}", 0) * lag for j, lag in enumerate(self.lags))
            self.offsets[k, : self.size] = (found[f"content {k}"] + sum(slopes) - now) / self.tau
            gained = now - before[f"content {k}"]
            if matrix := self.fluxes.trapping.get(k):
                gained += matrix.scale * matrix.times(self.levels[0][0] - older[0])
            self._momenta[k] = share * gained / self.tau
            if k in fields.reacting:
                self.owed[k] = self.supplies[k] + self._momenta[k]
            elif share:  # so that the total does not depend on the steps before
                self.owed[k] = midway.get(f"supply {k}", 0.0) * tau / self.tau

    def _load_field(self, k: int) -> None:
        levels, size, nodes = self.own[k], self.size, self.fields.dirichlets[k - 1].nodes
        self.rhs[k, :size] = self.supplies[k] - self.fluxes.outflow(k, levels)
        self.rhs[k, :size] += self._momenta.get(k, 0)
        stiff = self.theta * self.fluxes.conduction[k].diagonal
        growth: Any = self.terms.get(f"supply {k} {k}", 0)
        local = self.terms[f"content {k} {k}"] / self.tau + self.theta * abs(growth)
        self.is_stiff[k] = _LEAST_WEIGHT * stiff > local
        self.solver.scales[k, :size] = 1 / (self.units[k] * (local + _LEAST_WEIGHT * stiff))
        self.solver.scales[k, nodes] = 0
        guess.fill(self.state, levels, self.tau, self.delta[k, :size])
        self.delta[k, nodes] = self.fixed[k] - levels[0][nodes]

    def _allow_for_growth(self) -> None:
        """A field that has been uniform so far has no amplitude but what this step gives it."""
        solver = self.solver
        changes = solver.approximate(solver.scales * (self.rhs - self.offsets))
        if self.holds:
            changes = np.where(solver.scales == 0, self.delta, changes)
        mine = np.abs(changes[1:]).max(axis=1, initial=0) / self.units[1:]
        growth = np.maximum(parallel.reduce(self.comm, maxima=[*mine])[1], 1)
        if growth.max() > _MOST_GROWTH:
            self.units[1:] *= growth
            solver.scales[1:] /= growth[:, None]
            solver.factorise()

    def _set_block(self, k: int, j: int, local: np.ndarray | float) -> None:
        out = self.solver.diagonals[k, j, : self.size]
        if (k, j) in self._matrices:
            np.multiply(self._matrices[k, j].unit_diagonal, self.solver.weights[k, j], out=out)
            out += local
        else:
            out[:] = local
