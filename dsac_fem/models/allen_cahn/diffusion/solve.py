"""The fields' part of one step. All is collective.

Latent heat is as stiff as the reaction, so φ and the fields are first solved together, linearised
at their predictors. The safeguards may then move φ, and a content need not be linear, so the fields
are afterwards settled on the final φ.
"""

import itertools
import math
from typing import Any

import numpy as np

from ....linalg.system import LOOSEST, SolveError, System
from ....runtime import parallel
from ....stepping.schemes import Parameters
from ..constraint import Constraint
from . import terms
from .nodal import Invalid, Values
from .system import CoupledSystem

_EPS = float(np.finfo(float).eps)
_FOR_SEEDS = 1e-3  # of the residual of the guess
_NEWTON_STEPS, _BALANCES = 60, 4
# Of the error that a solve for φ alone may leave. With more, its noise would shorten the steps.
_CLOSER = 1 / 3


class FieldSolve:
    """
    Attributes:
        contents: The terms of the contents at the trial level, once it is settled.
    """

    def __init__(self, system: CoupledSystem) -> None:
        self._system, self._fields, self._comm = system, system.fields, system.comm
        self._allowed = 0.0  # of the norm of a scaled residual, in the step in hand
        self.contents: Values = {}

    def couple(
        self,
        of_phi: System,
        constraint: Constraint,
        parameters: Parameters,
        tolerances: tuple[float, float],
    ) -> float:
        """Solve with φ's system, and leave the fields' force in that. Returns the change of λ.

        The tolerances are the solver's relative one, and the `share` of a `Leeway`.
        """
        system, solver, size = self._system, self._system.solver, self._system.size
        system.load(of_phi)
        rtol = self._solve(*tolerances)
        of_phi.x[:] = system.delta[0, :size]
        response = np.zeros_like(system.delta)

        def respond(push: np.ndarray) -> np.ndarray:
            response[0, :size] = solver.scales[0, :size] * push
            response[:] = solver.solve(response, rtol * system.norm(response) + 1e-300)
            return response[0, :size]

        if shift := constraint.balance(of_phi, parameters, respond):
            system.delta += shift * response
        forces = (solver.diagonals[0, k, :size] * system.delta[k, :size] for k in system.own)
        push = terms.rhs(system.terms, 0, system.lags) - sum(forces)
        push[of_phi.prescribed] = 0
        of_phi.rhs[:] += push
        return shift

    def settle(self) -> None:
        """Fill the fields' trial levels, for that of φ, by Newton's method."""
        system, solver, delta = self._system, self._system.solver, self._system.delta
        delta[0, : system.size] = system.levels[0][-1] - system.levels[0][0]
        solver.scales[0] = 0
        change, before = np.where(solver.scales == 0, 0, delta), math.inf
        for _ in range(_NEWTON_STEPS):
            norm = system.norm(residual := self._residual())
            if norm <= 2 * self._allowed or norm <= system.rounding():
                delta += residual * system.units[:, None]  # the content follows from the fluxes
                self._balance()
                return
            if norm < before:
                self._require_valid()
                solver.factorise()
                change, before = solver.solve(residual, max(self._allowed, 1e-6 * norm)), norm
                delta += change
            else:
                delta -= (change := change / 2)
        self._require_valid()
        raise SolveError("no values of the fields fit their contents; take shorter steps")

    def _solve(self, rtol: float, share: float) -> float:
        """Improve the guess. Returns the relative tolerance for more solves in this step."""
        system, solver, delta = self._system, self._system.solver, self._system.delta
        rhs = solver.scales * (system.rhs - system.offsets)
        residual, scaled = rhs - solver.times(delta), delta / system.units[:, None]
        if system.holds:
            rhs -= solver.times(np.where(solver.scales == 0, delta, 0))
        sums = [*(np.vdot(a, a) for a in (rhs, residual, scaled)), len(delta) * system.size]
        (pushed, left, moved, count), (largest,) = parallel.reduce(
            self._comm, sums, [np.abs(scaled).max(initial=0)]
        )
        if not math.isfinite(pushed + left):
            raise Invalid("the equation of phi or of a field is not finite")
        loose = min(_CLOSER * share / largest, LOOSEST) if largest else 0.0
        tight = rtol * math.sqrt(min(pushed, count)) + system.noise()
        self._allowed = max(loose * math.sqrt(moved), tight)
        if system.state.has_seeds and left:  # they may lie far below the rounding of the rest
            delta += solver.solve(residual, min(self._allowed, _FOR_SEEDS * math.sqrt(left)))
        elif left > tight**2:  # a guess that passed unimproved would feed its error to the next
            delta += solver.solve(residual, max(min(self._allowed, math.sqrt(left) / 2), tight))
        return max(loose, rtol)

    def _fill(self) -> None:
        """The trial levels, and their contents."""
        system = self._system
        for k, levels in system.own.items():
            np.add(levels[0], system.delta[k, : system.size], out=levels[-1])
            levels[-1][self._fields.dirichlets[k - 1].nodes] = system.fixed[k]
        self.contents = self._fields.evaluate([u[-1] for u in system.levels], system.t, "content")

    def _require_valid(self) -> None:
        self._fields.require_valid(self.contents, [u[-1] for u in self._system.levels])

    def _gain(self, k: int) -> np.ndarray:
        """Of the content at each node, for each time."""
        old = self._system.own[k].contents[0] * self._fields.mass
        return (self.contents[f"content {k}"] - old) / self._system.tau

    def _residual(self) -> np.ndarray:
        """That of the fields' equations with their true contents, whose slopes the matrix gets."""
        self._fill()
        system, size = self._system, self._system.size
        found, rhs = system.terms | self.contents, system.rhs.copy()
        with np.errstate(all="ignore"):
            for k in system.own:
                rhs[k, :size] -= self._gain(k)
                for j in range(len(system.levels)):
                    if (name := f"content {k} {j}") in found:
                        system.set_block(k, j, found)
                        rhs[k, :size] += found[name] * system.delta[j, :size] / system.tau
            return system.solver.scales * rhs - system.solver.times(system.delta)

    def _balance(self) -> None:
        """Shift each field, so that its total gains exactly what is supplied.

        With a fixed value, what enters is not known beforehand.
        """
        system = self._system
        numbers = [k for k in system.own if not self._fields.fields[k - 1].fixed_values]
        for attempt in range(_BALANCES + 1):
            self._fill()
            mine = [part for k in numbers for part in self._miss(k, attempt == _BALANCES)]
            misses, roundings = np.reshape(parallel.reduce(self._comm, mine)[0], (-1, 2)).T
            if (np.abs(misses) <= roundings + 1e-280).all():
                return
            found = system.terms | self.contents
            shapes = {k: self._shape(k) for k in numbers}
            slopes = [
                np.sum(terms.block(found, k, j, system.theta, system.tau) * shapes[j])
                for k, j in itertools.product(numbers, repeat=2)
            ]
            matrix = np.reshape(parallel.reduce(self._comm, slopes)[0], (len(numbers), -1))
            if not np.isfinite(misses).all() or not np.linalg.slogdet(matrix)[0]:
                break
            for k, shift in zip(numbers, np.linalg.solve(matrix, misses), strict=True):
                system.delta[k, : system.size] += shift * shapes[k]
        raise SolveError("the contents cannot be kept; take shorter steps")

    def _shape(self, k: int) -> np.ndarray:
        """Of a shift. What is at rest must stay so, as a source may amplify the least seed."""
        change = np.abs(self._system.delta[k, : self._system.size])
        largest = parallel.largest(self._comm, change)
        return np.where(self._system.is_stiff[k], 1, change / largest) if largest else change + 1

    def _miss(self, k: int, is_final: bool) -> tuple[float, float]:
        """This rank's share of what is supplied and not gained, and of what is too little to mend.

        In the end, that is all that rounding can account for.
        """
        system, parts = self._system, list[Any]([self._system.owed[k]])
        for j in range(len(system.levels)):
            if (name := f"supply {k} {j}") in system.terms:
                parts.append(system.theta * system.terms[name] * system.delta[j, : system.size])
        miss = np.sum(sum(parts) - self._gain(k))
        size = np.abs(self.contents[f"content {k}"]).sum() / system.tau
        if not is_final:
            return miss, _EPS / 2 * size
        for j, levels in enumerate(system.levels):
            for name, factor in (f"content {k} {j}", 1 / system.tau), (f"supply {k} {j}", 1):
                parts.append(
                    factor * system.terms.get(name, 0) * (abs(levels[-1]) + abs(levels[0]))
                )
        return miss, 64 * _EPS * (size + sum(np.abs(part).sum() for part in parts))
