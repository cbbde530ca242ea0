"""The fields' part of one step. All is collective.

Latent heat is as stiff as the reaction, so φ and the fields are first solved together, linearised
at their predictors. The safeguards may then move φ, and a content need not be linear, so the fields
are afterwards settled on the final φ.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....linalg.coupled import CoupledSolver
from ....linalg.settings import Solver
from ....linalg.system import LOOSEST, SolveError, System
from ....runtime import parallel
from ....stepping import guess
from ....stepping.levels import Levels
from ....stepping.schemes import Parameters
from ....stepping.state import State
from ..constraint import Constraint
from ..gradient import Gradient
from ..nodal import levels_of
from . import terms
from .fluxes import Fluxes
from .nodal import Invalid, NodalFields, Values
from .variable import field_levels

_EPS = float(np.finfo(float).eps)
# A residual counts as the change of its field that it stands for without diffusion. That bounds the
# error, but for steps so long that it would be below rounding.
_LEAST_WEIGHT = 1e-4  # of the diagonal of the diffusion
_NEGATIVE = 1e-3  # of the largest conductivity: so much below zero is taken for zero
_MOST_GROWTH = 10.0  # of an amplitude in a step, before the residual is measured against the new
_NEWTON_STEPS, _BALANCES = 60, 4


class FieldSolve:
    """
    Attributes:
        levels: Of all unknowns.
        contents: The terms of the contents at the trial level, once it is settled.
    """

    _units: np.ndarray  # the amplitude of each unknown
    _holds: float  # how many entries are given

    def __init__(
        self, fields: NodalFields, state: State, gradient: Gradient, solver: Solver
    ) -> None:
        self._fields, self._state, self._gradient, self.comm = fields, state, gradient, fields.comm
        self._own, self._size = field_levels(state.fields), len(fields.mass)
        self.levels: list[Levels] = [levels_of(state.fields), *self._own]
        self._numbers = range(1, len(self.levels))
        self.fluxes = fluxes = Fluxes(fields)
        matrices = {(0, 0): gradient.varying} | {(k, k): m for k, m in fluxes.conduction.items()}
        matrices |= {(k, 0): matrix for k, matrix in fluxes.trapping.items()}
        self._matrices = matrices
        pattern = fields.nodal.pattern
        self.solver = CoupledSolver(pattern, matrices, solver, state.coupled_policy, state.solves)
        self._delta, self._rhs = np.zeros((2, *self.solver.scales.shape))
        self.contents: Values = {}

    def predict(self, parameters: Parameters, tau: float, t: float) -> list[np.ndarray]:
        """Evaluate the terms for a step to the time t. Returns the predictors."""
        fields, lead = self._fields, parameters.lead
        self._theta, self._tau, self._t = parameters.theta, tau, t
        ahead = [u[0] if lead is None else u[0] + lead * (u[0] - u[1]) for u in self.levels]
        hats = [ahead[0].clip(*fields.nodal.equation.bounds), *ahead[1:]]
        self._terms = fields.evaluate(hats, t - (1 - parameters.theta) * tau)
        fields.require_valid(self._terms, hats, _NEGATIVE)
        self._lags = [u[0] - hat for u, hat in zip(self.levels, hats, strict=True)]
        for k in self._numbers if parameters.is_safe else ():
            if (name := f"supply {k} {k}") in self._terms:  # growth is taken explicitly
                np.minimum(self._terms[name], 0, out=self._terms[name])
        self.fluxes.conduct(self._terms)
        self.fluxes.trap(self._terms, ahead[0])
        return hats

    def couple(
        self,
        system: System,
        constraint: Constraint,
        parameters: Parameters,
        rtol: float,
        share: float,
    ) -> float:
        """Solve with φ's system, and leave the fields' force in that. Returns the change of λ.

        `share` is the error that may be left, over the amplitude of each unknown.
        """
        solver, size, delta = self.solver, self._size, self._delta
        self._load(system)
        rhs = solver.scales * self._rhs
        residual, scaled = rhs - solver.times(delta), delta / self._units[:, None]
        held = solver.times(np.where(solver.scales == 0, delta, 0)) if self._holds else 0
        sums = [*(np.vdot(a, a) for a in (rhs - held, residual, scaled)), len(self._units) * size]
        (pushed, left, moved, count), (largest,) = parallel.reduce(
            self.comm, sums, [np.abs(scaled).max(initial=0)]
        )
        if not math.isfinite(pushed + left):
            raise Invalid("the equation of phi or of a field is not finite")
        loose = min(share / largest, LOOSEST) if largest else 0.0
        tight = rtol * math.sqrt(min(pushed, count)) + self._noise()
        self._allowed = max(loose * math.sqrt(moved), tight)
        if left > tight**2:  # a guess that passed unimproved would feed its error to the next
            delta += solver.solve(residual, max(min(self._allowed, math.sqrt(left) / 2), tight))
        system.x[:] = delta[0, :size]

        def respond(push: np.ndarray) -> np.ndarray:
            residual[:] = 0
            residual[0, :size] = solver.scales[0, :size] * push
            self._response = solver.solve(
                residual, max(loose, rtol) * self._norm(residual) + 1e-300
            )
            return self._response[0, :size]

        if shift := constraint.balance(system, parameters, respond):
            delta += shift * self._response
        forces = (solver.diagonals[0, j, :size] * delta[j, :size] for j in self._numbers)
        push = terms.rhs(self._terms, 0, self._lags) - sum(forces)
        push[system.prescribed] = 0
        system.rhs[:] += push
        return shift

    def settle(self) -> None:
        """Fill the fields' trial levels, for that of φ."""
        solver, delta, size = self.solver, self._delta, self._size
        delta[0, :size] = self.levels[0][-1] - self.levels[0][0]
        solver.scales[0] = 0
        change, before = np.where(solver.scales == 0, 0, delta), math.inf
        for _ in range(_NEWTON_STEPS):
            residual = self._residual()
            norm = self._norm(residual)
            if norm <= 2 * self._allowed or norm <= self._rounding_of(delta):
                delta += residual * self._units[:, None]  # the content follows from the fluxes
                self._balance()
                return
            if norm < before:
                self._fields.require_valid(self.contents, [u[-1] for u in self.levels])
                solver.factorise()
                change, before = solver.solve(residual, max(self._allowed, 1e-6 * norm)), norm
                delta += change
            else:
                delta -= (change := change / 2)
        self._fields.require_valid(self.contents, [u[-1] for u in self.levels])
        raise SolveError("no values of the fields fit their contents; take shorter steps")

    def _load(self, system: System) -> None:
        """The matrix, the right-hand side and the guess."""
        solver, size, theta, found = self.solver, self._size, self._theta, self._terms
        span = self._fields.nodal.equation.span
        self._units = np.array([span / 2, *(levels.amplitude for levels in self._own)])
        for (k, j), matrix in self._matrices.items():
            factor: float = system.weight if k == 0 else theta if j else 1 / self._tau
            solver.weights[k, j] = factor * matrix.scale
        for k, j in itertools.product(range(len(self.levels)), repeat=2):
            self._set_block(
                k, j, terms.block(found, k, j, theta, self._tau) if k or j else system.diagonal
            )
        self._rhs[0, :size] = system.rhs + terms.rhs(found, 0, self._lags)
        self._delta[0, :size] = system.x
        solver.scales[0, :size] = 1 / (self._units[0] * solver.diagonals[0, 0, :size])
        solver.scales[0, system.prescribed] = 0
        with parallel.together(self.comm):
            self._fixed = [dirichlet.values(self._t) for dirichlet in self._fields.dirichlets]
        self._supplies, self._mobile = dict[int, Any](), dict[int, np.ndarray]()
        for k, levels, dirichlet in zip(
            self._numbers, self._own, self._fields.dirichlets, strict=True
        ):
            self._supplies[k] = terms.rhs(found, k, self._lags)
            outflow = self.fluxes.outflow(k, levels[0], sum(levels.extents[0][:2]) / 2)
            self._rhs[k, :size] = self._supplies[k] - outflow
            stiff = theta * self.fluxes.conduction[k].diagonal
            growth: Any = found.get(f"supply {k} {k}", 0)
            own = found[f"content {k} {k}"] / self._tau + theta * abs(growth)
            self._mobile[k] = stiff / (stiff + own) + 1e-9
            solver.scales[k, :size] = 1 / (self._units[k] * (own + _LEAST_WEIGHT * stiff))
            solver.scales[k, dirichlet.nodes] = 0
            guess.fill(self._state, levels, self._tau, self._delta[k, :size])
            self._delta[k, dirichlet.nodes] = self._fixed[k - 1] - levels[0][dirichlet.nodes]
        holds = len(system.prescribed) + sum(map(len, self._fixed))
        bad = (solver.scales[0] < 0).any()
        self._holds, bad = parallel.reduce(self.comm, [holds, bad])[0]
        if bad:
            raise SolveError("the matrix has a negative diagonal")
        solver.factorise()
        # A field that has been uniform so far has no amplitude but what this step gives it.
        changes = np.abs(solver.approximate(solver.scales * self._rhs))
        changes = (
            np.where(solver.scales == 0, np.abs(self._delta), changes) if self._holds else changes
        )
        growth = parallel.reduce(self.comm, maxima=[*changes.max(axis=1, initial=0) / self._units])[
            1
        ]
        if max(growth[1:]) > _MOST_GROWTH:
            factors = np.maximum([1, *growth[1:]], 1)
            self._units *= factors
            solver.scales /= factors[:, None]
            solver.factorise()

    def _set_block(self, k: int, j: int, local: np.ndarray | float) -> None:
        out = self.solver.diagonals[k, j, : self._size]
        if (k, j) in self._matrices:
            np.multiply(self._matrices[k, j].unit_diagonal, self.solver.weights[k, j], out=out)
            out += local
        else:
            out[:] = local

    def _noise(self) -> float:
        """The norm of a scaled residual that is all rounding."""
        solver, size = self.solver, self._size
        bounds = self._fields.nodal.equation.bounds
        squares = size * (max(map(abs, bounds)) / self._units[0]) ** 2
        for k, levels in zip(self._numbers, self._own, strict=True):
            low, high, _ = levels.extents[0]
            sizes = np.abs(levels.contents[0]) * self._fields.mass / self._tau
            sizes += np.abs(self._supplies[k]) + (high - low) * self.fluxes.conduction[k].diagonal
            sizes = sizes * solver.scales[k, :size] + max(-low, high) / self._units[k]
            squares += sizes @ sizes
        return 4 * _EPS * math.sqrt(parallel.total(self.comm, squares))

    def _rounding_of(self, delta: np.ndarray) -> float:
        """That of its product with the matrix, as the norm of a scaled residual."""
        sizes = np.einsum("kjn,jn->kn", np.abs(self.solver.diagonals), np.abs(delta))
        return 16 * _EPS * self._norm(self.solver.scales * sizes)

    def _norm(self, values: np.ndarray) -> float:
        return math.sqrt(parallel.total(self.comm, np.vdot(values, values)))

    def _fill(self) -> None:
        """The trial levels, and their contents."""
        for k, levels, dirichlet in zip(
            self._numbers, self._own, self._fields.dirichlets, strict=True
        ):
            np.add(levels[0], self._delta[k, : self._size], out=levels[-1])
            levels[-1][dirichlet.nodes] = self._fixed[k - 1]
        self.contents = self._fields.evaluate([u[-1] for u in self.levels], self._t, "content")

    def _gain(self, k: int) -> np.ndarray:
        """Of the content at each node, for each time."""
        old = self._own[k - 1].contents[0] * self._fields.mass
        return (self.contents[f"content {k}"] - old) / self._tau

    def _residual(self) -> np.ndarray:
        """That of the fields' equations with their true contents, whose slopes the matrix gets."""
        self._fill()
        size, found, rhs = self._size, self._terms | self.contents, self._rhs.copy()
        with np.errstate(all="ignore"):
            for k in self._numbers:
                rhs[k, :size] -= self._gain(k)
                for j in range(len(self.levels)):
                    if (name := f"content {k} {j}") in found:
                        self._set_block(k, j, terms.block(found, k, j, self._theta, self._tau))
                        rhs[k, :size] += found[name] * self._delta[j, :size] / self._tau
            return self.solver.scales * rhs - self.solver.times(self._delta)

    def _balance(self) -> None:
        """Shift each field where it diffuses, so that its total gains exactly what is supplied.

        With a fixed value, what enters is not known beforehand.
        """
        numbers = [k for k in self._numbers if not self._fields.fields[k - 1].fixed_values]
        for attempt in range(_BALANCES + 1):
            self._fill()
            if not numbers or attempt == _BALANCES:
                return
            misses, sizes = np.reshape(self._totals(numbers), (2, -1))
            if not (np.abs(misses) > _EPS / 2 * sizes).any():
                return
            found, theta, tau = self._terms | self.contents, self._theta, self._tau
            pairs = itertools.product(numbers, repeat=2)
            slopes = [
                np.sum(terms.block(found, k, j, theta, tau) * self._mobile[j]) for k, j in pairs
            ]
            matrix = np.reshape(parallel.reduce(self.comm, slopes)[0], (len(numbers), -1))
            try:
                shifts = np.linalg.solve(matrix, misses)
            except np.linalg.LinAlgError:
                raise SolveError("the contents cannot be kept; take shorter steps") from None
            for k, shift in zip(numbers, shifts, strict=True):
                self._delta[k, : self._size] += shift * self._mobile[k]

    def _totals(self, numbers: Sequence[int]) -> list[float]:
        """What is supplied and not gained, and then the sizes of the terms of that."""
        misses, sizes = [], []
        for k in numbers:
            supplied = self._supplies[k]
            for j in range(len(self.levels)):
                if (name := f"supply {k} {j}") in self._terms:
                    supplied = (
                        supplied + self._theta * self._terms[name] * self._delta[j, : self._size]
                    )
            misses.append(np.sum(supplied - self._gain(k)))
            sizes.append(np.abs(self.contents[f"content {k}"]).sum() / self._tau)
        return parallel.reduce(self.comm, misses + sizes)[0]
