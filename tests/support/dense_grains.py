"""Every grain on every node, by forward Euler, with nothing from the package."""

import numpy as np
import scipy.sparse


class Dense:
    """On triangles. `gamma` and `ease` are matrices over the grains, and `stored` is a vector."""

    def __init__(self, space, width, energy=1.0, gamma=1.5, ease=1.0, stored=0.0):
        x, cells = space.tabulate_dof_coordinates()[:, :2], space.dofmap.list
        edges = x[cells[:, 1:]] - x[cells[:, :1]]
        areas = np.abs(np.linalg.det(edges)) / 2
        gradients = np.array([[-1, -1], [1, 0], [0, 1]]) @ np.linalg.inv(edges).swapaxes(1, 2)
        local = areas[:, None, None] * gradients @ gradients.swapaxes(1, 2)
        places = cells.repeat(3, axis=1).ravel(), np.tile(cells, 3).ravel()
        self.stiffness = scipy.sparse.csr_array((local.ravel(), places))
        self.mass = np.bincount(cells.ravel(), areas.repeat(3) / 3)
        self.x, self.kappa, self.m = x, 3 * energy * width / 4, 6 * energy / width
        self.width, self.gamma, self.ease, self.stored = width, gamma, ease, stored

    def _between(self, values, count):
        return values * (1 - np.eye(count))

    def energy(self, eta):
        squares, gamma = eta**2, self._between(self.gamma, eta.shape[1])
        density = (squares**2 / 4 - squares / 2 + squares * (squares @ gamma) / 2).sum(axis=1)
        stored = (squares * self.stored).sum(axis=1) / squares.sum(axis=1)
        gradient = (eta * (self.stiffness @ eta)).sum()
        return self.kappa / 2 * gradient + self.mass @ (self.m * (density + 1 / 4) + stored)

    def sizes(self, eta):
        return self.mass @ (eta**2 / (eta**2).sum(axis=1, keepdims=True))

    def run(self, eta, end, steps, mobility=lambda x, t: 1.0):
        count, tau = eta.shape[1], end / steps
        gamma, ease, ones = (self._between(v, count) for v in (self.gamma, self.ease, 1.0))
        for t in tau * (np.arange(steps) + 0.5):
            squares = eta**2
            total = squares.sum(axis=1, keepdims=True)
            mean = (squares * self.stored).sum(axis=1, keepdims=True) / total
            force = self.m * eta * (squares - 1 + 2 * squares @ gamma)
            force += 2 * eta * (self.stored - mean) / total
            force += self.kappa * (self.stiffness @ eta) / self.mass[:, None]
            weights = squares + 1e-60
            relative = (weights * (weights @ ease)).sum(axis=1) / (weights * (weights @ ones)).sum(
                1
            )
            eta = (
                eta - (tau * 4 / (3 * self.width) * mobility(self.x, t) * relative)[:, None] * force
            )
        return eta


def order_parameters(sim):
    """A row for each degree of freedom, on one rank and without periodic sides."""
    supports = sim._work.state.fields["eta"]
    eta = np.zeros((len(supports.starts) - 1, len(supports.ids)))
    eta[supports.pairs().row_numbers(), supports.grains] = supports.levels[0]
    return eta


def sizes(sim):
    """By id, with zeros for the grains that do not live."""
    rows, found = sim.tables()["grains"], np.zeros(sim.report()["grains"])
    found[rows["grain"] - 1] = rows["size"]
    return found


def error(found, expected):
    """The root mean square error in the sizes, over their mean."""
    lives = (found > 0) | (expected > 0)
    return np.sqrt(np.mean((found - expected)[lives] ** 2)) / expected[expected > 0].mean()
