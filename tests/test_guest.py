"""The package inside other programs: memory, signals, PETSc's options, and slips."""

import os
import signal

import numpy as np
import pytest
from petsc4py import PETSc

import dsac_fem as ac
from dsac_fem.linalg.linear import LinearSolver
from support import processes, runs
from support.marks import full

LOOP = """
    import sys
    from mpi4py import MPI
    import dsac_fem as ac

    count, cells = map(int, sys.argv[1:])
    taken = [MPI.COMM_SELF.Dup() for _ in range(1980)]  # MPICH has 2,048
    sizes = []
    for i in range(count):
        solver = ac.Solver("amg" if i % 4 == 0 else "jacobi")
        domain = ac.box([[0, 0], [1, 1]], cells, periodic=["x"] * (i % 2))
        sim = ac.Simulation(domain, ac.AllenCahn(0.5), ac.Random(-0.5, 0.5, i), solver=solver)
        sim.step(0.1)
        if i % 3 == 0:
            sim.close()
        sizes.append(int(open("/proc/self/statm").read().split()[1]) / 256)
    if MPI.COMM_WORLD.rank == 0:
        print(max(sizes[: count // 3]), max(sizes))
"""


def simulation(**model):
    return ac.Simulation(
        ac.box([[0, 0], [1, 1]], 8), ac.AllenCahn(0.2, **model), "0.5 * sin(5 * x)"
    )


@pytest.mark.parametrize(
    ("count", "cells"),
    [(27, 84), full(3000, 24)],
)
def test_simulations_in_a_loop_keep_memory_and_communicators_flat(count, cells):
    done = processes.script(LOOP, count, cells, ranks=2)
    early, late = map(float, done.stdout.split())
    assert late - early < 8  # MB


def test_a_closed_simulation_keeps_its_field_and_takes_no_step():
    with simulation() as sim:
        sim.step(0.1)
    assert sim.phi.x.array.max() == sim.last.max
    with pytest.raises(ac.RunError, match="closed"):
        sim.step(0.1)


def test_a_signal_in_the_last_step_is_not_lost():
    sim, results = simulation(), ac.Results("out")
    with pytest.raises(ac.Stopped, match="SIGTERM"):
        sim.run(0.1, 0.1, observers=[results, lambda sim: os.kill(os.getpid(), signal.SIGTERM)])
    assert runs.summary("out")["status"] == "finished"


def test_ctrl_c_waits_for_the_end_of_the_step(monkeypatch):
    sim, undisturbed, solve = simulation(), simulation(), LinearSolver.solve
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LinearSolver, "solve", lambda *a: (signal.raise_signal(2), solve(*a)))
        sim.step(0.1)
    signal.signal(signal.SIGINT, before)
    sim.step(0.1), undisturbed.run(0.2, 0.1)
    assert np.array_equal(sim.phi.x.array, undisturbed.phi.x.array)


def test_only_our_prefix_and_the_environment_reach_the_solver(monkeypatch):
    def iterations(**options):
        database = PETSc.Options()
        for name, value in options.items():
            database[name] = value
        try:
            return simulation().step(1).iterations
        finally:
            for name in options:
                database.delValue(name)

    assert iterations(ksp_atol=0.1, pc_type="fieldsplit") == iterations() > 5
    assert iterations(dsac_ksp_type="preonly", dsac_pc_type="lu") == 1
    monkeypatch.setenv("PETSC_OPTIONS", "-ksp_type preonly -pc_type lu")
    assert iterations() == 1


def test_an_error_that_drops_the_simulation_ends_the_program():
    code = (
        "import dsac_fem as ac\nac.Simulation(ac.box([[0], [1]], 8), ac.AllenCahn(1), 0).run(end=1)"
    )
    assert "TypeError" in processes.script(code, status=1).stderr.splitlines()[-1]


@pytest.mark.parametrize("key", ["mobility", "potential"])
@pytest.mark.parametrize("function", [lambda x: 2 + x[0], lambda u: 2 + (u - u.mean()) ** 2])
def test_a_function_that_is_not_pointwise_is_refused(key, function):
    with pytest.raises(ac.InputError, match=f"{key}: must be pointwise"):
        ac.AllenCahn(0.1, bounds=(-1, 1), **{key: function})


@pytest.mark.parametrize("name", ["model", "scheme", "solver", "domain", "phi"])
def test_what_a_simulation_was_built_from_cannot_be_replaced(name):
    with pytest.raises(AttributeError, match="cannot be replaced"):
        setattr(simulation(), name, None)


def test_a_run_with_nothing_to_do_keeps_the_results():
    sim = simulation()
    sim.run(1, observers=[ac.Results("out", every=0.5, overwrite=True)])
    before = runs.contents("out")
    with pytest.warns(ac.ResultWarning, match="kept"):
        sim.run(1, observers=[ac.Results("out", every=0.5, overwrite=True)])
    assert runs.contents("out") == before


def test_a_state_is_saved_and_restored_from_a_loop_of_ones_own():
    sim, other = simulation(), simulation()
    sim.run(1)
    sim.save("state.h5", {"round": 3})
    assert other.restore("state.h5") == {"round": 3}
    assert other.run(2) == sim.run(2)
