"""Many kills and many remeshes."""

import random
import time

import pytest

import dsac_fem as ac
from support import processes, runs

pytestmark = pytest.mark.full

# A band that travels around a periodic strip for ever, and so needs new meshes.
CASE = """
mesh = { box = [[0, 0], [1, 0.1]], cells = [10, 1], periodic = ["x"] }
refine.levels = 4
model = { epsilon = 0.008, driving_force = "0.5 * sin(2 * pi * (x - 0.003 * t))" }
initial.phi = "tanh(sin(2 * pi * x) / 0.07)"
time = { end = 1500, step = 1 }
output = { every = 50, checkpoint_seconds = 0.02 }
"""


def test_thirty_kills_on_changing_ranks_lose_nothing():
    unbroken = ac.run_case(runs.write_case(CASE), output="unbroken").summary()
    assert unbroken["remeshes"] > 30
    command, chance = ("run", "case.toml", "--output", "out", "--resume"), random.Random(0)
    for kill in range(30):
        process = processes.start(*processes.CLI, *command, ranks=1 + kill % 2)
        goal = runs.rows("out") + chance.randint(5, 25)
        deadline = time.monotonic() + processes.TIMEOUT
        while runs.rows("out") < goal and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.002)
        assert process.poll() is None, process.communicate()
        time.sleep(chance.uniform(0, 0.01))
        processes.kill(process)
        assert runs.summary("out")["status"] == "running"
        assert runs.snapshot("out").n_points in runs.history("unbroken")["vertices"]
    assert runs.summary("out")["remeshes"] > 5
    processes.cli(*command)
    runs.assert_same_run("out", "unbroken")
    assert runs.history("out")["vertices"].tolist() == runs.history("unbroken")["vertices"].tolist()


REMESHES = """
    import os
    from pathlib import Path
    import dsac_fem as ac
    import mpi4py.MPI  # before DOLFINx
    from dsac_fem.adaptation import watch

    watch._PATIENCE = -1  # a remesh before and after every step
    model = ac.AllenCahn(0.008, driving_force="0.5 * sin(2 * pi * (x - 0.003 * t))")
    domain = ac.box([[0, 0], [1, 0.1]], [10, 1], periodic=["x"])
    sim = ac.Simulation(domain, model, "tanh(sin(2 * pi * x) / 0.07)", refine=ac.Refine(4))
    for until in (25, 275):
        sim.run(until, 1.0)
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        megabytes = sum(sim.comm.allgather(pages)) * os.sysconf("SC_PAGE_SIZE") / 1e6
        remeshes = sim.summary()["remeshes"]
        if sim.comm.rank == 0:
            print(remeshes, megabytes)
"""


def test_memory_stays_flat_over_500_remeshes_on_two_ranks():
    first, early, last, late = map(float, processes.script(REMESHES, ranks=2).stdout.split())
    print(f"{last - first:g} remeshes: {early:.1f} MB, then {late:.1f} MB")
    assert last - first >= 500
    assert late - early < 8
