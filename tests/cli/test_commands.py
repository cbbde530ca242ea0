import json
import os
import pty
import subprocess
import sys
import termios
from pathlib import Path

import pytest

import dsac_fem as ac
from dsac_fem.cli import examples
from support import processes, runs

BAD_INPUT = {
    "a missing mesh": ({"mesh.file": "nowhere.msh"}, "mesh.file: file not found: nowhere.msh"),
    "a misspelt key": ({"model.mobilty": 1}, "'model.mobilty'; did you mean 'mobility'?"),
    "a negative step": ({"time.step": -0.1}, "time.step: must be positive"),
    "a negative mobility": ({"model.mobility": "0.5 - phi^2"}, "model.mobility: is negative"),
    "data out of bounds": ({"initial.phi": "1.2 * x"}, "initial.phi: is 1.2 at"),
    "data not finite": ({"initial.phi": "sqrt(0.9 - x)"}, "initial.phi: is not finite"),
    "code": ({"initial.phi": "__import__('os').mkdir('results')"}, "initial.phi: in the formula"),
}


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("name", BAD_INPUT)
def test_bad_input(name, ranks):
    overrides, cause = BAD_INPUT[name]
    message = processes.refusal("run", runs.write_case(), *runs.sets(overrides), ranks=ranks)
    assert message.startswith("dsac-fem: error: case.toml: ")
    assert cause in message
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "arguments", [["run"], ["run", "a", "--set", "b"], ["plot", "."], ["new", ".", "--from", "x"]]
)
def test_bad_arguments(arguments):
    assert "error" in processes.refusal(*arguments)


def test_help_loads_nothing_heavy():
    done = processes.finish(processes.start("-X", "importtime", *processes.CLI, "--help"))
    assert "usage: dsac-fem" in done.stdout
    assert not [name for name in ("dolfinx", "numpy", "mpi4py") if name in done.stderr]


def test_a_run_on_a_box_loads_nothing_that_it_does_not_need():
    done = processes.finish(
        processes.start("-X", "importtime", *processes.CLI, "run", runs.write_case())
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "dolfinx.fem" in loaded
    assert not loaded & {"gmsh", "meshio", "pyvista", "matplotlib", "scipy", "PIL"}


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        ("sys.modules['dolfinx'] = None", "pip install dolfinx-solver-real"),
        ("import dolfinx; dolfinx.__version__ = '0.9.0'", "error: dsac-fem needs DOLFINx 0.11"),
        ("import numpy, petsc4py.PETSc as P; P.ScalarType = numpy.complex128", "complex128"),
        ("import numpy, petsc4py.PETSc as P; P.ScalarType = numpy.float32", "float32"),
    ],
)
def test_an_unsuitable_installation(sabotage, message):
    code = (
        f"import sys, mpi4py.MPI\n{sabotage}\nfrom dsac_fem.cli.main import main\nsys.exit(main())"
    )
    assert message in processes.script(code, "run", "case.toml", status=1, is_warm=False).stderr


def test_check_json_under_mpi(geo):
    report = json.loads(processes.cli("check", geo["square"], "--json", ranks=2).stdout)
    expected = {
        "dimension": 2,
        "measure": pytest.approx(1),
        "boundaries": ["floor", "9"],
        "bad_edges": 0,
    }
    assert {key: report[key] for key in expected} == expected
    assert report["cells"] == 2 * report["vertices"] - 20 - 2  # Euler, with 20 outer edges


def test_check_abridges_a_long_list_and_cites_the_paper_only_where_it_applies():
    walls = "".join(f'Physical Point("w{k}") = {{{k + 1}}};' for k in range(40))
    points = "".join(f"Point({k + 1}) = {{{k}, 0, 0}};" for k in range(40))
    lines = "".join(f"Line({k}) = {{{k}, {k + 1}}};" for k in range(1, 40))
    Path("a.geo").write_text(f'{points}{lines}{walls}Physical Curve("rod") = {{1:39}};\n')
    case = "mesh.file = 'a.geo'\nmodel.epsilon = 2\ninitial.phi = 0\ntime.end = 1\n"
    plain = processes.cli("check", runs.write_case(case)).stdout
    assert " w0, w1, w2, w3, w4 and 35 more; --json lists all\n" in plain
    assert "paper's step limit" in plain
    flags = ["--set", "field.u.initial=0", "--set", "field.u.conductivity=1"]
    heated = processes.cli("check", "case.toml", *flags, "--set", "model.anisotropy=1+nx/9").stdout
    assert "paper" not in heated
    assert "not one number" not in heated


