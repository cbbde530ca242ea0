"""Grains and a dendrite against forward Euler in plain C, which gets the flags of our own kernels.

It takes a name and settings as JSON, as probe.py does.
"""

import functools
import math
import tomllib

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from probe import answer, product_of, seconds, started
from timing import HERE

import dsac_fem as ac
from dsac_fem.runtime import native

GOAL = 1e-2  # the root mean square error in the sizes, over their mean
TOLERANCES = 0.1, 0.03, 0.01, 0.003, 0.001
CUT, LOOSE_CUT = 5e-4, 0.02  # Euler takes the second if that meets the goal
RELISTING = 5.0  # the time for which Euler's margins of three unit cells last


def error(sizes, right):
    lives = right > 0.5
    return math.sqrt(np.mean((sizes - right)[lives | (sizes > 0.5)] ** 2)) / right[lives].mean()


class Euler:
    """From the order parameters of a simulation."""

    def __init__(self, sim, end):
        supports, self.mesh = sim._stepper._supports, sim._stepper.model.discretisation
        used = np.flatnonzero(supports.levels[0] > CUT)
        used = used[np.argsort(supports.grains[used], kind="stable")]
        self.grains, self.nodes = supports.grains[used], supports.pairs().row_numbers()[used]
        self.values, self.end, self.count = supports.levels[0][used], end, len(supports.ids)
        self.starts = np.searchsorted(self.grains, np.arange(self.count + 1))
        rows = self.mesh.stiffness.matrix.getValuesCSR()[::-1]
        self.rates = scipy.sparse.diags_array(-1 / self.mesh.mass) @ scipy.sparse.csr_array(rows)
        (stiffest,) = scipy.sparse.linalg.eigs(self.rates, 1, tol=1e-2, return_eigenvectors=False)
        self.longest = 2 / (abs(stiffest) + 1)  # the reaction adds 1

    def __call__(self, share, cut):
        """The seconds and the sizes, with that share of the longest stable step."""
        steps, sizes = math.ceil(self.end / (share * self.longest)), np.zeros(self.count)
        numbers = np.array([self.end / steps, cut])
        every = round(RELISTING * self.smallest * steps / self.end)
        native.library_of(self.source)
        data = self.starts, *self.places, self.values, numbers, steps, every, sizes
        return seconds(native.call, self.source, "run", self.geometry, self.count, *data), sizes


