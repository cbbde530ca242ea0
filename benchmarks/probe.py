"""One measurement of steps, in a process of its own. It takes settings as JSON and prints JSON."""

import json
import resource
import sys
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dsac_fem as ac

HERE = Path(__file__).parent
SMOOTH = "0.9 * sin(7 * x + 1) * cos(5 * y + 2 * x)"
FRONT = ac.Formula(
    "tanh((0.27 + 0.07 * cos(6 * atan2(y - 0.5, x - 0.5)) - r) / (sqrt(2) * epsilon))",
    {"r": "sqrt((x - 0.5)^2 + (y - 0.5)^2)"},
)


def simulation(regime="mild", cells=128, dimension=2, preconditioner="auto", space="paper"):
    """The simulation and its step. "mild" is coarsening."""
    if regime == "graded":
        domain = ac.read_mesh(HERE.parent / "meshes" / "l_shape.geo", size=1 / cells)
    else:
        domain = ac.box([[0] * dimension, [1] * dimension], cells)
    epsilon, initial, tau = {
        "mild": (1.28 / cells, ac.Random(-0.8, 0.8), 0.1),
        "between": (10 / cells, SMOOTH, 0.5),
        "stiff": (0.1, SMOOTH, 0.5),
        "long": (8 / cells, FRONT, 2.0),
        "graded": (0.03, SMOOTH, 0.5),
    }[regime]
    model, solver = ac.AllenCahn(epsilon, mobility="1 - phi^2"), ac.Solver(preconditioner)
    if regime == "long":
        model = ac.AllenCahn(epsilon)
    scheme = ac.DsCN(s1="local" if regime == "long" else "paper", space=space)
    return ac.Simulation(domain, model, initial, scheme=scheme, solver=solver), tau


def started(case, **overrides):
    """The simulation of one of the cases here, at t = 0."""
    with tempfile.TemporaryDirectory() as own:
        folder, overrides["time.end"] = MPI.COMM_WORLD.bcast(own), 0
        return ac.run_case(HERE / "cases" / f"{case}.toml", output=folder, overrides=overrides)


def seconds(action, *arguments):
    MPI.COMM_WORLD.barrier()
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def peak_memory():
    """Files are read by a process of its own."""
    both = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    return 1024 * max(resource.getrusage(who).ru_maxrss for who in both)


def product_of(sim):
    """Gives the seconds of one of PETSc's products Kφ on that mesh."""
    stiffness = sim._stepper.model.discretisation.stiffness.matrix
    x, y = stiffness.createVecs()
    x.setRandom()

    def product():
        stiffness.mult(x, y)
        return seconds(lambda: [stiffness.mult(x, y) for _ in range(10)]) / 10

    return product


def warm_up(dimension):
    """Load the libraries and the compiled code."""
    sim, tau = simulation(cells=64 if dimension == 2 else 16, dimension=dimension)
    sim.run(3 * tau, tau)


