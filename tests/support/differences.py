"""Finite differences, with nothing from the package: the source of the pinned reference values."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, cg


def periodic_energies(phi, epsilon, mobility, tau, steps, s2=None):
    """The first and last energy on the periodic unit box. DsCN with this S2, or else DsBE."""
    cells, axes, s1 = len(phi), range(phi.ndim), 2.0

    def diffusion(u):
        around = sum(np.roll(u, side, axis) for axis in axes for side in (-1, 1))
        return (epsilon * cells) ** 2 * (around - 2 * u.ndim * u)

    def energy(u):
        return np.mean((1 - u**2) ** 2 / 4 - u * diffusion(u) / 2)

    def step(u, ahead, theta, a):
        # Scaled by the root of M, the system is symmetric and allows M = 0.
        root = np.sqrt(mobility(ahead))

        def apply(flat):
            v = root * flat.reshape(u.shape)
            return a * flat + (theta * root * (s1 * v - diffusion(v))).ravel()

        force = root * (diffusion(u) + ahead - ahead**3 - s1 * (u - ahead))
        change, failed = cg(LinearOperator((u.size,) * 2, apply), force.ravel(), rtol=1e-12)
        assert not failed
        return u + root * change.reshape(u.shape)

    first, before = energy(phi), None
    for _ in range(steps):
        if s2 is None or before is None:
            before, phi = phi, step(phi, phi, 1, 1 / tau)
        else:
            ahead = np.clip(1.5 * phi - 0.5 * before, -1, 1)
            before, phi = phi, step(phi, ahead, 0.5, 1 / tau + s2 * tau)
    return first, energy(phi)


def radial_integrals(initial, slope, radius, cells, times):
    """∫ φ over a disk at these times, for φ_t = Δφ − slope(φ) and φ a function of r alone."""
    faces, h = np.linspace(0, radius, cells + 1, retstep=True)
    r = faces[1:] - h / 2

    def velocity(t, phi):
        flux = faces * np.diff(phi, prepend=phi[0], append=phi[-1])
        return np.diff(flux) / (r * h**2) - slope(phi)

    band = sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(cells, cells))
    options = {"jac_sparsity": band, "rtol": 1e-9, "atol": 1e-11}
    solution = solve_ivp(velocity, (0, times[-1]), initial(r), "BDF", times, **options)
    return 2 * np.pi * h * r @ solution.y
