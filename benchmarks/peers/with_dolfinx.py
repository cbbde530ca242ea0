"""DsCN as a DOLFINx script usually has it: `LinearProblem`, CG and GAMG."""

import time

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx.fem.petsc import LinearProblem
from problems import arguments, flower


class Script:
    """M = 1 − φ². `phi` holds the initial data."""

    def __init__(self, phi, epsilon, tau):
        space = phi.function_space
        self.phi, self.previous = phi, phi.copy()
        self.theta = theta = dolfinx.fem.Constant(space.mesh, 1.0)  # the first step is DsBE
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
        hat = ufl.max_value(-1, ufl.min_value(1, 1.5 * phi - 0.5 * self.previous))
        mobility, mean = ufl.max_value(1 - hat**2, 1e-30), theta * u + (1 - theta) * phi
        form = ((u - phi) / (tau * mobility) + hat**3 - hat + 2 * (mean - hat)) * v * lumped
        form += epsilon**2 * ufl.dot(ufl.grad(mean), ufl.grad(v)) * ufl.dx
        options = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-8}
        self.problem = LinearProblem(
            *ufl.system(form), petsc_options_prefix="s_", petsc_options=options
        )
        gradient = epsilon**2 / 2 * ufl.dot(ufl.grad(phi), ufl.grad(phi)) * ufl.dx
        self.energy = dolfinx.fem.form(gradient + (1 - phi**2) ** 2 / 4 * lumped)

    def step(self):
        """Returns the diagnostics."""
        new = self.problem.solve().x.array
        self.previous.x.array[:] = self.phi.x.array
        self.phi.x.array[:] = new
        self.theta.value = 0.5
        return dolfinx.fem.assemble_scalar(self.energy), new.min(), new.max()


if __name__ == "__main__":
    given = arguments()
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, *given.phi.shape)
    phi = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    phi.interpolate(lambda x: flower(x[0], x[1]))
    script = Script(phi, float(given.epsilon), given.end / given.steps)
    started = time.perf_counter()
    for _ in range(given.steps):
        script.step()
    stepping = time.perf_counter() - started
    mass = dolfinx.fem.form(ufl.TestFunction(phi.function_space) * ufl.dx)
    weights = dolfinx.fem.assemble_vector(mass).array
    np.savez(given.output, phi=phi.x.array, weights=weights, stepping=stepping)