def steps(count, **settings):
    """The first steps of a run, and as many products by PETSc, taken in turns."""
    warm_up(settings.get("dimension", 2))
    began = time.perf_counter()
    sim, tau = simulation(**settings)
    setup = time.perf_counter() - began
    product, stepping, products = product_of(sim), 0, 0
    for _ in range(count // 10):
        stepping += seconds(sim.run, sim.t + 10 * tau, tau)
        products += 10 * product()
    return {
        "step": stepping / count,
        "product": products / count,
        "vertices": sim._stepper.model.discretisation.numbering.total,
        "iterations": sim.summary()["iterations"] / count,
        "bytes": peak_memory(),
        "setup": setup,
    }


def preconditioners(count, **settings):
    """The time of the same run with each setting, taken in turns."""
    warm_up(2)
    runs = {name: simulation(**settings, preconditioner=name) for name in ("auto", "amg", "jacobi")}
    totals = dict.fromkeys(runs, 0)
    for _ in range(count // 5):
        for name, (sim, tau) in runs.items():
            totals[name] += seconds(sim.run, sim.t + 5 * tau, tau)
    effort = {name: sim.summary()["iterations"] / count for name, (sim, _) in runs.items()}
    return {"step": {name: total / count for name, total in totals.items()}, "iterations": effort}


def spaces(count, **settings):
    """The time of a step in each space, taken in turns."""
    runs = {space: simulation(**settings, space=space) for space in ("paper", "corrected")}
    totals = dict.fromkeys(runs, 0)
    for turn in range(1 + count // 10):
        for space, (sim, tau) in runs.items():
            totals[space] += seconds(sim.run, sim.t + 10 * tau, tau) * bool(turn)
    return {space: total / count for space, total in totals.items()}


def against_script(count, **settings):
    """The same steps by the usual DOLFINx script, taken in turns."""
    sys.path.append(str(HERE / "peers"))
    from with_dolfinx import Script

    warm_up(settings.get("dimension", 2))
    sim, tau = simulation(**settings)
    script = Script(sim.phi.copy(), sim.model.epsilon, tau)
    ours = theirs = 0
    turn = count // 4
    for _ in range(4):
        ours += seconds(sim.run, sim.t + turn * tau, tau)
        theirs += seconds(lambda: [script.step() for _ in range(turn)])
    gap = abs(sim.phi.x.array - script.phi.x.array).max()
    return {"step": ours / count, "script": theirs / count, "gap": gap}


def front(mobility, levels):
    """The shape of cases/front.toml with ε = 0.001, on finest cells of 1/1536."""
    scale = 1 if mobility == "1" else 0.999  # or the data would be frozen
    sim = ac.Simulation(
        ac.box([[0, 0], [1, 1]], 24 if levels else 1536),
        ac.AllenCahn(0.001, mobility=mobility),
        ac.Formula(f"{scale} * {FRONT.text}", FRONT.define),
        scheme=ac.DsCN(space="paper"),
        refine=ac.Refine(levels) if levels else None,
    )
    counts = [sim.last.vertices]
    sim.run(2000, ac.Tolerance(1e-2), observers=[lambda sim: counts.append(sim.last.vertices)])
    return {"vertices": max(counts), "energy": sim.energy, "bytes": peak_memory()}


def grains(count, cells, dimension=2):
    """From Voronoi seeds in a periodic box to t = 50, with default settings."""
    small = ac.box([[0] * dimension, [16] * dimension], 16)
    ac.Simulation(small, ac.Grains(), ac.Voronoi(2)).step(1e-3)
    began = time.perf_counter()
    domain = ac.box([[0] * dimension, [cells] * dimension], cells, periodic=[*"xyz"[:dimension]])
    sim = ac.Simulation(domain, ac.Grains(), ac.Voronoi(count, 1))
    found = {"setup": time.perf_counter() - began, "stepping": seconds(sim.run, 50)}
    return found | {"bytes": peak_memory(), "vertices": sim.last.vertices}


def developed(model, cells, count):
    """Fixed steps as long as the default tolerance takes them, solved as loosely, once the run is
    under way. The problem is as fine on any number of cells, and the box grows with them."""
    if model == "grains":
        side, tau, given = cells, 2.0, {"initial.voronoi": round(600 * (cells / 512) ** 2)}
    else:  # a seed in every square of 96
        seeds = "tanh((8 - 96 / pi * sqrt(sin(pi * x / 96)^2 + sin(pi * y / 96)^2)) / sqrt(2))"
        side, tau, given = 0.8 * cells, 0.15, {"initial.phi": seeds}
        given |= {"solver.petsc.ksp_rtol": 1e-3, "scheme.space": "paper"}
    mesh = {"mesh.box": [[0, 0], [side, side]], "mesh.cells": cells}
    sim = started(model, **mesh, **given)
    for share in (0.05, 0.1, 0.2, 0.4, 0.7, 1):
        sim.step(share * tau)
    before, stepping = sim.summary()["iterations"], seconds(sim.run, sim.t + count * tau, tau)
    found = {"step": stepping / count, "iterations": (sim.summary()["iterations"] - before) / count}
    return found | {"vertices": sim.last.vertices, "bytes": peak_memory()}


def write_scan(path, side):
    """Square grains of 400 pixels, with noise and 3% unindexed."""
    rng, (y, x) = np.random.default_rng(0), np.indices((side, side)).reshape(2, -1)
    angles = rng.uniform(5, 175, (side // 20, side // 20, 3))[y // 20, x // 20]
    phases, angles = rng.random(side**2) > 0.03, angles + rng.normal(0, 0.3, angles.shape)
    header = "Channel Text File\nPhases\t1\n4;4;4\t90;90;90\tAl\t11\t225\n"
    header += "Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS"
    lines = np.column_stack([phases, x / 4, y / 4, 0 * x + 8, 0 * x, angles, np.ones((len(x), 3))])
    np.savetxt(path, lines, "%.6g", "\t", header=header, comments="")
    return {}


def scan(path):
    """Reading and segmenting, onto a mesh so small that it costs nothing."""
    domain = ac.box([[0, 0], [10, 10]], 8)
    ac.Simulation(domain, ac.Grains(), ac.Voronoi(1))
    taken = seconds(lambda: ac.Simulation(domain, ac.Grains(), ac.FromFile(path)))
    return {"reading": taken, "bytes": peak_memory()}


def answer(names):
    result = names[sys.argv[1]](**json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))


if __name__ == "__main__":
    answer(globals())
