"""Grains against exact laws. Each function gives what is measured, and what the law says.

`python demos/grain_laws.py` prints them all, at four cells to the width and then finer.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import dsac_fem as ac


def sizes(sim, t):
    """Of the grains at that time, by id."""
    sim.run(t)
    rows = sim.tables()["grains"]
    return dict(zip(rows["grain"].tolist(), rows["size"].tolist(), strict=True))


def rate(sim, grain, start, end):
    """Of a grain's size, once the profile has settled."""
    first = sizes(sim, start)[grain]
    return (sizes(sim, end)[grain] - first) / (end - start)


def circle(fineness=1, cells=4):
    """dA/dt = −2π M σ, on triangles from gmsh and in SI units."""
    width = 4e-8 / fineness
    with tempfile.TemporaryDirectory() as folder:
        geometry = Path(folder, "disk.geo")
        geometry.write_text('SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 350};\n')
        domain = ac.read_mesh(geometry, scale=1e-9, size=width / cells)
    model = ac.Grains(width, energy=0.7, mobility=1e-8)
    sim = ac.Simulation(domain, model, "1 + (x^2 + y^2 < 250e-9^2)")
    return rate(sim, 2, 2e-7, 2e-6), -2 * np.pi * 1e-8 * 0.7


def ball(fineness=1, cells=4):
    """d(R²)/dt = −4 M σ, in an eighth of the ball."""
    domain = ac.box([[0] * 3, [28] * 3], 7 * cells * fineness)
    sim = ac.Simulation(domain, ac.Grains(4 / fineness), "1 + (x^2 + y^2 + z^2 < 20^2)")
    first, last = ((6 / np.pi * sizes(sim, t)[2]) ** (2 / 3) for t in (5, 45))
    return (last - first) / 40, -4


def triple_junction(ratio, fineness=1, cells=4):
    """Two grains side by side shrink at M σ (π − ϑ) / W under a third, where cos(ϑ/2) = ratio/2."""
    largest = max(ratio, 1)
    model = ac.Grains(
        4 / fineness, energy=largest, relative_energy=f"where(i == 2, {ratio}, 1) / {largest}"
    )
    domain = ac.box([[0, 0], [60, 75]], [15 * cells * fineness, 19 * cells * fineness])
    sim = ac.Simulation(domain, model, "where(y > 58, 1, 2 + (x > 30))")
    return rate(sim, 1, 600, 900) / 60, (np.pi - 2 * np.arccos(ratio / 2)) / 60


def stored_energy(fineness=1, cells=4):
    """A flat boundary moves at M times the jump in stored energy."""
    model = ac.Grains(4 / fineness, mobility=2, stored_energy="0.1 * i")
    sim = ac.Simulation(ac.box([[0], [100]], 25 * cells * fineness), model, "1 + (x > 20)")
    return rate(sim, 1, 20, 220), 2 * 0.1


def copper(fineness=1, cells=4):
    """MOOSE's test: a quarter of a circle at 500 K, in nm and ns. It loses 13.36 nm² a ns."""
    width, mobility = 60e-9 / fineness, 2.5e-6 * np.exp(-0.23 / (8.617333e-5 * 500))
    domain = ac.box([[0, 0], [400e-9, 400e-9]], round(400e-9 / width * cells))
    model = ac.Grains(width, energy=0.708, mobility=mobility)
    sim = ac.Simulation(domain, model, "1 + (x^2 + y^2 < 300e-9^2)")
    return 1e9 * rate(sim, 2, 2e-7, 2e-6), -13.36


def von_neumann(fineness=1, cells=4, side=384, seed=1):
    """dA/dt = (π/3) M σ (n − 6), for grains that keep their n neighbours. Gives the fitted line."""
    domain = ac.box([[0, 0], [side, side]], side * cells * fineness // 4, periodic=["x", "y"])
    sim = ac.Simulation(domain, ac.Grains(4 / fineness), ac.Voronoi(side**2 // 700, seed))
    counts, rates, before = [], [], {}
    for t in np.arange(100, 300, 10):
        sim.run(t)
        rows = sim.tables()["grains"]
        now = {
            k: (n, a)
            for k, n, a in zip(rows["grain"], rows["neighbours"], rows["size"], strict=True)
        }
        for grain in now.keys() & before.keys():
            (n, area), (earlier, was) = now[grain], before[grain]
            if n == earlier and area > 100:  # a smaller one is mostly boundary
                counts.append(n), rates.append((area - was) / 10)
        before = now
    slope, offset = np.polyfit(counts, rates, 1)
    return slope, -offset / slope


LAWS = {
    "A circle": circle,
    "A ball": ball,
    **{f"A triple junction, r = {r}": partial(triple_junction, r) for r in (0.7, 1, 1.4)},
    "Stored energy": stored_energy,
    "Copper": copper,
}

if __name__ == "__main__":
    for name, law in LAWS.items():
        errors = [np.divide(*law(*setting)) - 1 for setting in ((1, 4), (1, 8), (2, 6))]
        print(f"{name:28}", *(f"{error:+7.2%}" for error in errors), flush=True)
    for setting in ((1, 4), (2, 6)):
        slope, zero = von_neumann(*setting)
        print(f"{'von Neumann':28} {3 * slope / np.pi - 1:+7.2%}, zero at {zero:.2f}")
