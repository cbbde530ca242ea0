"""FiPy. Jacobi-preconditioned CG is its fastest solver here, ahead of its default LU.

It goes beyond the first-order scheme of FiPy's phase-field examples, which is slower to a given
error: Crank–Nicolson with an extrapolated midpoint, whose coefficients are computed in NumPy.
"""

import time

import fipy
import numpy as np
from fipy.solvers.scipy import LinearCGSolver
from fipy.solvers.scipy.preconditioners import JacobiPreconditioner
from problems import arguments
from scipy import sparse


class Jacobi(JacobiPreconditioner):
    """FiPy's own calls a sparse direct solver on the diagonal, which is most of its step."""

    def _applyToMatrix(self, matrix):
        return sparse.diags(1 / matrix.diagonal()), matrix


given = arguments()
cells = len(given.phi)
mesh = fipy.Grid2D(nx=cells, ny=cells, dx=given.side / cells, dy=given.side / cells)
phi = fipy.CellVariable(mesh, value=given.phi.ravel())
diagonal, known = (fipy.CellVariable(mesh, value=1.0) for _ in range(2))
# Divided by M, so that M stays outside the Laplacian and the matrix is symmetric.
equation = fipy.ImplicitSourceTerm(diagonal) - fipy.DiffusionTerm(given.epsilon**2) == known
solver = LinearCGSolver(tolerance=1e-6, criterion="initial", precon=Jacobi())

started = time.perf_counter()
count = given.steps
theta = 0.5  # the solve gives φ at tₙ + θ τ
previous = phi.value.copy()
for _ in range(count):
    old = phi.value.copy()
    about = old + (1 - theta) * (old - previous)
    inertia = count / (theta * given.end) / np.maximum(1 - about**2, 1e-12)
    curvature = 3 * about**2 - 1
    diagonal.value = inertia + curvature
    known.value = inertia * old - (about**3 - about) + curvature * about
    equation.solve(phi, solver=solver)
    phi.value, previous = old + (phi.value - old) / theta, old

np.savez(given.output, phi=phi.value, stepping=time.perf_counter() - started)
