"""Grains with ranks, the adaptive mesh, checkpoints and result folders."""

import json
import random
import shutil
import time
from pathlib import Path

import dolfinx
import numpy as np
import pytest

import dsac_fem as ac
from support import ROOT, processes, runs
from support.dense_grains import error, sizes
from support.marks import full

CASE = """
mesh = { box = [[0, 0], [48, 48]], cells = 48, periodic = ["x", "y"] }
grains = { relative_energy = "1 - 0.3 * (i == 2)", stored_energy = "0.01 * i" }
initial = { voronoi = 9, seed = 4 }
time.end = 40
output.every = 10
"""
ADAPTIVE = """
mesh = { box = [[0, 0], [160, 160]], cells = 5, periodic = ["x"] }
refine.levels = 5
grains.stored_energy = "0.3 * (i == 2)"
initial.grain = "where(x^2 + (y - 80)^2 < 900, 2, 1 + 2 * (y > 150))"
time = { end = 60, tolerance = 1e-2 }
output = { every = 20, checkpoint_seconds = 0.02 }
"""


def table(folder):
    return np.loadtxt(Path(folder, "grains.csv"), delimiter=",", skiprows=1)


def assert_same_grains(folder, unbroken):
    runs.assert_same_run(folder, unbroken)
    assert table(folder) == pytest.approx(table(unbroken), rel=1e-6, abs=1e-6)
    for name in ("grains", "vertices"):
        assert runs.history(folder)[name].tolist() == runs.history(unbroken)[name].tolist()


ON_RANKS = """
    import sys
    from mpi4py import MPI
    import dsac_fem as ac

    size, (disk, sphere) = MPI.COMM_WORLD.size, sys.argv[1:]
    ac.run_case("case.toml", output=f"box {size}")
    cases = {
        "disk": (ac.read_mesh(disk, size=0.08), ac.Grains(0.6, mobility="2 + x"), 5, 0.03),
        "sphere": (ac.read_mesh(sphere, size=0.15), ac.Grains(), 5, 0.1),
        "cube": (ac.box([[0] * 3, [12] * 3], 12, periodic=["z"]), ac.Grains(), 4, 3),
        "tiny": (ac.box([[0], [2]], 2), ac.Grains(), 2, 0.1),
    }
    for name, (domain, model, count, end) in cases.items():
        sim = ac.Simulation(domain, model, ac.Voronoi(count, 3))
        sim.run(end, end / 6, observers=[ac.Results(f"{name} {size}")])
"""


@pytest.mark.parametrize("ranks", [2, full(3)])
def test_more_ranks_agree_with_one(geo, ranks):
    runs.write_case(CASE.replace("end = 40", "end = 40" if ranks > 2 else "end = 15"))
    for count in (1, ranks):
        processes.script(ON_RANKS, geo["disk"], geo["sphere"], ranks=count)
    for name in ("box", "disk", "sphere", "cube", "tiny"):
        assert_same_grains(f"{name} {ranks}", f"{name} 1")


def test_the_adaptive_mesh_gives_the_uniform_sizes_and_resumes_on_two_ranks():
    case = runs.write_case(ADAPTIVE)
    adaptive = ac.run_case(case, output="unbroken")
    uniform = ac.run_case(
        runs.write_case(
            ADAPTIVE.replace("refine.levels = 5", "").replace("cells = 5", "cells = 160"),
            "uniform.toml",
        )
    )
    assert sizes(adaptive) == pytest.approx(sizes(uniform), rel=0.01)
    assert sizes(adaptive)[1] < table("unbroken")[1, 2] / 3
    assert adaptive.summary()["remeshes"] > 0
    assert runs.history("unbroken")["vertices"].max() < uniform.last.vertices / 2
    runs.assert_guarantees(runs.history("unbroken"), (0, 1))
    ac.run_case(case, output="out", overrides={"time.end": 40})
    processes.cli("run", case, "--output", "out", "--resume", ranks=2)
    assert_same_grains("out", "unbroken")


@pytest.mark.full
@pytest.mark.parametrize("seed", range(8))
def test_random_grains_on_the_adaptive_mesh_and_on_the_uniform_one(seed):
    periodic, count = ["x", "y"][: seed % 3], 3 + seed % 4
    model = ac.Grains(
        4, stored_energy="0.02 * sin(3 * i)", relative_energy=f"1 - {seed % 2} / (i + j)"
    )
    found = []
    for cells, refine in ((8, ac.Refine(5)), (256, None)):
        domain = ac.box([[0, 0], [256, 256]], cells, periodic=periodic)
        sim = ac.Simulation(domain, model, ac.Voronoi(count, seed), refine=refine)
        runs.assert_guarantees(runs.recorded(sim, 600), (0, 1))
        found.append(sizes(sim))
    print(error(*found))
    assert found[0] == pytest.approx(found[1], abs=0.01 * found[1].mean())


