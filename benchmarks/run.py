"""Every benchmark, side by side. `make bench` installs the peers and runs this."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
import race
from timing import DSAC, HERE, process, run_command


def probe(name, ranks=1, **settings):
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", ranks] if ranks > 1 else []
    return json.loads(
        process(*launcher, sys.executable, HERE / "probe.py", name, json.dumps(settings))[1]
    )


def ms(seconds):
    return f"{1e3 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def step_cost(folder, peers):
    for label, settings in (
        ("128²", {"count": 200}),
        ("48³", {"count": 60, "cells": 48, "dimension": 3}),
    ):
        found = probe("against_script", **settings)
        if found["gap"] > 1e-4:
            raise RuntimeError(
                f"the script solves another problem: it differs by {found['gap']:.1e}"
            )
        ratio = found["script"] / found["step"]
        detail = f"{ms(found['step'])} against {ms(found['script'])}"
        yield (
            f"Coarsening step at {label}, times as fast as the DOLFINx script",
            "≥ 30",
            ratio,
            detail,
        )
    found = probe("steps", count=200, cells=512)
    detail = (
        f"{ms(found['step'])} against {ms(found['product'])}; {found['iterations']:.1f} iterations"
    )
    yield (
        "Coarsening step at 512², in PETSc products Kφ",
        "≤ 12",
        found["step"] / found["product"],
        detail,
    )


def preconditioners(folder, peers):
    for regime, cells in (
        ("mild", 256),
        ("between", 256),
        ("stiff", 256),
        ("stiff", 512),
        ("graded", 200),
    ):
        found = probe("preconditioners", count=40, regime=regime, cells=cells)
        step, iterations = found["step"], found["iterations"]
        detail = "; ".join(
            f"{name} {ms(step[name])}, {iterations[name]:.0f} iterations" for name in step
        )
        yield (
            f"`auto` over the better setting, {regime}, h = 1/{cells}",
            "≤ 1.2",
            step["auto"] / min(step["amg"], step["jacobi"]),
            detail,
        )


def scaling(folder, peers):
    for regime, count in (("mild", 100), ("stiff", 20)):
        small, large = (
            probe("steps", count=count, regime=regime, cells=cells) for cells in (316, 1000)
        )
        costs = [1e9 * found["step"] / found["vertices"] for found in (small, large)]
        detail = "{:.0f} ns and {:.0f} ns".format(*costs)
        yield (
            f"Time per vertex and step, 1 over 0.1 million, {regime}",
            "≤ 2",
            costs[1] / costs[0],
            detail,
        )
        shared = probe("steps", ranks=2, count=count, regime=regime, cells=1000)
        detail = f"{ms(large['step'])} and {ms(shared['step'])}"
        yield (
            f"Speed on 2 ranks over 1, at 1 million, {regime}",
            "≥ 1.6",
            large["step"] / shared["step"],
            detail,
        )
        yield memory(f"2D, {regime}", "≤ 1", large)
    yield memory("3D, mild", "≤ 3", probe("steps", count=10, cells=99, dimension=3))


def memory(label, target, found):
    size = found["bytes"] / found["vertices"] / 1e3
    net = (found["bytes"] - found["imports"]) / found["vertices"] / 1e3
    return (
        f"Peak kB per vertex at 1 million, {label}",
        target,
        size,
        f"the whole process; {net:.2f} without the imports",
    )


def accuracy(folder, peers):
    races = [race.Race(problem, folder, peers).run() for problem in race.CASES]
    race.draw(races, folder / "error_against_time.png")
    targets = {("flower", "py-pde"): "≥ 1", ("flower", "FiPy"): "≥ 10", ("L-shape", "FiPy"): "≥ 20"}
    for held in races:
        ours = held.best["dsac-fem"]
        for theirs in held.timed[1:]:
            solver = theirs.solver
            detail = " against ".join(
                f"{ms(entry.seconds)} ({entry.setting}; stepping {ms(entry.stepping)})"
                for entry in (ours, theirs)
            )
            target = targets.get((held.problem, solver), "") if theirs is held.best[solver] else ""
            yield (
                f"The {held.problem} to 1e-2, times as fast as {solver}",
                target,
                theirs.seconds / ours.seconds,
                detail,
            )


def step_count(folder, peers):
    def history(*settings):
        process(*run_command("paper/coarsening.toml", folder / "run", *settings))
        return np.genfromtxt(folder / "run" / "history.csv", delimiter=",", names=True)

    converged = history("scheme={}", "time.tolerance=3e-5")
    ours, rule = history("scheme={}", "time.tolerance=1e-3"), history()
    ours_error, rule_error = (
        np.abs(run["energy"] - np.interp(run["t"], converged["t"], converged["energy"]))
        for run in (ours, rule)
    )
    detail = f"{len(ours) - 1} and {len(rule) - 1} steps"
    yield (
        "Steps of the paper's coarsening, default tolerance over the paper's rule",
        "≤ 0.333",
        len(ours) / len(rule),
        detail,
    )
    for start in (0, 10):
        errors = ours_error[ours["t"] >= start].max(), rule_error[rule["t"] >= start].max()
        detail = "{:.1e} and {:.1e}".format(*errors)
        yield (
            f"Their largest errors in the energy from t = {start}, as a ratio",
            "≤ 1",
            errors[0] / errors[1],
            detail,
        )


def start_up(folder, peers):
    small = ["mesh.cells=32", "time.end=0.1", "time.step=0.1"]
    commands = [
        [sys.executable, "-c", "from mpi4py import MPI; import dolfinx.fem.petsc"],
        run_command("paper/flower.toml", folder / "run", *small),
        [*DSAC, "--help"],
    ]
    imports, whole, helping = np.median(
        [[process(*command)[0] for command in commands] for _ in range(9)], axis=0
    )
    detail = f"a whole run {ms(whole)}, the import {ms(imports)}, `--help` {ms(helping)}"
    yield "Start-up beyond importing DOLFINx, over that import", "≤ 1", whole / imports - 1, detail


PARTS = {
    part.__name__: part
    for part in (step_cost, preconditioners, scaling, accuracy, step_count, start_up)
}

if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    flags.add_argument("--peers", type=Path, required=True, help="the Python that has the peers")
    flags.add_argument("--output", type=Path, default="results/benchmarks")
    given = flags.parse_args()
    given.output.mkdir(parents=True, exist_ok=True)
    lines = ["| What | Target | Measured | From |", "|---|---|---|---|"]
    for part in given.parts or PARTS:
        for what, target, value, detail in PARTS[part](
            given.output.absolute(), given.peers.absolute()
        ):
            sign, _, bound = target.partition(" ")
            missed = target and (value < float(bound) if sign == "≥" else value > float(bound))
            lines.append(
                f"| {what} | {target} | {value:.3g}{', a miss' if missed else ''} | {detail} |"
            )
            print(lines[-1], flush=True)
            (given.output / "table.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(f"The table and the plot are in {given.output}")
