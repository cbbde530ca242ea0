"""Grains against exact laws. Each function gives what is measured, and what the law says.

`python demos/grain_laws.py` prints the errors with default settings, and with cells half as large.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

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


def box(sides, fineness, by_gmsh=False):
    """With cells of 1 / fineness."""
    if not by_gmsh:
        return ac.box([[0] * len(sides), sides], [round(side * fineness) for side in sides])
    shape = "Rectangle" if len(sides) == 2 else "Box"
    with tempfile.TemporaryDirectory() as folder:
        geometry = Path(folder, "box.geo")
        corners = ", ".join(map(str, [0, 0, 0, *sides]))
        size = f"Mesh.MeshSizeMin = {1 / fineness};"
        geometry.write_text(f'SetFactory("OpenCASCADE");\n{shape}(1) = {{{corners}}};\n{size}\n')
        return ac.read_mesh(geometry, size=1 / fineness)


def circle(fineness=1, by_gmsh=False):
    """dA/dt = −2π M σ, in a quarter of the circle."""
    model = ac.Grains(energy=0.5, mobility=4)
    sim = ac.Simulation(box([34, 34], fineness, by_gmsh), model, "1 + (x^2 + y^2 < 26^2)")
    return 4 * rate(sim, 2, 10, 110), -2 * np.pi * 4 * 0.5


def ball(fineness=1, by_gmsh=False):
    """d(R²)/dt = −4 M σ, in an eighth of the ball."""
    domain = box([32] * 3, fineness, by_gmsh)
    sim = ac.Simulation(domain, ac.Grains(), "1 + (x^2 + y^2 + z^2 < 24^2)")
    first, last = ((6 / np.pi * sizes(sim, t)[2]) ** (2 / 3) for t in (10, 70))
    return (last - first) / 60, -4


def triple_junction(ratio, fineness=1, by_gmsh=False):
    """Two grains side by side shrink at M σ (π − ϑ) / W under a third, where cos(ϑ/2) = ratio/2."""
    speed = (np.pi - 2 * np.arccos(ratio / 2)) / 60
    front = f"log(cos({speed} * (30 - abs(x - 30)))) / {speed} + 62"
    model = ac.Grains(relative_energy=f"where(i == 2, {ratio}, 1)")
    domain = box([60, 70], fineness, by_gmsh)
    sim = ac.Simulation(domain, model, f"where(y > {front}, 1, 2 + (x > 30))")
    return rate(sim, 1, 8 / speed, 16 / speed) / 60, speed


def flat_front(force, fineness=1):
    """It moves at M times the jump in stored energy, which is here `force` times σ / width."""
    jump = force / 3.2
    model = ac.Grains(mobility=2, stored_energy=f"{jump} * i")
    sim = ac.Simulation(box([60], fineness), model, "1 + (x > 10)")
    return rate(sim, 1, 5 / jump, 15 / jump), 2 * jump


def recrystallisation(jump, fineness=1):
    """A front eats grains of width 2H. It meets their boundaries at 30°, which pull it along."""

    def half_width(speed):
        return quad(lambda a: np.cos(a) / (speed * np.cos(a) - jump), 0, np.pi / 6, limit=200)[0]

    least, half = jump / np.cos(np.pi / 6) * (1 + 1e-5), 30
    is_faceted = half_width(least) < half
    speed = least if is_faceted else brentq(lambda v: half_width(v) - half, least, least + 1)
    model = ac.Grains(stored_energy=f"{jump} * (i > 1)")
    initial = f"where(x < 22 - 0.5 * abs(y - {half}), 1, 2 + (y > {half}))"
    sim = ac.Simulation(box([130, 2 * half], fineness), model, initial)
    return rate(sim, 1, 60 / speed, 90 / speed) / (2 * half), speed


def zener(fineness=1, radius=8, spacing=48):
    """A row of immobile disks releases a boundary at the pressure σ / √(L²/4 − r²)."""
    expected = 1 / np.sqrt(spacing**2 / 4 - radius**2)
    domain, low, high = box([70, spacing / 2], fineness), 0.84 * expected, 1.16 * expected
    for _ in range(6):
        pressure = (low + high) / 2
        model = ac.Grains(relative_mobility="j < 3", stored_energy=f"{pressure} * (i == 2)")
        sim = ac.Simulation(domain, model, f"where((x - 20)^2 + y^2 < {radius}^2, 3, 1 + (x > 20))")
        is_free = sizes(sim, 40_000).get(2, 0) < 1
        low, high = (low, pressure) if is_free else (pressure, high)
    return (low + high) / 2, expected


def copper(fineness=1):
    """MOOSE's test: a quarter of a circle at 500 K, in SI units. It loses 13.36 nm² a ns."""
    mobility = 2.5e-6 * np.exp(-0.23 / (8.617333e-5 * 500))
    domain = ac.box([[0, 0], [400e-9, 400e-9]], 27 * fineness)
    model = ac.Grains(energy=0.708, mobility=mobility)
    sim = ac.Simulation(domain, model, "1 + (x^2 + y^2 < 300e-9^2)")
    return 1e9 * rate(sim, 2, 2e-7, 2e-6), -13.36


def von_neumann(fineness=1, side=384, seed=1):
    """dA/dt = (π/3) M σ (n − 6), for grains that keep their n neighbours. Gives the slope."""
    domain = ac.box([[0, 0], [side, side]], side * fineness, periodic=["x", "y"])
    sim = ac.Simulation(domain, ac.Grains(), ac.Voronoi(side**2 // 700, seed))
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
    return np.polyfit(counts, rates, 1)[0], np.pi / 3


LAWS = {
    "A circle": circle,
    "A circle on gmsh's mesh": partial(circle, by_gmsh=True),
    "A ball": ball,
    "A ball on gmsh's mesh": partial(ball, by_gmsh=True),
    "Copper": copper,
    **{f"A junction, r = {r}": partial(triple_junction, r) for r in (0.05, 0.25, 1, 1.5, 1.9)},
    **{
        f"A junction on gmsh's mesh, r = {r}": partial(triple_junction, r, by_gmsh=True)
        for r in (0.05, 0.25, 1, 1.9)
    },
    **{f"A flat front, at {f}": partial(flat_front, f) for f in (0.005, 0.1, 2, 10, 100)},
    **{f"Recrystallisation, at {3.2 * j:g}": partial(recrystallisation, j) for j in (0.25, 25)},
    "Zener's pressure": zener,
    "von Neumann's slope": von_neumann,
}

if __name__ == "__main__":
    for name, law in LAWS.items():
        errors = [np.divide(*law(fineness)) - 1 for fineness in (1, 2)]
        print(f"{name:36}", *(f"{error:+7.2%}" for error in errors), flush=True)