@pytest.mark.full
def test_thirty_kills_on_changing_ranks_lose_nothing():
    case = runs.write_case(
        ADAPTIVE.replace("tolerance = 1e-2", "step = 0.1").replace("every = 20", "every = 2")
    )
    ac.run_case(case, output="unbroken")
    command, chance = ("run", case, "--output", "out", "--resume"), random.Random(0)
    for kill in range(30):
        process = processes.start(*processes.CLI, *command, ranks=1 + kill % 2)
        goal, deadline = (
            runs.rows("out") + chance.randint(4, 14),
            time.monotonic() + processes.TIMEOUT,
        )
        while runs.rows("out") < goal and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.002)
        assert process.poll() is None, process.communicate()
        time.sleep(chance.uniform(0, 0.02))
        processes.kill(process)
        run = ac.load("out")
        assert run.grains()["size"].sum() == pytest.approx(160**2)
    processes.cli(*command)
    assert_same_grains("out", "unbroken")


def test_a_folder_of_format_2_resumes_from_its_grains_as_they_are():
    """Every later release must pass this test with the fixture as it is. It has another model."""
    fixture = ROOT / "tests/fixtures/format_2/grains"
    shutil.copytree(fixture / "stopped", "out")
    kept = table("out")
    assert len(ac.plot("out")) == 2
    sim = ac.run_case(fixture / "case.toml", output="out", resume=True, overrides={"time.end": 5})
    stored = ac.load(fixture / "stopped").sample(runs.coordinates(sim), field="grain")
    assert sim.fields["grain"].x.array.tolist() == stored.tolist()
    before, sim = sizes(sim), ac.run_case(fixture / "case.toml", output="out", resume=True)
    assert table("out")[: len(kept)].tolist() == kept.tolist()
    assert runs.times("out") == [0, 5, 10]
    assert set(ac.load("out").boundaries()["t"]) == {10}
    moved = json.loads((fixture / "unbroken.json").read_text()) - kept[3:, 2]  # by that model
    assert sizes(sim) - before == pytest.approx(moved, abs=0.2 * abs(moved).max())


def test_a_folder_of_format_3_resumes():
    """Every later release must pass this test with the fixture as it is."""
    fixture = ROOT / "tests/fixtures/format_3"
    shutil.copytree(fixture / "stopped", "out")
    before = {path.name: path.read_bytes() for path in Path("out").glob("*.csv")}
    sim = ac.run_case(fixture / "case.toml", output="out", resume=True)
    assert len(before) == 5
    assert runs.summary("out")["columns"] == list(runs.history("out").dtype.names)
    assert all(Path("out", name).read_bytes().startswith(own) for name, own in before.items())
    assert runs.times("out") == [0, 5, 10]
    expected = json.loads((fixture / "unbroken.json").read_text())
    assert sizes(sim) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"grains.width": 5}, r"width \(was 3.2, is 5.0\)"),
        ({"grains.relative_energy": "1 - 0.3 * (i == 3)"}, "relative_energy"),
        ({"grains.mobility": "1 + t"}, "mobility"),
        ({"grains.table": "other.csv"}, "stored_energy"),
    ],
)
def test_another_model_does_not_resume(change, named):
    for name, value in (("own", 0.01), ("other", 0.02)):
        Path(f"{name}.csv").write_text(
            "grain,e\n" + "".join(f"{k},{value * k}\n" for k in range(10))
        )
    given = {"grains.table": "own.csv", "grains.stored_energy": "e", "time.end": 0.1}
    ac.run_case(runs.write_case(CASE), overrides=given)
    with pytest.raises(ac.InputError, match=f"the model has changed, in {named}"):
        ac.run_case("case.toml", overrides=given | change, resume=True)


def test_rows_after_the_checkpoint_are_written_anew():
    ac.run_case(runs.write_case(CASE), output="unbroken", overrides={"time.end": 20})
    ac.run_case("case.toml", output="out", overrides={"time.end": 10})
    with Path("out/grains.csv").open("a") as file:
        file.write("20.0,1,5.0,6,0,0,0\n20.0,2,5")
    ac.run_case("case.toml", output="out", overrides={"time.end": 20}, resume=True)
    assert_same_grains("out", "unbroken")


def test_a_loop_of_runs_writes_the_tables_of_one_run():
    for name, ends in ("loop", (2, 4, 6)), ("one", (6,)):
        sim = ac.Simulation(ac.box([[0, 0], [24, 24]], 24), ac.Grains(), ac.Voronoi(4))
        results = ac.Results(name, every=2)
        for end in ends:
            sim.run(end, 0.5, observers=[results])
    assert_same_grains("loop", "one")


