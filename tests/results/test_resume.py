import json
import logging
import random
import shutil
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import dsac_fem as ac
from support import geometries, processes, runs
from support.marks import full

pytestmark = pytest.mark.usefixtures("on_any_cells")

PERIODIC = {"mesh.periodic": ["x", "y"]}
CONTROLS = {
    "fixed": {},
    "list": {"time.step": [0.1, 0.15, 0.05, 0.2] * 4},
    "adaptive": {"time.adaptive": {"min": 0.02, "max": 0.2, "alpha": 1e3}},
    "tolerance": {"time.tolerance": 1e-2},
    "multigrid": {"solver.preconditioner": "amg", "boundary.xmin.value": "0.5 * sin(t)"},
}


def stop_after(steps):
    return lambda sim: sim.last.step == steps and signal.raise_signal(signal.SIGUSR1)


def wait_for_steps(process, folder, steps=3):
    history, deadline = Path(folder, "history.csv"), time.monotonic() + 60
    while not history.exists() or history.read_text().count("\n") < steps + 2:
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize("control", CONTROLS)
def test_a_stopped_run_resumes_as_the_unbroken_one(control):
    run = {"file": runs.write_case(), "overrides": CONTROLS[control]}
    ac.run_case(**run, output="unbroken")
    with pytest.raises(ac.Stopped, match="SIGUSR1"):
        ac.run_case(**run, output="out", observers=[stop_after(9)])
    assert runs.summary("out")["status"] == "stopped"
    earlier = {path: path.stat().st_mtime_ns for path in Path("out/phi").glob("phi_*")}
    ac.run_case(**run, output="out", resume=True)
    runs.assert_same_run("out", "unbroken")
    assert all(path.stat().st_mtime_ns == moment for path, moment in earlier.items())
    for counter in ("rejected", "solves"):
        assert runs.summary("out")[counter] == runs.summary("unbroken")[counter]
    if control != "multigrid":
        assert Path("out/history.csv").read_text() == Path("unbroken/history.csv").read_text()


def test_resume_starts_afresh_then_extends_then_has_nothing_to_do(caplog):
    case = runs.write_case()
    ac.run_case(case, output="unbroken")
    with caplog.at_level(logging.INFO, "dsac_fem"):
        for end in (1, 2, 2):
            ac.run_case(case, output="out", resume=True, overrides={"time.end": end})
    assert "starting afresh" in caplog.messages[0]
    runs.assert_same_run("out", "unbroken")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model.epsilon": 0.08}, r"epsilon \(was 0.07, is 0.08\)"),
        ({"model.mobility": 1}, "in mobility"),
        ({"model.potential": "(1 - phi^2)^2"}, "in potential"),
        ({"model.source": "t / 100"}, "in source"),
        ({"boundary.xmin.contact_angle": 70}, r"in boundary\.xmin"),
        ({"mesh.cells": [8, 8]}, r"mesh has changed, in vertices \(was 289, is 81\)"),
        ({"mesh.box": [[0, 0], [1, 2]]}, "in coordinates"),
        (PERIODIC, "in periodic sides"),
        ({"time.end": 1}, "already at t = 2"),
    ],
)
def test_a_changed_case_is_refused_and_nothing_is_touched(change, message):
    ac.run_case(runs.write_case(), output="out")
    before = runs.contents("out")
    with pytest.raises(ac.InputError, match=message):
        ac.run_case("case.toml", output="out", resume=True, overrides=change)
    assert runs.contents("out") == before


def test_a_respelt_formula_is_no_change():
    ac.run_case(runs.write_case(), output="out")
    changes = {"model.mobility": "(1 - phi) * (1 + phi)", "time.end": 3}
    assert ac.run_case("case.toml", output="out", resume=True, overrides=changes).last.step == 30


@pytest.mark.full
def test_a_geometry_that_would_mesh_differently_today():
    Path("a.geo").write_text(geometries.SQUARE + geometries.NAMES + 'Include "size.geo";\n')
    Path("size.geo").write_text("Mesh.MeshSizeMax = 0.1;\n")
    overrides = {"mesh.file": "a.geo", "boundary.floor.contact_angle": 60}
    ac.run_case(runs.write_case(), output="unbroken", overrides=overrides)
    ac.run_case("case.toml", output="out", overrides=overrides | {"time.end": 1})
    Path("size.geo").write_text("Mesh.MeshSizeMax = 0.15;\n")
    processes.cli("run", "case.toml", "--output", "out", "--resume", *runs.sets(overrides), ranks=2)
    runs.assert_same_run("out", "unbroken")
    with pytest.raises(ac.InputError, match="mesh has changed"):
        ac.run_case(
            "case.toml", output="out", resume=True, overrides=overrides | {"mesh.size": 0.07}
        )


