"""Anisotropy and fields as ordinary differential equations, with nothing from the package.

Derivatives are taken by a complex step, so the functions must be analytic.
"""

import math

import numpy as np
from scipy.integrate import solve_ivp

from .reference import Edges

STEP = 1e-30j
TILTED = "(1 - phi^2)^2 / 4 + {} * (phi - 2 * phi^3 / 3 + phi^5 / 5)"


def slope(function, arguments, k):
    moved = [a + STEP * (j == k) for j, a in enumerate(arguments)]
    return np.imag(function(*moved) + 0 * moved[k]) / STEP.imag


class Slow:
    """The corrected space, in P1's numbering. A function of the state takes φ and the fields.

    Args:
        space: The P1 space.
        epsilon: A number.
        density: Of the state.
        anisotropy: Of the normal, which has a row for each axis, and of the cells' midpoints.
        drag: 1 / M, of the normal.
        fields: For each, a dict of `content`, `conductivity` and `antitrapping`, of the state;
            a lumped `supply`, of t and the state; and `fixed` nodes with a `rate`.
    """

    def __init__(self, space, epsilon, density, anisotropy=None, drag=None, fields=()):
        self.epsilon, self.density, self.fields = epsilon, density, fields
        self.anisotropy, self.drag = (
            anisotropy or (lambda n, x: 1),
            drag or (lambda n: 1 + 0 * n[0]),
        )
        self.cells, d = space.dofmap.list, space.mesh.geometry.dim
        self.x = space.tabulate_dof_coordinates()[:, :d].T
        corners = self.x.T[self.cells]
        edges = corners[:, 1:] - corners[:, :1]
        self.volumes = np.abs(np.linalg.det(edges)) / math.factorial(d)
        self.hats = np.vstack([-np.ones(d), np.eye(d)]) @ np.linalg.inv(edges).swapaxes(1, 2)
        self.edges = Edges(space)
        self.middles, self.mass = corners.mean(axis=1).T, self.lumped(1)

    def lumped(self, values):
        return np.bincount(self.cells.ravel(), (self.edges.shares.T * values).T.ravel())

    def gradient(self, values):
        return np.einsum("ca,cax->xc", values[self.cells], self.hats)

    def divergence(self, flux):
        shares = np.einsum("c,xc,cax->ca", self.volumes, flux, self.hats)
        return -np.bincount(self.cells.ravel(), shares.ravel())

    def normal(self, p):
        return -p / np.sqrt((p**2).sum(axis=0) + 1e-200)

    def gradient_energies(self, *corners):
        """In each cell, from φ at each of its corners."""
        phi = np.transpose(corners)
        p, straight = (np.einsum("ca,cax->xc", u, self.hats) for u in (phi, phi + 0.5 * phi**3))
        plain, added = self.volumes * (p**2).sum(axis=0), self.edges.at(phi).sum(axis=(1, 2))
        a = self.anisotropy(self.normal(straight), self.middles)
        return self.epsilon**2 * a**2 * (plain + added) / 2

    def energy(self, *state):
        in_cells = self.gradient_energies(*state[0][self.cells.T])
        return in_cells.sum() + self.mass @ self.density(*state)

    def rates(self, t, flat):
        state = flat.reshape(-1, len(self.mass))
        normal, corners = self.normal(self.gradient(state[0])), state[0][self.cells.T]
        pulls = [slope(self.gradient_energies, corners, k) for k in range(len(corners))]
        force = np.bincount(self.cells.T.ravel(), np.ravel(pulls))
        force += self.mass * slope(self.density, state, 0)
        straight = self.normal(self.gradient(state[0] + 0.5 * state[0] ** 3))
        speed = -force / self.lumped(self.drag(straight))
        matrices, gains = np.zeros((len(speed), *[len(self.fields)] * 2)), []
        for k, field in enumerate(self.fields):
            mean = (field["conductivity"](*state) + 0 * speed)[self.cells].mean(axis=1)
            trapped = (field.get("antitrapping", lambda *_: 0)(*state) * speed)[self.cells]
            flux = mean * self.gradient(state[k + 1]) - trapped.mean(axis=1) * normal
            gain = self.divergence(flux) + field.get("supply", lambda *_: 0)(t, *state)
            gains.append(gain / self.mass - slope(field["content"], state, 0) * speed)
            for j in range(len(self.fields)):
                matrices[:, k, j] = slope(field["content"], state, j + 1)
            if "fixed" in field:
                matrices[field["fixed"], k] = np.eye(len(self.fields))[k]
                gains[k][field["fixed"]] = field["rate"](t)
        found = np.linalg.solve(matrices, np.transpose(gains)[..., None]) if gains else np.empty(0)
        return np.append(speed, found.T)

    def run(self, state, end, tolerance=1e-8):
        options = {"rtol": tolerance, "atol": tolerance, "t_eval": [end]}
        return solve_ivp(self.rates, (0, end), np.ravel(state), **options).y.reshape(len(state), -1)


def state_of(sim):
    return np.array([function.x.array for function in sim.fields.values()])


def random_case(seed):
    """The text of a small case on a box that can be refined twice: thermal, solutal or both."""
    rng = np.random.default_rng(seed)
    dimension, kind = (2, 1, 2, 2, 1, 2, 3)[seed % 7], seed % 3
    side = (96, 38.4, 22.4)[dimension - 1]
    turn, strength = rng.uniform(0, 2), rng.uniform(0.01, 0.05)
    plane = f"cos({rng.choice([2, 4])} * (theta - {turn}))"
    cubic = "(4 * (nx^4 + ny^4 + nz^4) - 3)"
    centre = rng.uniform(0, 4, 3) * (np.arange(3) < dimension)
    is_periodic = dimension == 2 and rng.random() < 0.3
    centre[1] += 11 * is_periodic
    distance = " + ".join(f"({x} - {c})^2" for x, c in zip("xyz", centre, strict=True))
    sides = rng.choice(
        ["", f"value = '-0.3 - {rng.uniform(0, 0.02)} * t'", "flux = '0.3 * (-0.6 - u)'"]
    )
    heat = f"""
        [field.u]
        initial = {-rng.uniform(0.2, 0.5)}
        conductivity = "{rng.uniform(1, 4)} * (1 + {rng.choice([0, 0.4])} * phi)"
        content = "u - phi / 2"
        [field.u.boundary.xmax]
        {sides}"""
    solute = f"""
        [field.c]
        initial = {-rng.uniform(0.2, 0.5)}
        conductivity = "{rng.uniform(0.5, 1.5)} * (1 - phi)"
        content = "(1 + 0.7 * c) * (1.3 - 0.7 * phi) / 1.4"
        antitrapping = "(1 + 0.7 * c) / sqrt(8)"
    """
    return f"""
        [mesh]
        box = {[[0] * dimension, [side] * dimension]}
        cells = {round(side / 3.2)}
        periodic = {["y"] * is_periodic}
        [model]
        epsilon = 1
        anisotropy = "1 + {strength} * {plane if dimension < 3 else cubic}"
        mobility = "1 / anisotropy^2"
        potential = "{TILTED.format(f"{rng.uniform(1.5, 3)} * {('u', 'c', '(u + c) / 2')[kind]}")}"
        bounds = [-1, 1]
        {(heat, solute, heat + solute)[kind]}
        [initial]
        phi = "tanh(({rng.uniform(5, 7)} - sqrt({distance})) / sqrt(2))"
        [time]
        end = {rng.uniform(6, 15):.2f}
    """
