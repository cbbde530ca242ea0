"""One measurement of steps, in a process of its own. It takes settings as JSON and prints JSON."""

import json
import resource
import sys
import time
from pathlib import Path

from mpi4py import MPI

import dsac_fem as ac

HERE = Path(__file__).parent
SMOOTH = "0.9 * sin(7 * x + 1) * cos(5 * y + 2 * x)"


def simulation(regime="mild", cells=128, dimension=2, preconditioner="auto"):
    """The simulation and its step. "mild" is coarsening."""
    if regime == "graded":
        domain = ac.read_mesh(HERE.parent / "meshes" / "l_shape.geo", size=1 / cells)
    else:
        domain = ac.box([[0] * dimension, [1] * dimension], cells)
    epsilon, initial, tau = {
        "mild": (1.28 / cells, ac.Random(-0.8, 0.8), 0.1),
        "between": (10 / cells, SMOOTH, 0.5),
        "stiff": (0.1, SMOOTH, 0.5),
        "graded": (0.03, SMOOTH, 0.5),
    }[regime]
    model = ac.AllenCahn(epsilon, mobility="1 - phi^2")
    return ac.Simulation(domain, model, initial, solver=ac.Solver(preconditioner)), tau


def seconds(action, *arguments):
    MPI.COMM_WORLD.barrier()
    started = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - started


def peak_memory():
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def steps(count, **settings):
    """The first steps of a run, and as many products by PETSc, taken in turns."""
    ac.Simulation(ac.box([[0], [1]], 4), ac.AllenCahn(1), 0)  # loads the libraries
    imports = peak_memory()
    sim, tau = simulation(**settings)
    stiffness = sim._stepper.nodal.discretisation.stiffness.matrix
    x, y = stiffness.createVecs()
    x.setRandom()
    stepping = products = 0
    for _ in range(count // 10):
        stepping += seconds(sim.run, sim.t + 10 * tau, tau)
        stiffness.mult(x, y)
        products += seconds(lambda: [stiffness.mult(x, y) for _ in range(10)])
    return {
        "step": stepping / count,
        "product": products / count,
        "vertices": sim._stepper.nodal.discretisation.numbering.total,
        "iterations": sim.summary()["iterations"] / count,
        "bytes": peak_memory(),
        "imports": imports,
    }


def preconditioners(count, **settings):
    """The time of the same run with each setting, taken in turns."""
    runs = {name: simulation(**settings, preconditioner=name) for name in ("auto", "amg", "jacobi")}
    totals = dict.fromkeys(runs, 0)
    for _ in range(count // 5):
        for name, (sim, tau) in runs.items():
            totals[name] += seconds(sim.run, sim.t + 5 * tau, tau)
    effort = {name: sim.summary()["iterations"] / count for name, (sim, _) in runs.items()}
    return {"step": {name: total / count for name, total in totals.items()}, "iterations": effort}


def against_script(count, **settings):
    """The same steps by the usual DOLFINx script, taken in turns."""
    sys.path.append(str(HERE / "peers"))
    from with_dolfinx import Script

    sim, tau = simulation(**settings)
    script = Script(sim.phi.copy(), sim.model.epsilon, tau)
    ours = theirs = 0
    turn = count // 4
    for _ in range(4):
        ours += seconds(sim.run, sim.t + turn * tau, tau)
        theirs += seconds(lambda: [script.step() for _ in range(turn)])
    gap = abs(sim.phi.x.array - script.phi.x.array).max()
    return {"step": ours / count, "script": theirs / count, "gap": gap}


if __name__ == "__main__":
    result = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
