"""Regions, driving forces and a fixed volume against their laws, on unstructured meshes.

Run it on one rank:  python demos/material_laws.py

Each shape is cut along its lines of symmetry, which are neutral walls.
"""

import functools
import math
import tempfile
from pathlib import Path

import numpy as np
import pyvista
from scipy.integrate import quad
from scipy.optimize import brentq

import dsac_fem as ac

EPSILON, SIZE = 0.02, 0.016
SIGMA = 2 * math.sqrt(2) / 3 * EPSILON
# A rectangle, whose left part is a region.
PLATE = """
Point(1) = {0, 0, 0}; Point(2) = {border, 0, 0}; Point(3) = {width, 0, 0};
Point(4) = {0, height, 0}; Point(5) = {border, height, 0}; Point(6) = {width, height, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 5}; Line(4) = {5, 6};
Line(5) = {1, 4}; Line(6) = {2, 5}; Line(7) = {3, 6};
Curve Loop(1) = {1, 6, -3, -5}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -4, -6}; Plane Surface(2) = {2};
Physical Surface("left") = {1}; Physical Surface("right") = {2}; Physical Curve("floor") = {1, 2};
Mesh.MeshSizeMin = size;
"""
# The solution of r′ = −1/r + 2/(r₁ + r₂), by the time ε² t. The small disk is gone at 0.01334.
RADII = {0.005: (0.08714, 0.15782), 0.01: (0.06313, 0.16886), 0.0137: (0, 0.18028)}


@functools.cache
def plate(width, height, size=SIZE):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "plate.geo")
        lengths = f"width = {width}; height = {height}; border = 0.6 * width; size = {size};"
        file.write_text(lengths + PLATE)
        return ac.read_mesh(file, size=size)


def profile(distance, epsilon=EPSILON):
    return f"tanh(({distance}) / {math.sqrt(2) * epsilon})"


def cap(radius, degrees=90, epsilon=EPSILON):
    depth = radius * math.cos(math.radians(degrees))
    return profile(f"{radius} - sqrt(x^2 + (y + {depth})^2)", epsilon)


def wall(degrees):
    return {"floor": ac.ContactAngle(degrees)}


def grid(sim):
    space = sim.phi.function_space
    cells = {pyvista.CellType.TRIANGLE: space.dofmap.list.astype(int)}
    found = pyvista.UnstructuredGrid(cells, space.tabulate_dof_coordinates())
    found["phi"] = sim.phi.x.array
    return found


def area(part):
    """Of the upper phase."""
    return part.clip_scalar(value=0, invert=False).area


def areas(sim, times):
    found = []
    for t in times:
        sim.run(t)
        found.append(area(grid(sim)))
    return found


def conserved(sim):
    """The volume or the mass. The volume is summed anew from the field and the triangles."""
    return 1 + sim.last.mean if sim.model.conserve == "mass" else ac.measure(sim)["fraction"]


def flat_front(force=0.1):
    """Its speed, measured and by the law."""
    model = ac.AllenCahn(EPSILON, driving_force=force)
    early, late = areas(ac.Simulation(plate(0.5, 0.1), model, profile("0.1 - x")), (10, 110))
    return (late - early) / 0.1 / 100, EPSILON**2 * force / SIGMA


def meniscus(degrees, force=0.2, height=0.15):
    """The speed of a driven front in a channel of twice this height, measured and by the law.

    Where the front's normal is at θ to the channel, v cos θ = ε² (f/σ + dθ/ds). So θ reaches the
    wall's 90° − ϑ over the right height for one speed v alone.
    """
    model = ac.AllenCahn(EPSILON, driving_force=force, boundaries=wall(degrees))
    sim = ac.Simulation(plate(0.8, height), model, profile("0.1 - x"))
    early, late = areas(sim, (50, 90))
    tilt, flat = math.radians(90 - degrees), force / SIGMA

    def miss(speed):
        return quad(lambda a: 1 / (speed - flat / math.cos(a)), 0, tilt)[0] - height

    bracket = (1.001 * flat / math.cos(tilt), 9 * flat) if tilt > 0 else (0, 0.999 * flat)
    return (late - early) / height / 40, EPSILON**2 * brentq(miss, *bracket)


def critical_radius(degrees, radius=0.25):
    """Between a cap that shrinks and one that grows, the radius of the one that would stay."""
    angle = math.radians(degrees)
    model = ac.AllenCahn(EPSILON, driving_force=SIGMA / radius, boundaries=wall(degrees))
    curvatures, speeds = [], []
    for start in (0.9 * radius, 1.1 * radius):
        sim = ac.Simulation(plate(0.45, 0.45), model, cap(start, degrees))
        radii = np.sqrt(np.array(areas(sim, (10, 40))) / (angle / 2 - math.sin(2 * angle) / 4))
        curvatures.append(1 / radii.mean())
        speeds.append(radii[1] - radii[0])
    if not speeds[0] < 0 < speeds[1]:
        raise RuntimeError("the small cap must shrink, and the large one grow")
    return 1 / np.interp(0, speeds, curvatures), radius


