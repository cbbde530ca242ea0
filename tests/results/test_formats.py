import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.storage import archive, history
from support import ROOT, runs

pytestmark = pytest.mark.usefixtures("on_any_cells")

OLD = ROOT / "tests/fixtures/format_1"
FILE_OPERATIONS = ("open", "pwrite", "fsync", "ftruncate", "replace", "link", "unlink")


def resume(folder, end):
    return ac.run_case(OLD / "case.toml", output=folder, resume=True, overrides={"time.end": end})


def assert_all_is_kept(folder):
    old, new = runs.history(OLD / "stopped"), runs.history(folder)
    for name in old.dtype.names:
        assert new[name][: len(old)].tolist() == old[name].tolist()
    for path in (OLD / "stopped/phi").iterdir():
        assert Path(folder, "phi", path.name).read_bytes() == path.read_bytes()
    assert runs.times(folder)[:2] == [0, 1]


def test_a_folder_of_format_1_resumes_and_plots():
    """Every later release must pass this test with the fixture as it is."""
    shutil.copytree(OLD / "stopped", "out")
    assert [path.name for path in ac.plot("out")] == ["fields.png", "history.png"]
    sim = resume("out", 3)
    assert_all_is_kept("out")
    assert runs.times("out") == [0, 1, 2, 3]
    rows = runs.history("out")
    assert rows["step"].tolist() == list(range(sim.last.step + 1))
    assert set(rows["multiplier"]) == {0}
    assert set(rows["vertices"][:15]) == {runs.summary(OLD / "stopped")["vertices"]}
    unbroken = json.loads((OLD / "unbroken.json").read_text())
    assert (sim.energy, sim.last.mean) == pytest.approx(
        (unbroken["energy"], unbroken["mean"]), rel=1e-7
    )
    # The series now has raw and base64 snapshots.
    assert [runs.field("out", n).max() for n in range(4)] == rows["max"][::10].tolist()
    assert len(ac.plot("out")) == 2
    with h5py.File("out/checkpoint.h5") as file:
        assert file.attrs["format"] == runs.summary("out")["format"] == 3
        assert "fields/phi/0" in file
        assert "levels" not in file


def test_a_folder_of_format_1_is_initial_data():
    shutil.copytree(OLD / "stopped", "old")
    runs.write_case(runs.CASE.replace("random = [-0.8, 0.8]", 'file = "old/phi.pvd"'))
    overrides = {"mesh.file": "old/phi/phi_000001.vtu", "time.end": 0.1}
    ac.run_case("case.toml", output="out", overrides=overrides)
    assert np.array_equal(runs.field("out", 0), runs.field("old"))


def test_a_kill_at_any_file_operation_of_the_migration(monkeypatch):
    """From one operation on, none reaches the disk, as after a kill. A write is cut in half."""
    resume(shutil.copytree(OLD / "stopped", "unbroken"), 1.5)
    formats, seen = set(), []
    for allowed in itertools.count():
        folder, calls = shutil.copytree(OLD / "stopped", Path(str(allowed))), itertools.count()

        def dying(operation, allowed=allowed, calls=calls, folder=folder):
            def call(target, *more, **options):
                if not isinstance(target, int) and folder not in [target, *Path(target).parents]:
                    return operation(target, *more, **options)
                if (number := next(calls)) < allowed:
                    return operation(target, *more, **options)
                if number == allowed and operation.__name__ == "pwrite":
                    operation(target, more[0][: len(more[0]) // 2], more[1])
                raise OSError(errno.EIO, "killed")

            return call

        with monkeypatch.context() as patch:
            for name in FILE_OPERATIONS:
                patch.setattr(os, name, dying(getattr(os, name)))
            with pytest.raises((ac.RunError, ac.InputError), match="killed"):
                resume(folder, 1.5)
        assert_all_is_kept(folder)
        with h5py.File(folder / "checkpoint.h5") as file:
            stage = (
                "vertices" in runs.history(folder).dtype.names,
                file.attrs["format"] == 3,
                runs.summary(folder)["format"] == 3,
            )
        formats.add(sum(stage))
        left = {path.relative_to(folder): path.stat().st_size for path in folder.rglob("*.*")}
        if (stage, left) not in seen:
            seen.append((stage, left))
            resume(folder, 1.5)
            assert_all_is_kept(folder)
            runs.assert_same_run(folder, "unbroken")
        if all(stage):
            break
    assert formats == {0, 1, 2, 3}


def test_a_checkpoint_of_format_1_reads_as_format_2():
    state, arrays = archive.read(OLD / "stopped/checkpoint.h5")
    with h5py.File(OLD / "stopped/checkpoint.h5", locking=False) as file:
        assert state == json.loads(file["state"][()].tobytes()) | {"fields": ["phi"]}
        for age, level in file["levels"].items():
            assert np.array_equal(arrays[f"fields/phi/{age}"], level)
    assert not any(name.startswith("levels") for name in arrays)


RECORD = ac.Step(0, 0, 0, 0, 0, 0, mean=1, vertices=9)


def test_history_migrates_by_name():
    Path("h.csv").write_text("t,later,step,mean\n0.0,7,0,0.25\n1.5,7,1,0.5\n3.0,7,2,0.75\n4.")
    Path("history.csv").write_bytes(history.up_to(Path("h.csv"), 1, RECORD))
    rows = runs.history(".")
    assert list(rows.dtype.names) == history.columns(ac.Step)
    assert rows[["step", "t", "mean", "vertices"]].tolist() == [(0, 0, 0.25, 9), (1, 1.5, 0.5, 9)]
    assert np.isnan(rows["fraction"]).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "header"), ("step,t\n0\n1,1\n", "line 2"), ("step,t\n0,0\n1,1", "row of step 1")],
)
def test_a_damaged_history_is_refused(text, message):
    Path("h.csv").write_text(text)
    with pytest.raises(ac.InputError, match=message):
        history.up_to(Path("h.csv"), 1, RECORD)


@pytest.mark.parametrize("new", ["", ",fraction,multiplier,vertices"])
def test_a_history_of_either_format_may_be_overwritten(new):
    header = (OLD / "stopped/history.csv").read_text().split("\n")[0]
    Path("out").mkdir()
    Path("out/history.csv").write_text(header + new + "\n")
    ac.run_case(runs.write_case(), output="out", overwrite=True, overrides={"time.end": 0.1})
    assert len(runs.history("out")) == 2
