"""The two schemes, slowly and obviously, with nothing from the package."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


class Edges:
    """The corrected space for the quartic well. Arrays have the axes cell, corner and corner."""

    def __init__(self, space):
        self.cells = space.dofmap.list
        x = space.tabulate_dof_coordinates()[self.cells]
        edges, corners = x[:, 1:] - x[:, :1], self.cells.shape[1]
        metrics = edges @ edges.swapaxes(1, 2)
        sizes = np.sqrt(np.linalg.det(metrics)) / math.factorial(corners - 1)
        hats = np.linalg.solve(metrics, edges)
        hats = np.hstack([-hats.sum(axis=1, keepdims=True), hats])
        weights = -hats @ hats.swapaxes(1, 2) * (1 - np.eye(corners))
        moments = weights * ((x[:, :, None] - x[:, None]) ** 2).sum(axis=3)
        shares = moments.sum(axis=2).clip(0.05)
        self.shares = sizes[:, None] * shares / shares.sum(axis=1, keepdims=True)
        strengths = 4 / (-moments.clip(max=0).sum(axis=(1, 2)) / 2).clip(4)
        self.weights = (sizes * strengths)[:, None, None] * weights

    def added(self, phi, order=0):
        return self.at(phi[self.cells], order)

    def at(self, corners, order=0):
        """w times that derivative of (β d⁴ + 2.1 β² d⁶) / 2, which is a parabola beyond |d| = 1."""
        beta, d = 35 / 360, corners[:, :, None] - corners[:, None]
        near = np.where(abs(d.real) > 1, np.sign(d.real), d)
        q = beta * near * near
        laws = (
            near * near * (q + 2.1 * q * q) / 2,
            near * (2 * q + 6.3 * q * q),
            6 * q + 31.5 * q * q,
        )
        terms = (law * (d - near) ** k / math.factorial(k) for k, law in enumerate(laws[order:]))
        return self.weights * sum(terms)

    def energy(self, phi, factors=1):
        return np.sum(factors * self.added(phi).sum(axis=(1, 2))) / 2

    def force(self, phi, factors=1):
        pulls = self.added(phi, 1).sum(axis=2).T * factors
        return np.bincount(self.cells.T.ravel(), pulls.ravel())

    def hessian(self, phi, factors=1, is_secant=False):
        d = phi[self.cells][:, :, None] - phi[self.cells][:, None]
        slopes = self.added(phi, 1) / np.where(d, d, 1) if is_secant else self.added(phi, 2)
        blocks, corners = -(slopes.T * factors).T, self.cells.shape[1]
        blocks = blocks - blocks.sum(axis=2)[:, :, None] * np.eye(corners)
        places = self.cells.repeat(corners, axis=1).ravel(), np.tile(self.cells, corners).ravel()
        return sparse.csr_array((blocks.ravel(), places))


class Reference:
    """For the quartic well, on the mesh and in the node order of a P1 space."""

    def __init__(self, space, epsilon, mobility, s2=0.0, local=False, is_corrected=True):
        self.local, self.edges = local, Edges(space)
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
        if is_corrected:
            self.mass = np.bincount(cells.ravel(), self.edges.shares.ravel())
        else:
            self.edges.weights *= 0

    def energy(self, phi):
        gradient = phi @ self.stiffness @ phi / 2 + self.edges.energy(phi)
        return self.epsilon**2 * gradient + self.mass @ (1 - phi**2) ** 2 / 4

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
        uncut = phi if previous is None else phi + r / 2 * (phi - previous)
        added = self.edges.hessian(uncut, is_secant=theta == 1 and not self.local)
        scale = self.epsilon**2 / self.mass
        linear = sparse.diags_array(scale) @ (self.stiffness + added) + sparse.diags_array(s1)
        known = (1 - theta) * linear @ phi + hat**3 - hat - s1 * hat
        known += scale * (self.edges.force(uncut) - added @ uncut)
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
        matrix = (
            self.epsilon**2 * (self.stiffness + self.edges.hessian(phi, is_secant=True)).toarray()
        )
        return np.diag(diagonal) + matrix, -self.pull(phi) - self.mass * (phi**3 - phi)

    def pull(self, phi):
        return self.epsilon**2 * (self.stiffness @ phi + self.edges.force(phi))


def integrate(space, epsilon, mobility, slope, phi, until, is_corrected=True):
    """The same equation on the same mesh, by SciPy's integrator."""
    from scipy.integrate import solve_ivp

    mesh = Reference(space, epsilon, mobility, is_corrected=is_corrected)

    def rate(t, u):
        pull = mesh.pull(u) if is_corrected else epsilon**2 * (mesh.stiffness @ u)
        return -mobility(u) * (pull / mesh.mass + slope(u))

    with np.errstate(invalid="ignore"):
        return solve_ivp(rate, (0, until), phi, t_eval=[until], rtol=1e-8, atol=1e-11).y[:, 0]


def bounded_minimiser(matrix, rhs, lower, upper):
    from scipy.optimize import lsq_linear

    factor = np.linalg.cholesky(matrix)
    return lsq_linear(factor.T, np.linalg.solve(factor, rhs), (lower, upper), "bvls", tol=1e-14).x
