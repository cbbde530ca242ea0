"""Grains and a dendrite against forward Euler in plain C, which gets the flags of our own kernels.

It takes a name and settings as JSON, as probe.py does.
"""

import math

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from probe import answer, product_of, seconds, started
from timing import HERE

import dsac_fem as ac
from dsac_fem.runtime import native

RIGHT_TIME, WITHIN = 525, 0.04  # at which sharp boundaries leave 300 of the grains of grains.toml
TOLERANCES = 0.03, 0.01, 0.003, 0.001
CUT = 0.02  # of the tails that Euler stores
RELISTING = 5.0  # the time for which Euler's margins of three unit cells last
TWINS = {
    "symmetry": "cubic",
    "relative_energy": "where(csl == 3, 0.05, read_shockley(misorientation, 15))",
    "relative_mobility": "where(csl == 3, 0.001, 1)",
}


def error(sizes, right):
    lives = right > 0.5
    return math.sqrt(np.mean((sizes - right)[lives | (sizes > 0.5)] ** 2)) / right[lives].mean()


class Euler:
    """The usual model, by Fan and Chen, from the first fractions of a simulation."""

    def __init__(self, sim, end):
        own, self.mesh = sim._work.state.fields["grains"], sim._stepper.model.discretisation
        used = np.flatnonzero(own.values)
        used = used[np.argsort(own.grains[used], kind="stable")]
        self.grains, self.nodes = own.grains[used], own.rows.row_numbers()[used]
        self.values, self.end, self.count = own.values[used], end, len(own.ids)
        self.starts = np.searchsorted(self.grains, np.arange(self.count + 1))
        rows = self.mesh.stiffness.matrix.getValuesCSR()[::-1]
        self.rates = scipy.sparse.diags_array(-1 / self.mesh.mass) @ scipy.sparse.csr_array(rows)
        (stiffest,) = scipy.sparse.linalg.eigs(self.rates, 1, tol=1e-2, return_eigenvectors=False)
        self.longest = 2 / (abs(stiffest) + 1)  # the reaction adds 1

    def __call__(self):
        """The seconds and the sizes, with nearly the longest stable step."""
        steps, sizes = math.ceil(self.end / (0.98 * self.longest)), np.zeros(self.count)
        numbers = np.array([self.end / steps, CUT])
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


def timed(case, end, tolerance, **given):
    """Our stepping, with PETSc's products in between."""
    sim, counts, products, stepping = started(case, **given), {}, [], 0
    product, control = product_of(sim), ac.Tolerance(tolerance)
    watch = [lambda sim: counts.update({sim.t: sim.last.grains})]
    for stop in np.linspace(0, end, 7)[1:]:
        stepping += seconds(lambda stop=stop: sim.run(stop, control, observers=watch))
        products.append(product())
    halved = np.interp(-300.5, -np.array([*counts.values()]), [*counts], right=math.inf)
    found = {"stepping": stepping, "products": stepping / np.mean(products), "halved": halved}
    return found | {"tolerance": tolerance}, sim._stepper._now.sizes


def tolerances():
    """The cost and the error of grains.toml, with equal boundaries and with twins."""
    found = {}
    for name, given in ("equal", {}), ("twins", {"grains": TWINS}):
        right = timed("grains", 540, 1e-4, **given)[1]
        runs = (timed("grains", 540, tolerance, **given) for tolerance in (1e-3, 1e-2))
        found[name] = [own | {"error": error(sizes, right)} for own, sizes in runs]
    return found


def to_half_of_the_grains():
    """Each side on the fewest cells and steps with which they take about the right time."""
    runs = (timed("grains", 540, tolerance)[0] for tolerance in TOLERANCES)
    ours = next(own for own in runs if abs(own["halved"] / RIGHT_TIME - 1) < WITHIN)
    for cells in (512, 768, 1024, 1280, 1536):  # its grains always go too soon
        mesh = {"mesh.box": [[0, 0], [cells, cells]], "mesh.cells": cells, "grains.width": 4}
        end = (1 - WITHIN) * RIGHT_TIME * (cells / 512) ** 2
        stepping, sizes = OnGrid(started("grains", **mesh), end)()
        if (sizes > 0.5).sum() > 300:
            return {"ours": ours, "euler": {"stepping": stepping, "cells": cells}}
    raise RuntimeError("Euler is wrong on all of these cells")


def graded(end=200):
    (ours, sizes), (_, right) = (timed("graded_grains", end, share) for share in (1e-3, 1e-5))
    stepping, theirs = OnMesh(started("graded_grains", **{"grains.width": 4}), end)()
    if error(theirs, right) > 0.3:
        raise RuntimeError("Euler solves another problem")
    return {"ours": ours | {"error": error(sizes, right)}, "euler": {"stepping": stepping}}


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
