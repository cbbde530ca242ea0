import contextlib
import functools
import json
from pathlib import Path

import numpy as np
import pytest

from support import processes, runs
from support.marks import full

# One launch runs them all, because ranks start slowly.
CASES = """
    import sys
    import dsac_fem as ac
    from support import coarse

    @coarse.allowed()
    def run(name, domain, initial, steps=(0.1,) * 6, solver=None, scheme=None, **terms):
        model = ac.AllenCahn(0.15, **({"mobility": "1 - phi^2"} | terms))
        sim = ac.Simulation(domain, model, initial, solver=solver, scheme=scheme)
        sim.run(sum(steps), steps, observers=[ac.Results(f"{sys.argv[1]}/{name}")])

    noise, ball = ac.Random(-0.8, 0.8), ac.read_mesh(sys.argv[2], size=0.3)
    run("wetting", ball, noise, boundaries={"skin": ac.ContactAngle(60)})
    run("paper", ball, noise, scheme=ac.DsCN(space="paper"))
    run("own", ball, noise, solver=ac.Solver(petsc={"pc_type": "bjacobi"}))
    run("bounded", ball, "sign(x)", steps=(1, 1), mobility=1)
    run("multigrid", ball, noise, steps=(1, 1), solver=ac.Solver("amg"))
    strip = ac.box([[0, 0], [1, 1]], 8, periodic=["x"])
    run("fixed", strip, noise, boundaries={"ymin": ac.FixedValue("x / 2")})
    run("few cells", ac.box([[0], [1]], 1), noise, boundaries={"xmin": ac.ContactAngle(60)})
    for axes in ("xy", "xyz"):
        box = ac.box([[0] * len(axes), [1] * len(axes)], 8, periodic=list(axes))
        for shift in (0, 0.375):
            bump = " * ".join(f"sin(pi * ({axis} - {shift}))^2" for axis in axes)
            run(f"{axes} {shift}", box, f"0.9 * tanh(9 * {bump} - 2 + sin(2 * pi * (x - {shift})))")
"""


THREE = full("3")


@pytest.fixture(scope="module")
def results(tmp_path_factory, geo):
    """Gives the folder of the runs on that many ranks."""
    folder = tmp_path_factory.mktemp("ranks")

    @functools.cache
    def on(ranks):
        with contextlib.chdir(folder):
            processes.script(CASES, ranks, geo["ball"], ranks=int(ranks))
        return folder / ranks

    return on


@pytest.mark.parametrize("ranks", ["2", THREE])
@pytest.mark.parametrize(
    "name", ["wetting", "paper", "own", "bounded", "multigrid", "fixed", "few cells", "xyz 0"]
)
def test_the_field_does_not_depend_on_the_ranks(results, name, ranks):
    one, many = results("1") / name, results(ranks) / name
    assert runs.summary(many)["ranks"] == int(ranks)
    assert np.array_equal(runs.field(one, 0), runs.field(many, 0))
    assert np.abs(runs.field(one) - runs.field(many)).max() < 1e-7
    assert runs.history(many)["energy"] == pytest.approx(runs.history(one)["energy"], rel=1e-8)


@pytest.mark.parametrize("ranks", ["1", "2", THREE])
@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_data_shifted_across_a_periodic_corner_gives_the_shifted_result(results, axes, ranks):
    plain, shifted = (
        runs.field(results(ranks) / f"{axes} {s}").reshape([9] * len(axes)) for s in (0, 0.375)
    )
    moved = np.roll(plain[(slice(8),) * len(axes)], 3, range(len(axes)))
    assert np.abs(np.pad(moved, (0, 1), "wrap") - shifted).max() < 1e-7  # far sides included


def test_a_users_mesh_on_a_users_communicator():
    processes.script(
        """
        from mpi4py import MPI
        import json, dolfinx, ufl
        import dsac_fem as ac

        found = []
        for comm in (MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank), MPI.COMM_WORLD):
            mesh = dolfinx.mesh.create_unit_square(comm, 10, 10)  # with ghost cells
            domain = ac.Domain(mesh, {"floor": lambda x: x[1] < 1e-9}, periodic=["x"])
            model = ac.AllenCahn(0.15, boundaries={"floor": ac.ContactAngle(60)})
            sim = ac.Simulation(domain, model, ac.Random(-0.5, 0.9))
            integral = dolfinx.fem.form(sim.phi * ufl.dx)
            folder = f"{comm.size}-{MPI.COMM_WORLD.rank - comm.rank}"
            sim.run(1, 0.1, observers=[ac.Results(folder)])
            found += [sim.last.mean, comm.allreduce(dolfinx.fem.assemble_scalar(integral))]
        if comm.rank == 0:
            open("found.json", "w").write(json.dumps(found))
        """,
        ranks=2,
    )
    found = json.loads(Path("found.json").read_text())
    assert found == pytest.approx([found[0]] * 4, abs=1e-9)
    assert runs.snapshot("2-0").n_cells == 200


def test_an_exception_on_one_rank_reaches_all():
    done = processes.script(
        """
        from mpi4py import MPI
        import dsac_fem as ac

        comm, armed = MPI.COMM_WORLD, None

        def faulty(name, value):
            def function(*arguments):
                if name == armed and comm.rank == 1:
                    raise KeyError(f"broken {name}")
                return value
            return function

        for name in ("mobility", "source", "value", "observer"):
            armed = None
            model = ac.AllenCahn(
                0.2, mobility=lambda phi, f=faulty("mobility", 1): f() + 0 * phi,
                source=faulty("source", 0),
                boundaries={"xmin": ac.FixedValue(faulty("value", 0))},
            )
            sim = ac.Simulation(ac.box([[0, 0], [1, 1]], 8), model, 0.5)

            def arm(sim, name=name):
                global armed
                armed = name if sim.last.step == 3 else armed

            try:
                sim.run(1, 0.1, observers=[ac.Results(name), arm, faulty("observer", None)])
            except (ac.RunError, KeyError) as error:
                if all(comm.allgather(f"broken {name}" in str(error))) and comm.rank == 0:
                    print(name)
        """,
        ranks=2,
    )
    assert done.stdout.split() == ["mobility", "source", "value", "observer"]
    for name in done.stdout.split():
        assert (runs.summary(name)["status"], runs.summary(name)["steps"]) == ("failed", 3)


def test_an_observer_that_fails_to_finish_on_one_rank():
    processes.script(
        """
        import dsac_fem as ac

        class Faulty(ac.Observer):
            def finish(self, sim, error):
                1 / sim.domain.mesh.comm.rank

        sim = ac.Simulation(ac.box([[0], [1]], 8), ac.AllenCahn(0.2), 0.5)
        sim.run(1, 0.1, observers=[ac.Results("out"), Faulty()])
        """,
        ranks=2,
        status=1,
    )
    assert runs.summary("out")["steps"] == 10


def test_a_rank_that_fails_while_another_waits_for_it_ends_the_job():
    done = processes.script(
        """
        import dsac_fem as ac
        sim = ac.Simulation(ac.box([[0], [1]], 8), ac.AllenCahn(0.2), 0.5)
        ac.runtime.parallel._PATIENCE = 0.5
        comm = sim.domain.mesh.comm
        sim.run(1, 0.1, observers=[lambda sim: comm.allreduce(1 / comm.rank)])
        """,
        ranks=2,
        is_warm=False,
        status=1,
    )
    assert done.stderr.count("ZeroDivisionError") == 1