@pytest.mark.parametrize(
    ("number", "ranks"),
    [(signal.SIGINT, 1), (signal.SIGTERM, 2), (signal.SIGUSR1, 2), (signal.SIGINT, 2)],
)
def test_signals_end_the_step_and_write_a_checkpoint(number, ranks):
    flags = runs.sets({"time.end": 1e5, "output.every": 1e4})
    process = processes.start(*processes.CLI, "run", runs.write_case(), *flags, ranks=ranks)
    wait_for_steps(process, "results/case")
    process.send_signal(number)
    done = processes.finish(process)
    assert done.stderr.count(f"stopped by {number.name}") == done.stderr.count("--resume") == 1
    assert done.returncode == 1 or ranks > 1  # the launcher has its own ideas after a signal
    stopped = runs.summary("results/case")
    assert (stopped["status"], stopped["steps"]) == (
        "stopped",
        runs.history("results/case")["step"][-1],
    )
    resumed = ac.run_case("case.toml", resume=True, overrides={"time.end": stopped["t"] + 0.1})
    assert resumed.last.step == stopped["steps"] + 1


def test_the_wall_time_limit():
    flags = runs.sets({"time.end": 1e5, "output.every": 1e4})
    message = processes.refusal(
        "run", runs.write_case(), *flags, "--wall-time", "0:00:02", status=1, ranks=2
    )
    assert "wall-time limit" in message
    assert runs.summary("results/case")["status"] == "stopped"


@pytest.mark.parametrize("kills", [1, full(14)])
@pytest.mark.parametrize(
    ("overrides", "ranks", "resumed_ranks"),
    [
        full({}, 1, 1),
        full(PERIODIC, 2, 1),
        full({"time.tolerance": 1e-3}, 1, 2),
        (PERIODIC | {"time.tolerance": 1e-3}, 2, 2),
    ],
    ids=["fixed", "periodic", "tolerance", "periodic tolerance"],
)
def test_a_kill_at_a_random_moment_loses_nothing(kills, overrides, ranks, resumed_ranks):
    often = {"output.every": 0.3, "output.checkpoint_seconds": 0.02}
    often["time.end"] = 12 if kills > 1 else 5
    ac.run_case(runs.write_case(), output="unbroken", overrides=often | overrides)
    steps, chance = runs.summary("unbroken")["steps"], random.Random(kills + ranks)
    command = "run", "case.toml", "--output", "out", "--resume", *runs.sets(often | overrides)
    for _ in range(kills):
        shutil.rmtree("out", ignore_errors=True)
        process = processes.start(*processes.CLI, *command, ranks=ranks)
        wait_for_steps(process, "out", chance.randint(1, steps * 2 // 3))
        time.sleep(chance.uniform(0, 0.02))
        processes.kill(process)
        assert runs.summary("out")["status"] == "running"
        assert all(runs.snapshot("out", index).n_cells == 512 for index in (0, -1))
        processes.cli(*command, ranks=resumed_ranks)
        runs.assert_same_run("out", "unbroken")


def test_a_newer_format_is_refused():
    ac.run_case(runs.write_case(), output="out")
    with h5py.File("out/checkpoint.h5", "r+") as file:
        file.attrs["format"] = 4
    with pytest.raises(ac.InputError, match=r"format 4, which is newer.*upgrade"):
        ac.run_case("case.toml", output="out", resume=True)
    Path("out/summary.json").write_text(json.dumps(runs.summary("out") | {"format": 4}))
    with pytest.raises(ac.InputError, match="format 4, which is newer"):
        ac.plot("out")


def test_a_damaged_checkpoint_is_refused_or_the_damage_is_harmless():
    ac.run_case(runs.write_case(), output="unbroken")
    ac.run_case("case.toml", output="half", overrides={"time.end": 1})
    whole = Path("half/checkpoint.h5").read_bytes()
    damaged = [b"", whole[: len(whole) // 2]]
    for place in np.linspace(0, len(whole) - 1, 25).astype(int):
        damaged.append(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
    refused = 0
    for number, data in enumerate(damaged):
        folder = shutil.copytree("half", Path(str(number)))
        (folder / "checkpoint.h5").write_bytes(data)
        try:
            ac.run_case("case.toml", output=folder, resume=True)
        except ac.InputError as error:
            assert "is damaged" in str(error)
            refused += 1
        else:
            runs.assert_same_run(folder, "unbroken")
    assert refused > 15
    shutil.copy("0/checkpoint.previous.h5", "0/checkpoint.h5")  # the remedy in the message
    ac.run_case("case.toml", output="0", resume=True)
    runs.assert_same_run("0", "unbroken")


def test_results_that_lost_their_checkpoint_are_not_replaced():
    ac.run_case(runs.write_case(), output="out")
    Path("out/checkpoint.h5").unlink()
    with pytest.raises(ac.InputError, match=r"no checkpoint\.h5"):
        ac.run_case("case.toml", output="out", resume=True)
