"""The two schemes, slowly and obviously, with nothing from the package."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


class Reference:
    """For the quartic well, on the mesh and in the node order of a P1 space."""

    def __init__(self, space, epsilon, mobility, s2=0.0, local=False):
        self.local = local
        self.epsilon, self.mobility, self.s1, self.s2 = epsilon, mobility, 2.0, s2
        x = space.tabulate_dof_coordinates()
        cells = space.dofmap.list
        edges, corners = x[cells[:, 1:]] - x[cells[:, :1]], cells.shape[1]
        metrics = edges @ edges.swapaxes(1, 2)
        sizes = np.sqrt(np.linalg.det(metrics)) / math.factorial(corners - 1)
        gradients = np.linalg.solve(metrics, edges)
        gradients = np.hstack([-gradients.sum(axis=1, keepdims=True), gradients])
        blocks = sizes[:, None, None] * gradients @ gradients.swapaxes(1, 2)
        places = cells.repeat(corners, axis=1).ravel(), np.tile(cells, corners).ravel()
        self.stiffness = sparse.csr_array((blocks.ravel(), places))
        self.mass = np.bincount(cells.ravel(), sizes.repeat(corners) / corners)

    def energy(self, phi):
        return self.epsilon**2 / 2 * phi @ self.stiffness @ phi + self.mass @ (1 - phi**2) ** 2 / 4

    def step(self, phi, tau, previous=None, tau_previous=None, ahead=None):
        """a (new − phi) = −M mu, as the paper writes it: nothing is divided by M."""
        theta, a, hat = 1, 1 / tau, phi
        if previous is not None:
            r = tau / tau_previous
            theta, a = 0.5, 1 / tau + self.s2 * tau
            hat = np.clip((1 + r / 2) * phi - r / 2 * previous, -1, 1)
        identity = sparse.eye_array(len(phi))
        ones = np.ones(len(phi))
        mobility = sparse.diags_array(self.mobility(hat if ahead is None else ahead) * ones)
        s1 = 3 * hat**2 - 1 if self.local else self.s1 * ones
        linear = self.epsilon**2 * sparse.diags_array(1 / self.mass) @ self.stiffness
        linear = linear + sparse.diags_array(s1)
        known = (1 - theta) * linear @ phi + hat**3 - hat - s1 * hat
        return spsolve(
            (a * identity + theta * mobility @ linear).tocsc(), a * phi - mobility @ known
        )

    def run(self, phi, taus, second_order):
        previous = tau_previous = None
        times, past = [0.0], [phi]
        for tau in taus:
            ahead = None
            if self.local and second_order and len(past) > 2:
                parabola = np.polyfit(times[-3:], past[-3:], 2)
                ahead = np.polyval(parabola, times[-1] + tau / 2).clip(-1, 1)
            new = self.step(phi, tau, previous, tau_previous, ahead)
            times, past = [*times, times[-1] + tau], [*past, new]
            phi, previous, tau_previous = new, phi if second_order else None, tau
        return phi

    def quadratic(self, phi, tau):
        """A and b, for which the change of a DsBE step minimises ½ δᵀAδ − bᵀδ."""
        diagonal = self.mass * (1 / (tau * self.mobility(phi)) + self.s1)
        matrix = np.diag(diagonal) + self.epsilon**2 * self.stiffness.toarray()
        return matrix, -(self.epsilon**2) * self.stiffness @ phi - self.mass * (phi**3 - phi)


def integrate(space, epsilon, mobility, slope, phi, until):
    """The same equation on the same mesh, by SciPy's integrator."""
    from scipy.integrate import solve_ivp

    mesh = Reference(space, epsilon, mobility)
    diffusion = sparse.diags_array(epsilon**2 / mesh.mass) @ mesh.stiffness

    def rate(t, u):
        return -mobility(u) * (diffusion @ u + slope(u))

    with np.errstate(invalid="ignore"):
        return solve_ivp(rate, (0, until), phi, t_eval=[until], rtol=1e-8, atol=1e-11).y[:, 0]


def bounded_minimiser(matrix, rhs, lower, upper):
    from scipy.optimize import lsq_linear

    factor = np.linalg.cholesky(matrix)
    return lsq_linear(factor.T, np.linalg.solve(factor, rhs), (lower, upper), "bvls", tol=1e-14).x
