"""All five experiments of the paper, with the counterpart of each of its tables and figures.

mpirun -n 2 python demos/paper/reproduce.py [--quick] [--output DIR] [EXPERIMENT ...]
"""

import argparse
import json
from pathlib import Path

from mpi4py import MPI

import figures
import numpy as np

import dsac_fem as ac

TWO_MOBILITIES = ["1", "1 - phi^2"]
FIVE_MOBILITIES = [*TWO_MOBILITIES, "(1 - phi^2)^3", "(1 - phi^2)^5", "(1 + phi) / 2"]
QUICK = {
    "convergence": {"mesh.cells": 24},
    "coarsening": {"mesh.cells": 24, "model.epsilon": 0.05, "time.end": 6, "output.times": [3]},
    "flower": {"mesh.cells": 24, "model.epsilon": 0.04, "time.end": 4, "output.times": [2]},
    "bubbles": {"mesh.cells": 10, "model.epsilon": 0.08, "time.end": 0.5, "output.times": []},
}


class Paper:
    """Each experiment leaves its runs in the folder, and rank 0 draws and tabulates them."""

    def __init__(self, folder, quick=False):
        self.folder, self.quick = Path(folder), quick
        self.draws = MPI.COMM_WORLD.rank == 0

    def run(self, case, name, mobility, overrides=None):
        output = self.folder / "runs" / f"{name}, M = {mobility}".replace("/", "over")
        if self.draws:
            print(output, flush=True)
        small = QUICK[case] if self.quick else {}
        overrides = {"model.mobility": mobility} | (overrides or {}) | small
        ac.run_case(
            Path(__file__).with_name(f"{case}.toml"),
            output=output,
            overrides=overrides,
            overwrite=True,
        )
        return output

    def convergence(self):
        """Tables 1 and 2."""
        counts = [20, 40] if self.quick else [20, 40, 80, 160, 320]
        for number, mobility in enumerate(TWO_MOBILITIES, 1):
            columns = {"N": counts}
            for scheme in ("DsBE", "DsCN"):
                for kind, jitter in (("equal", 0), ("random", 0.3)):
                    errors = [self.error(mobility, scheme, count, jitter) for count in counts]
                    orders = np.log2(np.divide(errors[:-1], errors[1:]))
                    columns[f"{scheme}, {kind} steps"] = [f"{error:.3e}" for error in errors]
                    columns[f"order ({scheme}, {kind})"] = [
                        "",
                        *(f"{order:.2f}" for order in orders),
                    ]
            self.table(f"table_{number}", columns)

    def error(self, mobility, scheme, count, jitter):
        steps = 1 + jitter * np.random.default_rng(count).uniform(-1, 1, count)
        overrides = {"scheme.name": scheme, "time.step": (steps / steps.sum()).tolist()}
        name = f"convergence {scheme} {count} {'random' if jitter else 'equal'}"
        return summary(self.run("convergence", name, mobility, overrides))["error_max"]

    def stability(self):
        """Figures 1 and 2. The paper does not give their end time."""
        for number, scheme in enumerate(("DsBE", "DsCN"), 1):
            common = {"scheme.name": scheme, "time.end": 100}
            groups = {
                f"{scheme}, M = {mobility}": {
                    f"τ = {tau}": self.run(
                        "coarsening",
                        f"stability {scheme} {tau}",
                        mobility,
                        common | {"time.step": tau},
                    )
                    for tau in (0.5, 0.1, 0.025)
                }
                for mobility in TWO_MOBILITIES
            }
            self.figure(number, figures.curves, groups, ["norm", "energy"])

    def adaptivity(self):
        """Figures 3 and 4 and table 3, for both mobilities: the paper names neither."""
        ways = {"τ = 0.25": {"time.step": 0.25}, "adaptive": {}, "τ = 0.025": {"time.step": 0.025}}
        groups = {
            f"M = {mobility}": {
                way: self.run("coarsening", f"adaptivity {way}", mobility, keys)
                for way, keys in ways.items()
            }
            for mobility in TWO_MOBILITIES
        }
        rows = []
        for letter, (title, runs) in zip("ab", groups.items(), strict=True):
            self.figure(f"3{letter}", figures.snapshots, runs)
            fine = figures.history(runs["τ = 0.025"])
            for way, run in runs.items():
                own, about = figures.history(run), summary(run)
                gap = np.abs(own["energy"] - np.interp(own["t"], fine["t"], fine["energy"])).max()
                rows.append(
                    [
                        title,
                        way,
                        about["steps"],
                        f"{about['seconds']['stepping']:.1f}",
                        f"{gap:.2e}",
                    ]
                )
        self.figure(4, figures.curves, groups, ["norm", "energy", "tau"])
        heads = ["mobility", "steps by", "steps", "seconds", "largest energy gap to τ = 0.025"]
        self.table("table_3", dict(zip(heads, zip(*rows, strict=True), strict=True)))

    def mobilities(self):
        """Figures 5 to 8."""
        runs = {
            f"M = {mobility}": self.run("flower", "flower", mobility)
            for mobility in FIVE_MOBILITIES
        }
        self.figure(5, figures.mobilities, FIVE_MOBILITIES)
        self.figure(6, figures.snapshots, runs)
        self.figure(7, figures.curves, {"flower": runs}, ["norm", "energy"])
        self.figure(8, figures.curves, {"flower": runs}, ["max", "min"])

    def bubbles(self):
        """Figures 9 to 11."""
        runs = {
            f"M = {mobility}": self.run("bubbles", "bubbles", mobility)
            for mobility in TWO_MOBILITIES
        }
        for number, run in enumerate(runs.values(), 9):
            self.figure(number, figures.solid, run)
        self.figure(11, figures.curves, {"bubbles": runs}, ["norm", "energy"])

    def figure(self, number, draw, *arguments):
        if self.draws:
            draw(*arguments).savefig(self.folder / f"figure_{number}.png", dpi=90)

    def table(self, name, columns):
        rows = [list(columns), ["---"] * len(columns), *zip(*columns.values(), strict=True)]
        text = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
        if self.draws:
            (self.folder / f"{name}.md").write_text(text, encoding="utf-8")
            print(text, flush=True)


def summary(run):
    return json.loads((run / "summary.json").read_text())


EXPERIMENTS = ["convergence", "stability", "adaptivity", "mobilities", "bubbles"]

if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("experiments", nargs="*", metavar="EXPERIMENT", help=", ".join(EXPERIMENTS))
    flags.add_argument("--quick", action="store_true", help="tiny meshes and short runs")
    flags.add_argument("--output", default="results/paper")
    given = flags.parse_args()
    if unknown := set(given.experiments).difference(EXPERIMENTS):
        flags.error(f"unknown experiment {unknown.pop()}")
    for experiment in given.experiments or EXPERIMENTS:
        getattr(Paper(given.output, given.quick), experiment)()
