"""The linear solve for several unknowns at each node, whose matrix is not symmetric."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..runtime import lifetime, native, parallel
from .chebyshev import Chebyshev
from .krylov import Krylov, global_options, reason_name
from .multigrid import HUGE, Multigrid
from .pattern import SOURCE, Pattern, Varying
from .policy import Experience, Policy
from .product import python_matrix
from .settings import OF_CYCLE, OWN, Solver
from .system import SolveError

# An iteration with each preconditioner, in the policy's: it has two products, or two cycles. Each
# degree of a polynomial adds one.
_COST = {"jacobi": 4, "amg": 2}
_MOST_ITERATIONS = 3000
_RESTART = 50


class CoupledSolver:
    """BiCGStab, with the inverse of each node's block, and a polynomial or multigrid where it pays.

    The caller fills in the arrays, which have a row for each unknown and `Pattern.rows` columns.
    All methods are collective.

    Args:
        pattern: That of the matrices.
        matrices: For a row and a column of blocks, a matrix whose entries off its diagonal it has.
        settings: The user's.
        past: What the policy remembers.
        solves: Counts them, by their preconditioner.

    Attributes:
        weights: A factor on each of the matrices.
        diagonals: That of each block, by its row and column.
        scales: One over the residual that counts as 1. An unknown with 0 keeps its value.
        iterations: Of all solves so far.
    """

    def __init__(
        self,
        pattern: Pattern,
        matrices: Mapping[tuple[int, int], Varying],
        settings: Solver,
        past: Experience,
        solves: dict[str, int],
    ) -> None:
        self._matrices, self._cells = dict(sorted(matrices.items())), pattern.cells
        self.comm, self._solves, self.iterations = pattern.cells.comm, solves, 0
        count, rows = 1 + max(row for row, _ in matrices), pattern.rows
        self.weights, self._weights = dict.fromkeys(self._matrices, 1.0), np.zeros(len(matrices))
        self.diagonals, self._inverses = np.zeros((2, count, count, rows))
        self.scales, self._rhs, self._correction = np.zeros((3, count, rows))
        self._padded = np.zeros((count, max(rows, len(pattern.cells.numbers))))
        listed = [native.record(*place, *matrix.slices) for place, matrix in self._matrices.items()]
        self._listed = np.array(listed)
        arrays = self._listed, self._weights, self.diagonals, self.scales, self._inverses
        self._record = native.record(rows, count, len(listed), *arrays)

        options = global_options() | dict(settings.petsc)
        self._policy = Policy(OWN.get(str(options.get("pc_type")), settings.preconditioner), past)
        self._of_cycle = {k: v for k, v in options.items() if k.startswith(OF_CYCLE)}
        self._cycles: dict[int, tuple[Multigrid, PETSc.Vec, PETSc.Vec, PETSc.Vec]] = {}
        self._polynomials = {k: Chebyshev(matrices[k, k], k, count) for k in range(1, count)}
        self._is_cycled = self._is_fresh = self._is_fitted = False
        self._free: dict[int, np.ndarray] = {}  # the shares of each unknown that is not held
        sizes = count * rows, self.comm.allreduce(count * rows)
        self._b, self._x = (
            PETSc.Vec().createWithArray(array, sizes, comm=self.comm)
            for array in (self._rhs, self._correction)
        )
        self._matrix = python_matrix((sizes, sizes), self.comm, mult=self._multiply)
        self._krylovs: dict[str, Krylov] = {}

    def factorise(self) -> None:
        """Take up the arrays."""
        self._weights[:], self._is_fresh, self._is_fitted = [*self.weights.values()], False, False
        bad = native.call(SOURCE, "invert_blocks", self._record, self._inverses)
        if parallel.total(self.comm, bad):
            raise SolveError("the step is too long for the coupling of phi and the fields")

    def times(self, values: np.ndarray) -> np.ndarray:
        """scales · A values"""
        self._product(values, out := np.empty_like(values))
        return out

    def approximate(self, residual: np.ndarray) -> np.ndarray:
        """The solution for a scaled residual, by the blocks of the nodes alone."""
        out = np.empty_like(residual)
        native.call(SOURCE, "precondition_blocks", self._record, residual, out)
        return out

    def solve(self, residual: np.ndarray, allowed: float) -> np.ndarray:
        """The change that leaves no more than this of the norm of a scaled residual."""
        self._rhs[:] = residual
        while True:
            kind, allowance = self._policy.choose()
            if kind == "jacobi" and not self._is_fitted:
                self._fit_polynomials()
            passes = sum(polynomial.degree - 1 for polynomial in self._polynomials.values())
            cost = _COST[kind] + (kind == "jacobi") * passes
            limit = min(allowance // cost + 1 if allowance else np.inf, _MOST_ITERATIONS)
            reason, iterations = self._iterate("bcgs", kind, allowed, limit)
            self._policy.record(kind, cost * iterations, reason > 0)
            if reason < 0 and allowance is None:  # GMRES is slower, and does not break down
                reason, iterations = self._iterate("gmres", kind, allowed, _MOST_ITERATIONS)
                if reason < 0:
                    raise SolveError(
                        f"the solve for the fields did not converge: {reason_name(reason)} after "
                        f"{iterations} iterations; take shorter steps"
                    )
            if reason > 0:
                self._solves[kind] += 1
                return self._correction.copy()

    def _iterate(self, method: str, kind: str, allowed: float, limit: Any) -> tuple[int, int]:
        if method not in self._krylovs:
            options = {"ksp_type": method, "ksp_pc_side": "right", "ksp_gmres_restart": _RESTART}
            self._krylovs[method] = krylov = Krylov(self._matrix, self._matrix, "cycled", options)
            krylov.ksp.getPC().setPythonContext(lifetime.context(apply=self._precondition))
            krylov.ksp.setInitialGuessNonzero(False)
        self._is_cycled, krylov = kind == "amg", self._krylovs[method]
        if self._is_cycled and (self._policy.needs_hierarchy or not self._is_fresh):
            self._update_cycles()
        krylov.ksp.setTolerances(rtol=0, atol=allowed, max_it=limit)
        self._b.stateIncrease()
        krylov.solve(self._b, self._x)
        self.iterations += krylov.ksp.getIterationNumber()
        return krylov.ksp.getConvergedReason(), krylov.ksp.getIterationNumber()

    def _product(self, values: np.ndarray, out: np.ndarray) -> None:
        stride = self.scales.shape[1]
        if self.comm.size > 1:
            for part, padded in zip(values.reshape(self.scales.shape), self._padded, strict=True):
                self._cells.padded(part, padded)
            values, stride = self._padded, self._padded.shape[1]
        native.call(SOURCE, "multiply_blocks", self._record, values, stride, out)

    def _multiply(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with y as out:
            self._product(x.array_r, out)

    def _precondition(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with y as out:
            native.call(SOURCE, "precondition_blocks", self._record, x.array_r, out)
            if self._is_cycled:
                self._cycle(out.reshape(self.scales.shape)[:, : self._cells.size])
            else:
                for polynomial in self._polynomials.values():
                    polynomial.improve(out)

    def _fit_polynomials(self) -> None:
        of_phi = self._factors(0) * self._matrices[0, 0].unit_diagonal
        for k, polynomial in self._polynomials.items():
            polynomial.fit(self._factors(k), of_phi)
            if polynomial.degree > 1:
                polynomial.shares[:] = self._shares(k)
        self._is_fitted = True

    def _shares(self, k: int) -> np.ndarray:
        """Of a change in one unknown, by which each unknown of its node moves."""
        column = self._inverses[:, k]
        return column / np.where(column[k] != 0, column[k], np.inf)

    def _factors(self, k: int) -> np.ndarray:
        """One over the diagonal of an unknown's matrix, with the others of a node eliminated."""
        size = self._cells.size
        return np.abs(self._inverses[k, k, :size] * self.scales[k, :size] * self.weights[k, k])

    def _cycle(self, found: np.ndarray) -> None:
        """One for each unknown that is not held, with the others of a node eliminated there."""
        changes = []
        for k, shares in self._free.items():
            multigrid, entries, rhs, x = self._cycles[k]
            with rhs as values:
                np.multiply(found[k], entries.array_r, out=values)
            multigrid.apply(None, rhs, x)
            changes.append(shares * (x.array_r - found[k]))
        found += sum(changes)

    def _update_cycles(self) -> None:
        if self._policy.needs_hierarchy:
            while self._cycles:
                self._cycles.popitem()[1][0].release()
        counts = parallel.reduce(self.comm, [*np.count_nonzero(self.scales, axis=1)])[0]
        self._free = {k: self._shares(k)[:, : self._cells.size] for k, n in enumerate(counts) if n}
        self._is_fresh = True
        for k in self._free:
            matrix, diagonal = self._matrices[k, k], 1 / np.maximum(self._factors(k), 1 / HUGE)
            if k in self._cycles:
                self._cycles[k][1].array[:] = diagonal
                self._cycles[k][0].update()
                continue
            entries = matrix.vector(diagonal)
            multigrid = Multigrid(matrix, entries, self._of_cycle)
            self._cycles[k] = multigrid, entries, matrix.vector(), matrix.vector()
