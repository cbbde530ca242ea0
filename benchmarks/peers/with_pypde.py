"""py-pde, on the flower. The method is SOLVER/BACKEND."""

import numpy as np
import pde
from problems import CELLS, END, EPSILON, arguments, initial


class AllenCahn(pde.PDEBase):
    """A class of one's own, which py-pde's manual advises for speed."""

    def evolution_rate(self, state, t=0):
        return (1 - state**2) * (EPSILON**2 * state.laplace("periodic") + state - state**3)

    def make_evolution_rate(self, state, backend):
        laplace = state.grid.make_operator("laplace", bc="periodic", backend=backend)

        def rate(phi, t):
            return (1 - phi**2) * (EPSILON**2 * laplace(phi) + phi * (1 - phi**2))

        return rate


given = arguments()
solver, backend = given.method.split("/")
side = (-0.5 / CELLS, 1 - 0.5 / CELLS)  # the cell centres are the other solvers' nodes
grid = pde.CartesianGrid([side, side], CELLS, periodic=True)
state = pde.ScalarField(grid, initial("flower", *np.moveaxis(grid.cell_coords, 2, 0)))
result, about = AllenCahn().solve(
    state, END, given.tau, None, backend=backend, solver=solver, ret_info=True
)
stepping = about["controller"]["profiler"]["solver"]
np.savez(given.output, phi=result.data.T.ravel(), mean=result.average, stepping=stepping)