class OnGrid(Euler):
    source, smallest = HERE / "peers" / "grains_on_grid.c", 1

    def __init__(self, sim, end):
        super().__init__(sim, end)
        self.geometry = side = math.isqrt(self.mesh.numbering.total)
        at = np.rint(self.mesh.numbering.coordinates()[:2, self.nodes]).astype(np.int64) % side
        first = at[:, self.starts[self.grains]]
        self.places = first + (at - first + side // 2) % side - side // 2


class OnMesh(Euler):
    source = HERE / "peers" / "grains_on_mesh.c"

    def __init__(self, sim, end):
        super().__init__(sim, end)
        rates, self.places = self.rates, [self.nodes]
        self.arrays = rates.indptr.astype(np.int64), rates.indices.astype(np.int32), rates.data
        self.geometry = native.record(rates.shape[0], *self.arrays, self.mesh.mass)
        self.smallest = self.mesh.neighbour_distances().min()


def grains(case):
    """Ours at the default tolerance, and each side at its quickest setting that meets the goal."""

    @functools.cache
    def ours(tolerance):
        sim, products = started(case), []
        product, stepping = product_of(sim), 0
        for stop in np.linspace(0, end, 7)[1:]:
            stepping += seconds(sim.run, stop, ac.Tolerance(tolerance))
            products.append(product())
        missed = error(sim._stepper._now.sizes, right)
        found = {"stepping": stepping, "product": np.mean(products), "steps": sim.last.step}
        return found | {"tolerance": tolerance, "error": missed, "vertices": sim.last.vertices}

    def theirs(share, cut):
        stepping, sizes = euler(share, cut)
        return {"stepping": stepping, "tau": share * euler.longest, "error": error(sizes, right)}

    def first_right(results):
        return next(found for found in results if found["error"] <= GOAL)

    sim, text = started(case), (HERE / "cases" / f"{case}.toml").read_text(encoding="utf-8")
    end = tomllib.loads(text)["time"]["end"]
    euler = (OnGrid if len(sim.domain.pairs) else OnMesh)(sim, end)
    # On a graded mesh Euler's steps are so short that they leave no error to extrapolate away.
    right = euler(0.9, CUT / 5)[1]
    if isinstance(euler, OnGrid):
        right = 2 * euler(0.45, CUT / 5)[1] - right
    settings = [(share, cut) for share in (0.98, 0.9, 0.7, 0.5) for cut in (LOOSE_CUT, CUT)]
    default = ours(ac.Tolerance().tolerance)
    # Longer steps take more iterations, so the loosest tolerance need not be the quickest.
    candidates = default, first_right(map(ours, TOLERANCES))
    return {
        "euler": first_right(theirs(*setting) for setting in settings),
        "ours": first_right(sorted(candidates, key=lambda found: found["stepping"])),
        "default": default,
    }


def tip(x, phi):
    """Where φ = 0, from its values at rising places on the axis."""
    k = np.argmax(phi < 0)
    return x[k - 1] + (x[k] - x[k - 1]) * phi[k - 1] / (phi[k - 1] - phi[k])


def dendrite_by_euler(side, cells, tau, steps):
    """The seconds and the tip."""
    x, source = np.linspace(0, side, cells + 1), HERE / "peers" / "dendrite_on_grid.c"
    phi = np.tanh((8 - np.hypot(*np.meshgrid(x, x))) / math.sqrt(2))
    native.library_of(source)
    data = np.array([tau, side / cells]), steps, phi, np.full_like(phi, -0.3)
    return seconds(native.call, source, "run", cells, *data), tip(x, phi[0])


def dendrite_reference(size, end=1500, side=780, ghosts=8):
    """PFHub 3a on cells of that size, in a box whose far sides the heat does not reach."""
    cells, steps = round(side / size), math.ceil(end / (0.034 * size**2))
    x = size * (np.arange(-ghosts, cells + ghosts) + 0.5)
    phi = np.tanh((8 - np.hypot(*np.meshgrid(x, x))) / math.sqrt(2))
    data = np.array([end / steps, size]), steps, phi, np.full_like(phi, -0.3)
    native.call(HERE / "peers" / "dendrite_high_order.c", "run", cells, *data)
    phi, x = phi[ghosts:, ghosts:], x[ghosts:]
    distances = np.arctanh(((9 * phi[0] - phi[1]) / 8).clip(-0.99, 0.99))  # on the axis
    return {"tip": tip(x, distances), "fraction": (1 + phi).sum() / 2 * (size / 960) ** 2}


def dendrite(roots, levels, tolerance, space, side=960, end=1500, sample=100):
    """PFHub 3a. Euler gets our finest cells and the longest step that the heat equation allows, and
    is timed on `sample` steps after each part of our run."""
    if abs((found := dendrite_by_euler(96, 120, 1 / 80, 8000)[1]) - 35.193) > 2e-3:
        raise RuntimeError(f"Euler solves another problem: the tip of dendrite.toml is at {found}")
    mesh = {"box": [[0, 0], [side, side]], "cells": roots}
    sim, cells = (
        started("dendrite", mesh=mesh, refine={"levels": levels}, scheme={"space": space}),
        roots * 2**levels,
    )
    tau, stepping, samples = (side / cells) ** 2 / 40, 0, []
    for stop in np.linspace(0, end, 4)[1:]:
        stepping += seconds(sim.run, stop, ac.Tolerance(tolerance))
        samples.append(dendrite_by_euler(side, cells, tau, sample)[0])
    x, y, _ = sim.phi.function_space.tabulate_dof_coordinates().T
    axis = np.flatnonzero(y < 1e-9)[np.argsort(x[y < 1e-9])]
    return {
        "stepping": stepping,
        "euler": np.mean(samples) / sample * end / tau,
        "tip": tip(x[axis], sim.phi.x.array[axis]),
        "fraction": sim.last.fraction,
        "steps": sim.last.step,
        "vertices": sim.last.vertices,
    }


if __name__ == "__main__":
    answer(globals())
