"""FiPy. Jacobi-preconditioned CG is its fastest solver here, ahead of its default LU.

The method "manual" is the scheme of FiPy's phase-field examples: implicit diffusion, and the source
linearised by its tangent. "second" goes beyond the manual: Crank–Nicolson with an extrapolated
midpoint, whose coefficients are computed in NumPy.
"""

import time

import fipy
import numpy as np
from fipy.solvers.scipy import LinearCGSolver
from fipy.solvers.scipy.preconditioners import JacobiPreconditioner
from problems import CELLS, END, EPSILON, arguments, initial
from scipy import sparse


class Jacobi(JacobiPreconditioner):
    """FiPy's own calls a sparse direct solver on the diagonal, which is most of its step."""

    def _applyToMatrix(self, matrix):
        return sparse.diags(1 / matrix.diagonal()), matrix


given = arguments()
if given.problem == "flower":
    mesh = fipy.PeriodicGrid2D(nx=CELLS, ny=CELLS, dx=1 / CELLS, dy=1 / CELLS)
    x, y = mesh.cellCenters.value - 0.5 / CELLS  # the cell centres are the other solvers' nodes
else:
    mesh = fipy.Gmsh2D(given.mesh)
    x, y = mesh.cellCenters.value

phi = fipy.CellVariable(mesh, value=initial(given.problem, x, y))
diagonal, known = (fipy.CellVariable(mesh, value=1.0) for _ in range(2))
# Divided by M, so that M stays outside the Laplacian and the matrix is symmetric.
equation = fipy.ImplicitSourceTerm(diagonal) - fipy.DiffusionTerm(EPSILON**2) == known
solver = LinearCGSolver(tolerance=1e-6, criterion="initial", precon=Jacobi())

started = time.perf_counter()
count = round(END / given.tau)
theta = 0.5 if given.method == "second" else 1.0  # the solve gives φ at tₙ + θ τ
previous = phi.value.copy()
for _ in range(count):
    old = phi.value.copy()
    about = old + (1 - theta) * (old - previous)
    inertia = count / (theta * END) / np.maximum(1 - about**2, 1e-12)
    curvature = 3 * about**2 - 1
    diagonal.value = inertia + curvature
    known.value = inertia * old - (about**3 - about) + curvature * about
    equation.solve(phi, solver=solver)
    phi.value, previous = old + (phi.value - old) / theta, old

mean = np.average(phi.value, weights=mesh.cellVolumes)
np.savez(given.output, phi=phi.value, mean=mean, stepping=time.perf_counter() - started)
