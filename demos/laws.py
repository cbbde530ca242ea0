"""Thin interfaces against their exact laws. Run it on one rank:  python demos/laws.py"""

import math
from pathlib import Path

import pyvista

import dsac_fem as ac

MESHES = Path(__file__).parent.parent / "meshes"
EPSILON, SIZE = 0.02, 0.016
DISK = "0.999 * tanh((0.35 - sqrt(x^2 + y^2)) / (sqrt(2) * epsilon))"


def upper_phase(sim):
    """The area or volume where phi is positive."""
    space = sim.phi.function_space
    cells = space.dofmap.list.astype(int)
    kind, size = {3: (pyvista.CellType.TRIANGLE, "Area"), 4: (pyvista.CellType.TETRA, "Volume")}[
        cells.shape[1]
    ]
    grid = pyvista.UnstructuredGrid({kind: cells}, space.tabulate_dof_coordinates())
    grid["phi"] = sim.phi.x.array
    return float(abs(grid.clip_scalar(value=0, invert=False).compute_cell_sizes()[size]).sum())


def areas(sim, times):
    """The area at each time. The energy must not rise on the way."""
    energies, found = [sim.energy], []
    for t in times:
        sim.run(t, observers=[lambda sim: energies.append(sim.energy)])
        found.append(upper_phase(sim))
    if energies != sorted(energies, reverse=True):
        raise RuntimeError("the energy rose")
    return found


def disk(mobility, factor, size=SIZE):
    """dA/dt, measured and by the law."""
    domain = ac.read_mesh(MESHES / "disk.geo", size=size)
    early, late = areas(
        ac.Simulation(domain, ac.AllenCahn(EPSILON, mobility=mobility), DISK), (10, 40)
    )
    return (late - early) / 30, -factor * 2 * math.pi * EPSILON**2


def flory_huggins(theta=0.5, well=0.9575):
    """dA/dt, measured and by the law, which is the same for any potential."""
    potential = f"{theta / 2} * ((1 + phi) * log(1 + phi) + (1 - phi) * log(1 - phi)) - phi^2 / 2"
    model = ac.AllenCahn(EPSILON, potential=potential)
    domain = ac.read_mesh(MESHES / "disk.geo", size=SIZE)
    early, late = areas(ac.Simulation(domain, model, f"{well} * {DISK}"), (10, 40))
    return (late - early) / 30, -2 * math.pi * EPSILON**2


def cap_on_a_wall(degrees):
    """dA/dt, measured and by the law."""
    angle = math.radians(degrees)
    model = ac.AllenCahn(EPSILON, boundaries={"ymin": ac.ContactAngle(degrees)})
    cap = f"tanh((0.35 - sqrt(x^2 + (y + {0.35 * math.cos(angle)})^2)) / (sqrt(2) * epsilon))"
    sim = ac.Simulation(ac.box([[-0.5, 0], [0.5, 0.75]], [60, 45]), model, cap)
    early, late = areas(sim, (10, 40))
    return (late - early) / 30, -2 * angle * EPSILON**2


def cap_on_a_sphere(epsilon=0.06):
    """d(log cos θ)/dt, measured and by the law. The cap's area is 2π (1 − cos θ)."""
    domain = ac.read_mesh(MESHES / "sphere.geo", size=0.048)
    cap = "tanh((1.1 - atan2(sqrt(x^2 + y^2), z)) / (sqrt(2) * epsilon))"
    sim = ac.Simulation(domain, ac.AllenCahn(epsilon), cap)
    early, late = (1 - area / (2 * math.pi) for area in areas(sim, (10, 70)))
    return math.log(late / early) / 60, epsilon**2


def adaptive_disk(epsilon=0.005):
    """dA/dt, measured and by the law, from an unstructured coarse mesh."""
    domain = ac.read_mesh(MESHES / "disk.geo", size=0.1)
    sim = ac.Simulation(domain, ac.AllenCahn(epsilon), DISK, refine=ac.Refine())
    early, late = areas(sim, (100, 1600))
    return (late - early) / 1500, -2 * math.pi * epsilon**2


def adaptive_ball(epsilon=0.03):
    """dR²/dt, measured and by the law. The box holds an eighth of the ball."""
    ball = "tanh((0.6 - sqrt(x^2 + y^2 + z^2)) / (sqrt(2) * epsilon))"
    domain = ac.box([[0, 0, 0], [1, 1, 1]], 5)
    sim = ac.Simulation(domain, ac.AllenCahn(epsilon), ball, refine=ac.Refine())
    early, late = ((6 * volume / math.pi) ** (2 / 3) for volume in areas(sim, (10, 60)))
    return (late - early) / 50, -4 * epsilon**2


ADAPTIVE_LAWS = {"disk, adaptive mesh": adaptive_disk, "ball, adaptive mesh": adaptive_ball}
LAWS = {
    "disk, M = 1": lambda: disk(1, 1),
    "disk, M = 1 - phi^2": lambda: disk("1 - phi^2", 2 / 3, 0.7 * EPSILON),
    "disk, Flory-Huggins": flory_huggins,
    "cap on a sphere": cap_on_a_sphere,
    "cap on a wall, 60 degrees": lambda: cap_on_a_wall(60),
    "cap on a wall, 90 degrees": lambda: cap_on_a_wall(90),
    "cap on a wall, 120 degrees": lambda: cap_on_a_wall(120),
}

if __name__ == "__main__":
    for name, law in (LAWS | ADAPTIVE_LAWS).items():
        measured, expected = law()
        print(f"{name:28} {measured:11.4e}   law {expected:11.4e}   {measured / expected - 1:+.2%}")
