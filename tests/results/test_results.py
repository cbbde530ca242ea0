import json
import os
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.storage import archive
from support import geometries, processes, runs
from support.marks import full


def test_a_two_rank_series_opens_in_pyvista():
    overrides = {"initial.phi": "0.9 * sin(3 * x + y)", "mesh.periodic": ["y"]}
    done = processes.cli("run", runs.write_case(), *runs.sets(overrides), ranks=2)
    folder = Path("results/case")
    assert done.stdout.count(str(folder / "phi.pvd")) == 1
    assert runs.times(folder) == [0, 0.5, 1, 1.5, 2]
    first, last = runs.snapshot(folder, 0), runs.snapshot(folder)
    x, y, _ = first.points.T
    assert (first.n_cells, first.n_points, first["phi"].dtype) == (2 * 16**2, 17**2, np.float64)
    assert first["phi"] == pytest.approx(0.9 * np.sin(3 * x + y % 1))
    assert first.area == pytest.approx(1)
    assert meshio.read(folder / "phi/phi_000004.vtu").point_data["phi"] == pytest.approx(
        last["phi"]
    )

    history, summary = runs.history(folder), runs.summary(folder)
    assert ",".join(history.dtype.names) == (
        "step,t,tau,energy,min,max,mean,iterations,overshoot,constrained,fallback,"
        "fraction,multiplier,vertices"
    )
    assert history["step"].tolist() == list(range(21))
    assert (history["max"][-1], history["energy"][-1]) == (last["phi"].max(), summary["energy"])
    expected = {"format": 3, "status": "finished", "t": 2, "steps": 20, "rejected": 0, "ranks": 2}
    assert summary.items() >= (expected | {"s1": 2, "s2": 0, "vertices": 289}).items()
    assert summary["solves"] == {"amg": 0, "jacobi": 20}
    assert min(summary["seconds"][part] for part in ("setup", "stepping", "output")) > 0
    assert summary["settings"]["model"]["mobility"] == "1 - phi^2"


def test_tetrahedra_have_positive_volume_in_vtk():
    ac.Simulation(ac.box([[0, 0, 0], [1, 1, 2]], 2), ac.AllenCahn(1), 0).run(
        0, observers=[ac.Results("out")]
    )
    assert runs.snapshot("out").compute_cell_sizes()["Volume"] == pytest.approx(2 / 48)


def test_results_are_readable_during_the_run():
    seen = []

    def look(sim):
        seen.append(
            (len(runs.history("out")), runs.times("out")[-1], runs.summary("out")["status"])
        )

    ac.run_case(runs.write_case(), output="out", observers=[look])
    assert (seen[0], seen[6]) == ((2, 0, "running"), (8, 0.5, "running"))


def test_earlier_results_are_kept_unless_overwritten():
    ac.run_case(runs.write_case(), output="out")
    for name in ("notes.txt", "phi/mine.vtu", "mine.png"):
        Path("out", name).write_text("mine")
    before = runs.contents("out")
    with pytest.raises(ac.InputError, match=r"--resume.*--overwrite"):
        ac.run_case("case.toml", output="out")
    with pytest.raises(ac.InputError, match="outside the bounds"):
        ac.run_case("case.toml", output="out", overwrite=True, overrides={"initial.phi": 2})
    assert runs.contents("out") == before

    ac.run_case("case.toml", output="out", overwrite=True, overrides={"time.end": 0.5})
    assert sorted(os.listdir("out/phi")) == ["mine.vtu", "phi_000000.vtu", "phi_000001.vtu"]
    assert Path("out/notes.txt").read_text() == Path("out/mine.png").read_text() == "mine"