def disk_in_a_region(mobility=0.5, epsilon=0.025):
    """dA/dt, measured and by the law. Outside the region, M = 1 and ε = 0.02."""
    model = ac.AllenCahn(EPSILON, regions={"left": ac.Region(epsilon=epsilon, mobility=mobility)})
    sim = ac.Simulation(plate(0.7, 0.4), model, cap(0.3, epsilon=epsilon))
    early, late = areas(sim, (10, 50))
    return 4 * (late - early) / 40, -2 * math.pi * mobility * epsilon**2


def mobility_in_time():
    """The area that a disk loses with m(t) M(φ), and with M(φ) by the time ∫ m dt."""

    def loss(mobility, end):
        model = ac.AllenCahn(EPSILON, mobility=mobility)
        sim = ac.Simulation(plate(0.45, 0.45), model, f"0.999 * {cap(0.3)}")
        return 4 * (area(grid(sim)) - areas(sim, [end])[0])

    return loss("3 * exp(-t / 20) * (1 - phi^2)", 40), loss("1 - phi^2", 60 * (1 - math.exp(-2)))


@functools.cache
def resting_drop(degrees):
    """The circle that best fits a drop at rest, its λ and its drift. It starts 30° off."""
    start = degrees + (30 if degrees < 90 else -30)
    angle = math.radians(start)
    radius = math.sqrt(0.08 / (angle - math.sin(2 * angle) / 2))  # for an area of 0.08
    model = ac.AllenCahn(EPSILON, conserve="volume", boundaries=wall(degrees))
    sim = ac.Simulation(plate(0.45, 0.45), model, cap(radius, start))
    amount = conserved(sim)
    sim.run(2000)
    x, y, _ = grid(sim).contour([0]).points.T
    (centre, rest), *_ = np.linalg.lstsq(np.c_[2 * y, np.ones_like(y)], x**2 + y**2)
    radius = math.sqrt(rest + centre**2)
    return {
        "angle": math.degrees(math.acos(-centre / radius)),
        "radius": radius,
        "out of round": np.abs(np.hypot(x, y - centre) / radius - 1).max(),
        "multiplier": sim.last.multiplier,
        "drift": abs(conserved(sim) / amount - 1),
    }


def multiplier(degrees):
    drop = resting_drop(degrees)
    return drop["multiplier"], SIGMA / drop["radius"]


def two_disks(
    mobility, rate, step=None, scheme=None, conserve="volume", epsilon=0.005, size=0.0035
):
    """The radii at the times of RADII, the largest relative drift, and the record of each step."""
    distance = "max(0.1 - sqrt(x^2 + y^2), 0.15 - sqrt((x - 0.38)^2 + y^2))"
    model = ac.AllenCahn(epsilon, mobility=mobility, conserve=conserve, bounds=(-1, 1))
    initial = f"0.999 * {profile(distance, epsilon)}"
    sim = ac.Simulation(plate(0.38, 0.23, size), model, initial, scheme=scheme)
    amounts, records, radii = [conserved(sim)], [sim.last], []
    watchers = [lambda sim: amounts.append(conserved(sim)), lambda sim: records.append(sim.last)]
    for time in RADII:
        sim.run(time / rate / epsilon**2, step, observers=watchers)
        halves = grid(sim).clip("x", origin=(0.15, 0, 0), return_clipped=True)
        radii.append([math.sqrt(4 * area(half) / math.pi) for half in halves])
    return np.array(radii), np.ptp(amounts) / amounts[0], records


LAWS = {
    "flat front": flat_front,
    "critical radius, disk": lambda: critical_radius(90),
    "critical radius, 60 degrees": lambda: critical_radius(60),
    "meniscus, 60 degrees": lambda: meniscus(60),
    "meniscus, 120 degrees": lambda: meniscus(120),
    "disk in a region": disk_in_a_region,
    "mobility in time": mobility_in_time,
    "multiplier, disk": lambda: multiplier(90),
    "multiplier, 45 degrees": lambda: multiplier(45),
    "multiplier, 135 degrees": lambda: multiplier(135),
}
RATES = {"1": 1, "1 - phi^2": 2 / 3}

if __name__ == "__main__":
    for name, law in LAWS.items():
        measured, expected = law()
        print(f"{name:28} {measured:11.4e}   law {expected:11.4e}   {measured / expected - 1:+.2%}")
    for degrees in (45, 90, 135):
        figures = ", ".join(f"{key} {value:.5g}" for key, value in resting_drop(degrees).items())
        print(f"drop at rest, {degrees} degrees: {figures}")
    for mobility, rate in RATES.items():
        radii, drift, _ = two_disks(mobility, rate)
        print(f"two disks, M = {mobility}: drift {drift:.1e}")
        for (time, expected), (small, large) in zip(RADII.items(), radii, strict=True):
            print(f"  at {time:<6} {small:.5f}, {large:.5f}   law {expected[0]}, {expected[1]}")