def test_a_users_own_table_in_the_folder_is_kept_and_ours_goes_with_its_run():
    Path("grains.csv").write_text("grain,e\n1,2\n")
    with pytest.raises(ac.InputError, match=r"grains\.csv was not written by dsac-fem"):
        ac.run_case(runs.write_case(CASE), output=".", overwrite=True)
    assert Path("grains.csv").read_text() == "grain,e\n1,2\n"
    ac.run_case("case.toml", output="out", overrides={"time.end": 0})
    ac.run_case(runs.write_case(), output="out", overrides={"time.end": 0}, overwrite=True)
    assert not Path("out/grains.csv").exists()


def test_a_loop_of_ones_own_with_a_mobility_that_it_changes():
    domain = ac.box([[0], [100]], 200)
    heat = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("P", 1)))
    model = ac.Grains(4, mobility=ac.Formula("2 * T", {"T": heat}), stored_energy="0.1 * (i == 7)")
    sim = ac.Simulation(domain, model, lambda x: np.where(x[0] < 20, 0, 7))
    with sim.observed_by(ac.Results("out")):
        for number in range(100):
            heat.x.array[:] = number >= 50
            step = sim.step(1)
    assert step.grains == 2
    assert ac.load("out").grains()["size"][0] == pytest.approx(20 + 50 * 0.2, rel=3e-3)
    x = runs.coordinates(sim)[:, 0]
    assert sim.fields["grain"].x.array[abs(x - 30) > 1] == pytest.approx(
        7 * (x > 30)[abs(x - 30) > 1]
    )
    assert sim.phi.x.array.min() == pytest.approx(0.5, abs=0.02)
    sim.phi.x.array[0] = 0
    with pytest.raises(ac.InputError, match="only shows the grains"):
        sim.step(1)


def test_the_rows_of_a_periodic_pattern():
    """Bricks of 20 by 10, every other row shifted, of which some cross the sides."""
    row = "((y > 10) + (y > 20) + (y > 30))"
    shifted = f"(x + 57 - 10 * ({row} == 1) - 10 * ({row} == 3))"
    column = f"(({shifted} > 60) + ({shifted} > 80) - 2 * ({shifted} > 100))"
    domain = ac.box([[0, 0], [60, 40]], [120, 80], periodic=["x", "y"])
    ac.Simulation(domain, ac.Grains(2), f"100 * {row} + {column}").run(
        0, observers=[ac.Results("out")]
    )
    run = ac.load("out")
    rows = run.grains()
    assert rows["grain"].tolist() == [100 * j + i for j in range(4) for i in range(3)]
    assert rows["neighbours"].tolist() == [6] * 12
    assert rows["size"] == pytest.approx(200, rel=3e-3)
    j, i = np.divmod(rows["grain"], 100)
    assert rows["x"] == pytest.approx((20 * i - 7 + 10 * (j % 2)) % 60, abs=0.05)
    assert rows["y"] == pytest.approx(10 * j + 5, abs=0.05)
    assert (
        run.sample(np.column_stack([rows["x"], rows["y"]]), field="grain").tolist()
        == rows["grain"].tolist()
    )
    assert set(run.sample(np.linspace([18, 8], [18, 12], 99), field="grain")) == {1, 101}
    assert run.history["grains"].tolist() == [12]
    for refused in (run.measures, run.contour):
        with pytest.raises(ac.InputError, match=r"grains\.csv"):
            refused()


def test_the_boundaries_of_a_circle_and_of_a_flat_grain_and_a_time_without_any():
    angles = {"grain": [1, 2, 3], "phi1": [0, 20, 50], "Phi": [0] * 3, "phi2": [0] * 3}
    model = ac.Grains(table=angles, symmetry="cubic", stored_energy="(t > 20) * (i != 2)")
    initial = "where(y > 42, 3, 1 + (x^2 + y^2 > 30^2))"
    sim = ac.Simulation(ac.box([[0, 0], [40, 52]], [40, 52]), model, initial)
    sim.run(60, observers=[ac.Results("out", every=20)])
    rows = ac.load("out").boundaries(t=20)
    assert (rows["grain_i"].tolist(), rows["grain_j"].tolist()) == ([1, 2], [2, 3])
    assert rows["size"] == pytest.approx([np.pi / 2 * np.sqrt(900 - 40), 40], rel=0.01)
    assert rows["misorientation"] == pytest.approx([20, 30])
    assert len(ac.load("out").boundaries()["size"]) == 0