@pytest.mark.parametrize("is_touched", [False, True])
def test_one_observer_carries_on_over_several_runs(is_touched):
    sim = ac.Simulation(ac.box([[0], [1]], 4), ac.AllenCahn(1), 0.1)
    results, history = ac.Results("out", every=1), Path("out/history.csv")
    sim.run(1.5, 0.5, observers=[results])
    os.link(history, "first.csv")
    if is_touched:
        history.write_text(history.read_text() + "a note\n")
    sim.run(3, 0.5, observers=[results])
    sim.run(4, 0.5)
    sim.run(5, 0.5, observers=[results])
    assert runs.times("out") == [0, 1, 1.5, 2, 3, 4.5, 5]
    assert runs.history("out")["step"].tolist() == [0, 1, 2, 3, 4, 5, 6, 8, 9, 10]
    assert history.samefile("first.csv") != is_touched  # or each run would cost more than the last


def test_users_text_stays_text(tmp_path):
    name = "a<b> & 'c', é"
    script = geometries.SQUARE + f'Physical Curve("{name}") = {{1}}; Physical Surface(1) = {{1}};'
    Path("wall.geo").write_text(script, encoding="utf-8")
    case = runs.write_case(name=f'{name} "d".toml')
    ac.run_case(case, overrides={"mesh.file": "wall.geo", f'boundary."{name}".value': 0.5})
    folder = Path("results", case.stem)
    assert len(ElementTree.parse(folder / "phi.pvd").findall(".//DataSet")) == 5
    assert runs.summary(folder)["boundaries"] == [name]
    assert runs.summary(folder)["settings"]["case"] == case.name
    assert archive.read(folder / "checkpoint.h5")[0]["generated"]["boundaries"] == [name]
    assert json.loads(processes.cli("check", "wall.geo", "--json").stdout)["boundaries"] == [name]


@pytest.mark.parametrize("count", [300, full(5000)])
def test_the_bytes_written_for_a_snapshot_do_not_grow(monkeypatch, count):
    written, pwrite = [0], os.pwrite

    def counted(descriptor, data, offset):
        written[-1] += len(data)
        return pwrite(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", counted)
    monkeypatch.setattr("dsac_fem.results.clock._CHECKPOINT_SHARE", 0)
    monkeypatch.setattr("dsac_fem.results.clock._CHECKPOINT_GRANT", 0)
    sim = ac.Simulation(ac.box([[0], [1]], 4), ac.AllenCahn(1), 0.1)
    sim.run(count, 1, observers=[ac.Results("out", every=1), lambda sim: written.append(0)])
    assert 0 < max(written[-50:-1]) <= 1.05 * max(written[1:50])


@pytest.mark.parametrize("steps", [6000, 100_000])
@pytest.mark.full
def test_memory_stays_flat(steps):
    def resident():
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    sim = ac.Simulation(
        ac.box([[0], [1]], 50), ac.AllenCahn(0.1, source="0.01 * sin(t)"), "x - 0.5"
    )
    results = ac.Results("out", every=steps / 200)
    sim.run(steps / 50, 0.1, observers=[results])
    warm = resident()
    sim.run(steps / 10, 0.1, observers=[results])
    assert resident() - warm < 1e6


@pytest.mark.parametrize("flag", ["resume", "overwrite"])
def test_files_of_another_program_are_not_replaced(flag):
    Path("out").mkdir()
    Path("out/phi.pvd").write_text("<VTKFile/>")
    with pytest.raises(ac.InputError, match="not written by dsac-fem"):
        ac.run_case(runs.write_case(), output="out", **{flag: True})
    assert Path("out/phi.pvd").read_text() == "<VTKFile/>"


def test_an_observer_with_numpy_times_that_stops_the_run():
    class Stopper(ac.Observer):
        def next_time(self, t):
            return next(time for time in np.linspace(0, 1, 11) if time > t)

        def observe(self, sim):
            if sim.t > 0.45:
                raise ac.Stopped("enough")

    sim = ac.Simulation(ac.box([[0], [1]], 4), ac.AllenCahn(1), 0.1)
    with pytest.raises(ac.Stopped):
        sim.run(1, 1, observers=[Stopper(), ac.Results("out", every=0.3)])
    sim.run(1, 0.1, observers=[ac.Results("out", every=0.3, resume=True)])
    assert runs.times("out") == pytest.approx([0, 0.3, 0.6, 0.9, 1])
    assert runs.history("out")["tau"][1:] == pytest.approx([0.1] * 10)
