"""Every grain on every node, by forward Euler, with nothing from the package.

Only the energy is written out. Its slopes come from complex steps.
"""

import itertools

import numpy as np
import scipy.sparse
from scipy.integrate import quad

NU = 0.04


def _over_profile(function):
    """With p = u², over one of two equal halves."""
    own = lambda u: 4 * u * function(u * u, (q := u * u * (1 - u * u)) * (NU + q))  # noqa: E731
    return quad(own, 0, 0.5**0.5, epsabs=0, epsrel=1e-13)[0]


Z = _over_profile(lambda p, well: np.sqrt(4 / (NU + 0.25) * well))
BETA = _over_profile(lambda p, well: ((0.5 - p) * (NU + 2 * p * (1 - p))) ** 2 / np.sqrt(well))
BETA /= 12 * _over_profile(lambda p, well: well**1.5)


class Dense:
    """On the triangles of a simulation. `sigma` and `mobility` are matrices over the grains, and
    `stored` has a row for each node."""

    def __init__(self, sim, width, sigma=1.0, mobility=1.0, stored=0.0):
        space, count = sim.phi.function_space, sim.report()["grains"]
        x, cells = space.tabulate_dof_coordinates()[:, :2], space.dofmap.list
        sides = x[cells[:, 1:]] - x[cells[:, :1]]
        areas = np.abs(np.linalg.det(sides)) / 2
        gradients = np.array([[-1, -1], [1, 0], [0, 1]]) @ np.linalg.inv(sides).swapaxes(1, 2)
        local = -areas[:, None, None] * gradients @ gradients.swapaxes(1, 2)
        places = cells.repeat(3, axis=1).ravel(), np.tile(cells, 3).ravel()
        weights = scipy.sparse.csr_array((local.ravel(), places)).tocoo()
        is_edge = (weights.row != weights.col) & (np.abs(weights.data) > 1e-12)
        self.near, self.far, self.w = (a[is_edge] for a in (weights.row, weights.col, weights.data))
        self.sum_up = scipy.sparse.csr_array((self.w, (self.near, np.arange(len(self.w)))))
        self.x, self.mass, self.width = x, sim._stepper.model.discretisation.mass, width
        self.sigma, self.mobility = (v * (1 - np.eye(count)) for v in (sigma, mobility))
        self.stored, self.roots = stored * np.ones((len(x), count)), np.sqrt(self.sigma)

    def _triples(self):
        for a, (b, c) in itertools.product(
            range(count := len(self.sigma)), itertools.combinations(range(count), 2)
        ):
            if a not in (b, c):
                ends = self.roots[a, b], self.roots[a, c]
                cut, excess = (self.sigma[b, c] - v**2 for v in (ends[0] - ends[1], sum(ends)))
                yield a, b, c, max(cut, 0), max(excess, 0)

    def _of_edges(self, p, q):
        d = p - q
        r, size = (d @ self.roots * d).sum(axis=1) / 2, (d * d).sum(axis=1)
        found = BETA * r**2 * (1 + 1.05 * BETA * size) - (d @ self.sigma * d).sum(axis=1) / 2
        for a, b, c, _, excess in self._triples():
            if excess:
                pairs = (a, b), (a, c), (b, c)
                ab, ac, bc = (q[:, i] * p[:, j] - q[:, j] * p[:, i] for i, j in pairs)
                found = found + excess * (ab * ac + bc * (ab - ac))
        return found * self.width / (2 * Z)

    def _of_nodes(self, p):
        found = (
            NU * (p @ self.sigma * p).sum(axis=1) / 2 + (p @ self.roots * p).sum(axis=1) ** 2 / 4
        )
        for a, b, c, cut, excess in self._triples():
            found = found + p[:, a] * p[:, b] * p[:, c] * (4 * excess - 0.7 * cut * p[:, a])
        shares = 3.5 * p**2 - 4 * p**3 + 2.5 * p**4 - p**5
        stored = (shares * self.stored).sum(axis=1) / shares.sum(axis=1)
        return found * 4 / (NU + 0.25) / (2 * Z * self.width) + stored

    def energy(self, p):
        return self.w @ self._of_edges(p[self.near], p[self.far]) / 2 + self.mass @ self._of_nodes(
            p
        )

    def potentials(self, p):
        found = []
        for nudged in p + 1e-30j * np.eye(p.shape[1])[:, None]:
            edges = self.sum_up @ self._of_edges(nudged[self.near], p[self.far]).imag
            found.append(edges / self.mass + self._of_nodes(nudged).imag)
        return np.transpose(found) * 1e30 * 2 * Z / self.width

    def run(self, p, end, steps, mobility=lambda x, t: 1.0):
        for t in end / steps * (np.arange(steps) + 0.5):
            mu, is_near = self.potentials(p), abs(self.sum_up) @ p[self.far] > 0
            is_cheaper = mu < np.where(p > 0, mu, np.inf).min(axis=1, keepdims=True)
            is_in = (p > 0) | (is_near & is_cheaper & ((p > 0) @ self.mobility > 0))
            triples = (1 - 3 * (p**2).sum(axis=1) + 2 * (p**3).sum(axis=1)) / 6
            rates = end / steps * mobility(self.x, t) / (1 + 13.5 * triples) / is_in.sum(axis=1)
            gains = (
                is_in[:, :, None] * is_in[:, None] * self.mobility * (mu[:, None] - mu[..., None])
            )
            gains *= rates[:, None, None]
            for _ in range(p.shape[1]):
                has, gives = p + gains.clip(min=0).sum(axis=2), -gains.clip(max=0).sum(axis=2)
                parts = np.minimum(has / (gives + 1e-300), 1)
                gains *= np.where(gains < 0, parts[..., None], parts[:, None])
            p = p + gains.sum(axis=2)
            p[p < 1e-14] = 0
        return p


def fractions(sim):
    """A row for each degree of freedom, on one rank and without periodic sides."""
    own = sim._work.state.fields["grains"]
    found = np.zeros((len(own.rows.counts), len(own.ids)))
    found[own.rows.row_numbers(), own.grains] = own.values
    return found


def sizes(sim):
    """By id, with zeros for the grains that do not live."""
    rows, found = sim.tables()["grains"], np.zeros(len(sim._work.state.fields["grains"].ids))
    found[rows["grain"] - 1] = rows["size"]
    return found


def error(found, expected):
    """The root mean square error in the sizes, over their mean."""
    lives = (found > 0) | (expected > 0)
    return np.sqrt(np.mean((found - expected)[lives] ** 2)) / expected[expected > 0].mean()
