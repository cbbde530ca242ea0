"""py-pde's compiled stepping. The method is its solver's name."""

import numpy as np
import pde
from problems import TERMS, arguments

given = arguments()
mobility, slope = TERMS[given.problem]
pointwise = f"({mobility}) * ({float(given.epsilon) ** 2!r} * laplace(u) - ({slope}))"


class AllenCahn(pde.PDEBase):
    """A class of one's own, which py-pde's manual advises for speed."""

    def evolution_rate(self, state, t=0):
        return pde.ScalarField(state.grid, self.make_evolution_rate(state, "numba")(state.data, t))

    def make_evolution_rate(self, state, backend):
        laplace = state.grid.make_operator("laplace", bc={"derivative": 0}, backend=backend)
        return eval(f"lambda u, t: {pointwise}", {"laplace": laplace, "log": np.log})


grid = pde.CartesianGrid([(0, given.side)] * given.phi.ndim, given.phi.shape)
result, about = AllenCahn().solve(
    pde.ScalarField(grid, given.phi),
    given.end,
    given.end / given.steps,
    None,
    backend="numba",
    solver=given.method,
    adaptive=False,
    ret_info=True,
)
stepping = about["controller"]["profiler"]["solver"]
np.savez(given.output, phi=result.data.ravel(), stepping=stepping)
