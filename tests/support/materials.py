"""Two materials side by side with varying coefficients, with nothing from the package."""

import numpy as np
from scipy.optimize import brentq

from .reference import Edges


def h(phi):
    u = (phi + 1) / 2
    return u**2 * (3 - 2 * u)


def h_slope(phi):
    return 0.75 * (1 - phi**2)


class Slow:
    """On triangles. `coefficients(x, y, t, phi)` is for the cells left of x = ½, then the rest."""

    def __init__(self, space, coefficients, conserve):
        self.coefficients, self.conserve = coefficients, conserve
        self.x = space.tabulate_dof_coordinates()[:, :2]
        self.weights = np.zeros((2, len(self.x)))
        self.stiffness = np.zeros((len(self.x),) * 2)
        self.edges, self.squares = Edges(space), np.zeros(len(space.dofmap.list))
        for k, cell in enumerate(space.dofmap.list):
            edges, middle = self.x[cell[1:]] - self.x[cell[0]], self.x[cell].mean(axis=0)
            area, side = abs(np.linalg.det(edges)) / 2, int(middle[0] > 0.5)
            self.weights[side, cell] += self.edges.shares[k]
            if coefficients:
                gradients = np.array([[-1, -1], [1, 0], [0, 1]]) @ np.linalg.inv(edges).T
                epsilon = coefficients(*middle, 0, 0)[side][0]
                self.squares[k] = epsilon**2
                self.stiffness[np.ix_(cell, cell)] += epsilon**2 * area * gradients @ gradients.T
        self.mass = self.weights.sum(axis=0)

    def parts(self, phi, t):
        """The lumped 1/M, F′ − f h′, the energy density, and the slope of what is conserved."""
        drag = force = energy = 0
        sides = self.coefficients(*self.x.T, t, phi)
        for weight, (_, mobility, depth, f) in zip(self.weights, sides, strict=True):
            drag = drag + weight / mobility
            force = force + weight * (depth * (phi**3 - phi) - f * h_slope(phi))
            energy = energy + weight * (depth * (1 - phi**2) ** 2 / 4 - f * h(phi))
        return drag, force, energy, self.mass * (h_slope(phi) if self.conserve == "volume" else 1)

    def energy(self, phi, t):
        gradient = phi @ self.stiffness @ phi / 2 + self.edges.energy(phi, self.squares)
        return gradient + self.parts(phi, t)[2].sum()

    def rate(self, t, phi):
        drag, force, _, pull = self.parts(phi, t)
        mu = self.stiffness @ phi + self.edges.force(phi, self.squares) + force
        multiplier = (pull / drag) @ mu / ((pull / drag) @ pull) if self.conserve else 0
        return (multiplier * pull - mu) / drag

    def run(self, phi, taus, s1, second_order):
        amount = h if self.conserve == "volume" else np.positive
        t, previous, before, multiplier = 0, None, None, 0
        for tau in taus:
            theta, uncut = 1, phi
            if second_order and previous is not None:
                theta, uncut = 0.5, phi + tau / before / 2 * (phi - previous)
            hat, added = (
                uncut.clip(-1, 1),
                self.edges.hessian(uncut, self.squares, theta == 1).toarray(),
            )
            drag, force, _, pull = self.parts(hat, t + theta * tau)
            matrix = np.diag(drag / tau + theta * s1 * self.mass) + theta * (self.stiffness + added)
            rhs = -self.stiffness @ phi - force - s1 * self.mass * (phi - hat)
            rhs -= self.edges.force(uncut, self.squares) + added @ (phi - uncut)
            free, response = phi + np.linalg.solve(matrix, rhs), np.linalg.solve(matrix, pull)

            def miss(value, free=free, response=response, phi=phi):
                return self.mass @ (amount(free + value * response) - amount(phi))

            multiplier = brentq(miss, -2, 2, xtol=1e-14) if self.conserve else 0
            t, previous, before, phi = t + tau, phi, tau, free + multiplier * response
        return phi, multiplier
