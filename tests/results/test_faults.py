import errno
import itertools
import os
import re
import resource
from pathlib import Path

import pytest

import dsac_fem as ac
from support import processes, runs
from support.marks import full

pytestmark = pytest.mark.usefixtures("on_any_cells")


@pytest.mark.parametrize("stride", [5, full(1)])
def test_a_disk_that_fills_at_any_write(monkeypatch, stride):
    overrides, pwrite = {"time.end": 0.6, "mesh.cells": [4, 4]}, os.pwrite
    ac.run_case(runs.write_case(), output="unbroken", overrides=overrides)
    for room in itertools.count(0, stride):
        calls = itertools.count()

        def filling(descriptor, data, offset, room=room, calls=calls):
            """Bytes that the file has already can still be overwritten."""
            call = next(calls)
            if call < room or offset + len(data) <= os.fstat(descriptor).st_size:
                return pwrite(descriptor, data, offset)
            if call == room:
                return pwrite(descriptor, data[: len(data) // 2], offset)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        folder = Path(str(room))
        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", filling)
            try:
                ac.run_case("case.toml", output=folder, overrides=overrides)
                break
            except ac.RunError as error:
                assert "No space left on device" in str(error)
        assert not list(folder.rglob("*.partial"))
        if (folder / "phi.pvd").exists():
            assert runs.snapshot(folder).n_cells == 32
        ac.run_case("case.toml", output=folder, overrides=overrides, resume=True)
        runs.assert_same_run(folder, "unbroken")
    assert room > 40


def test_a_write_that_fails_under_mpi():
    """The system's cap on the size of a file stands in for a full disk."""
    ac.run_case(runs.write_case(), output="unbroken")
    done = processes.script(
        """
        import resource, sys
        from mpi4py import MPI
        from dsac_fem.cli.main import main

        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        sys.exit(main(["run", "case.toml", "--output", "out", "--quiet"]))
        """,
        ranks=2,
        status=1,
    )
    assert done.stderr == "dsac-fem: error: cannot write out/phi/phi_000000.vtu: File too large\n"
    ac.run_case("case.toml", output="out", resume=True)
    runs.assert_same_run("out", "unbroken")


def test_an_unwritable_folder():
    Path("file").touch()
    message = processes.refusal("run", runs.write_case(), "--output", "file/out", ranks=2)
    assert "cannot write to the folder file/out" in message


@pytest.mark.parametrize(
    ("overrides", "message", "steps"),
    [
        ({"solver.petsc.ksp_max_it": 1}, "did not converge", 0),
        ({"model.source": "(x > 0.9) * log(0.5 - t) / 100"}, "not finite", 5),
        ({"boundary.xmax.value": "t"}, "outside the bounds", 10),
    ],
)
def test_a_failed_step_ends_all_ranks_and_keeps_the_state(overrides, message, steps):
    assert message in processes.refusal(
        "run", runs.write_case(), *runs.sets(overrides), status=1, ranks=2
    )
    summary = runs.summary("results/case")
    assert (summary["status"], summary["steps"]) == ("failed", steps)
    assert (
        ac.run_case(
            "case.toml", resume=True, overrides=overrides | {"time.end": steps / 10}
        ).last.step
        == steps
    )


def test_two_runs_cannot_share_a_folder():
    messages = []

    def intrude(sim):
        if sim.last.step == 1:
            messages.append(processes.refusal("run", "case.toml", "--overwrite"))

    ac.run_case(runs.write_case(), observers=[intrude])
    assert "another run is writing" in messages[0]
    assert len(runs.history("results/case")) == 21


def test_another_mpis_launcher():
    foreign = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    assert "another MPI" in processes.refusal("run", runs.write_case(), env=foreign)
    assert not Path("results").exists()


@pytest.mark.full
def test_a_compilation_that_was_killed_does_not_block(tmp_path):
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    case = runs.write_case('scheme.space = "paper"\n' + runs.CASE)  # whose K is a form
    processes.cli("check", case, env=cache, is_warm=False)
    marks = list((tmp_path / "cache").rglob("*.cached"))
    assert marks
    for mark in marks:
        mark.unlink()
    processes.cli("run", "case.toml", env=cache, is_warm=False, ranks=2)


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (10, 10))


def doubling(levels):
    return {"a0": "x"} | {f"a{i + 1}": f"a{i} + a{i}" for i in range(levels)}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"initial.phi": "x+" * 55_000 + "x"}, "too long"),
        ({"initial.phi": "(" * 5000 + "x" + ")" * 5000}, "nested too deeply"),
        ({"initial.phi": "9^9^9^9"}, "not a finite number"),
        ({"define": {"a": "b", "b": "c + a", "c": 1}}, "cycle: "),
        ({"define": doubling(200)}, "too large"),
        ({"mesh.cells": [10**6, 10**6]}, "mesh.cells: .* memory"),
        ({"mesh.cells": [5000, 5000]}, "mesh.cells: .* memory"),
        ({"mesh.file": "disk.geo", "mesh.size": 1e-7}, "mesh.size: .* memory"),
        ({"time.step": 1e-12}, "time.step: .* steps"),
        ({"output.every": 1e-9}, "output.every: .* snapshots"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits_under_a_cap_on_memory_and_time(overrides, message, geo):
    Path("disk.geo").write_text(geo["disk"].read_text())
    flags = runs.sets({key: value for key, value in overrides.items() if key != "define"})
    names = [f"{name} = {text!r}" for name, text in overrides.get("define", {}).items()]
    case = runs.write_case("\n".join([runs.CASE, "[define]", *names]))
    assert re.search(message, processes.refusal("run", case, *flags, preexec_fn=capped, timeout=20))
    assert not Path("results").exists()