def test_check_gives_the_papers_step_limit():
    report = ac.check(runs.write_case(), overrides={"mesh.periodic": ["x", "y"]})
    assert report["paper_step_limit"] == pytest.approx(2 / (2 + 0.07**2 * 4 * 16**2))
    assert (report["vertices"], report["resolved"], report["warnings"]) == (289, True, [])


def test_check_and_run_warn_alike(geo):
    overrides = {
        "mesh.file": str(geo["ball"]),
        "mesh.size": 0.4,
        "initial.phi": "sign(x)",
        "time.end": 0,
        "scheme.space": "paper",
    }
    checked, ran = (
        processes.cli(name, runs.write_case(), *runs.sets(overrides)) for name in ("check", "run")
    )
    *common, last = checked.stderr.splitlines()
    assert common == ran.stderr.splitlines()
    assert "bad edges" in last
    assert "not resolved" in checked.stdout
    for phrase in ("Use a cell size of 0.066", "frozen"):
        assert phrase in ran.stderr


def test_check_warns_of_a_likely_slip():
    overrides = {"initial.phi": "tanh((x - 0.1) / epsilon)"}
    (warning,) = ac.check(runs.write_case(), overrides=overrides)["warnings"]
    assert "frozen" in warning


@pytest.mark.parametrize(
    ("name", "remedy"), [(".", "such as case.toml"), ("a.geo", r"under \[mesh\]")]
)
def test_run_is_given_something_else_than_a_case(name, remedy):
    with pytest.raises(ac.InputError, match=remedy):
        ac.run_case(name)


def test_the_advised_cell_size_resolves_the_interface():
    coarse = ac.check(runs.write_case(), overrides={"model.epsilon": 0.02, "refine.levels": 0})
    cells = int(1 / coarse["advised_cell_size"]) + 1
    assert not coarse["resolved"]
    fine = ac.check("case.toml", overrides={"model.epsilon": 0.02, "mesh.cells": cells})
    assert (fine["resolved"], fine["vertices"]) == (True, (cells + 1) ** 2)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_bar_on_a_terminal_and_lines_in_a_log(ranks):
    launcher = [processes.MPIRUN, "-n", "2"] if ranks > 1 else []
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [*launcher, sys.executable, *processes.CLI, "run", runs.write_case()]
    subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=terminal, stderr=terminal, timeout=60, check=True
    )
    shown = os.read(screen, 100_000).decode(errors="replace")
    assert ("100%|" in shown, shown.count("phi in")) == ((True, 0) if ranks == 1 else (False, 10))
    os.close(screen), os.close(terminal)
    log = processes.cli("run", "case.toml", "--overwrite", ranks=ranks).stderr
    assert (log.count("\n"), log.count("%|")) == (10, 0)


def test_quiet():
    done = processes.cli("run", runs.write_case(), "--quiet")
    assert done.stdout + done.stderr == ""


def test_new_writes_a_case_that_runs_and_never_overwrites():
    processes.cli("new", "my case")
    assert ac.run_case("my case/case.toml", overrides={"time.end": 0.1, "mesh.size": 0.1}).t == 0.1
    assert "exists already" in processes.refusal("new", "my case", "--from", "dumbbell")


def test_new_from_an_example_brings_its_geometry():
    written = examples.write_example(Path("a"), "dumbbell")
    assert [path.name for path in written] == ["case.toml", "dumbbell.geo"]
    assert ac.check(written[0], overrides={"mesh.size": 0.1})["boundaries"] == ["wall"]
