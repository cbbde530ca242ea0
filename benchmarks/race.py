"""Time to an accurate answer: each solver climbs a ladder of settings until it is accurate."""

import json
import sys
from dataclasses import dataclass

import meshio
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from timing import HERE, process, run_command

GOAL = 1e-2
STEPS = [1, 0.8, 0.625, 0.5, 0.4, 0.3125, 0.25, 0.2, 0.16, 0.125, 0.1, 0.08, 0.0625, 0.05, 0.04]
TOLERANCES = [4e-2, 2e-2, 1e-2, 7e-3, 5e-3, 3.5e-3, 2.5e-3, 1e-3]
CASES = {"flower": "paper/flower.toml", "L-shape": "l_shape.toml"}
SECOND_ORDER = "FiPy, second order by hand"


@dataclass
class Entry:
    solver: str
    setting: str
    seconds: float
    stepping: float
    error: float


class Race:
    def __init__(self, problem, folder, peers):
        self.problem, self.folder, self.peers = problem, folder, peers
        self.mesh = folder / "l_shape.msh"
        self.entries, self.timed, self.best, self.means = [], [], {}, {}

    def run(self):
        if self.problem == "L-shape":  # all get the same mesh, ready made
            geometry = HERE.parent / "meshes" / "l_shape.geo"
            process(
                self.peers,
                self.peers.with_name("gmsh"),
                geometry,
                "-2",
                "-format",
                "msh2",
                "-o",
                self.mesh,
            )
        ours = self.converged("dsac-fem", self.ours("time.tolerance", 3e-6))
        self.climb(
            "dsac-fem",
            ours,
            lambda value: self.ours("time.tolerance", value),
            "tolerance",
            TOLERANCES,
        )
        script = self.peer(sys.executable, "with_dolfinx.py", "gamg")
        self.climb(
            "DOLFINx script",
            self.converged("DOLFINx script", script(0.025)),
            script,
            "τ",
            STEPS[3:],
        )
        fipy = {name: self.peer(self.peers, "with_fipy.py", name) for name in ("manual", "second")}
        reference = self.converged("FiPy", fipy["second"](0.025))
        self.climb("FiPy", reference, fipy["manual"], "τ", STEPS[2:])
        self.climb(SECOND_ORDER, reference, fipy["second"], "τ", STEPS)
        if self.problem == "flower":
            self.same_field("FiPy", reference, ours)
            reference = self.converged(
                "py-pde", self.peer(self.peers, "with_pypde.py", "runge-kutta/numba")(0.02)
            )
            self.same_field("py-pde", reference, ours)
            for method, first in (
                ("euler/numpy", 11),
                ("euler/numba", 13),
                ("runge-kutta/numpy", 7),
            ):
                self.climb(
                    "py-pde",
                    reference,
                    self.peer(self.peers, "with_pypde.py", method),
                    f"{method}, τ",
                    STEPS[first:],
                )
        return self

    def ours(self, key, value):
        output = self.folder / "run"
        settings = [f"{key}={value}", "time.end=20", "output.times=[]", "scheme={}"]
        if self.problem == "L-shape":
            settings.append(f"mesh={{file='{self.mesh}'}}")
        seconds, _ = process(*run_command(CASES[self.problem], output, *settings))
        summary = json.loads((output / "summary.json").read_text())
        grid = meshio.read(output / "phi" / "phi_000001.vtu")
        order = np.lexsort(grid.points.T)
        if self.problem == "flower":
            order = order[(grid.points[order] < 1).all(axis=1)]
        phi = grid.point_data["phi"][order]
        return {
            "seconds": seconds,
            "phi": phi,
            "mean": summary["mean"],
            "stepping": summary["seconds"]["stepping"],
        }

    def peer(self, python, script, method):
        def solve(tau):
            output = self.folder / "peer.npz"
            seconds, _ = process(
                python, HERE / "peers" / script, self.problem, self.mesh, output, method, tau
            )
            with np.load(output) as arrays:
                return {"seconds": seconds, **arrays}

        return solve

    def converged(self, solver, result):
        """Errors are measured against this. All solvers must agree on it."""
        self.means[solver] = float(result["mean"])
        if abs(self.means[solver] - self.means["dsac-fem"]) > 5e-3:
            raise RuntimeError(f"the solvers disagree on the mean of phi: {self.means}")
        return result["phi"]

    def same_field(self, solver, theirs, ours):
        if (gap := np.abs(theirs - ours).max()) > GOAL / 20:
            raise RuntimeError(f"on the same grid, {solver} differs from dsac-fem by {gap:.1e}")

    def climb(self, solver, reference, solve, name, values):
        for value in values:
            result = solve(value)
            error = float(np.abs(result["phi"] - reference).max())
            if error <= GOAL:
                result = min([result, solve(value), solve(value)], key=lambda r: r["seconds"])
            entry = Entry(
                solver, f"{name} = {value:g}", result["seconds"], float(result["stepping"]), error
            )
            print(f"  {self.problem}: {entry}", flush=True)
            self.entries.append(entry)
            if error <= GOAL:
                self.timed.append(entry)
                self.best[solver] = min(
                    entry, self.best.get(solver, entry), key=lambda e: e.seconds
                )
                return
        raise RuntimeError(f"{solver} does not reach the goal with any {name}")


def draw(races, path):
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    colours = {solver: f"C{number}" for number, solver in enumerate(races[0].best)}
    for axis, race in zip(figure.subplots(1, len(races), sharey=True), races, strict=True):
        for solver in race.best:
            points = [
                (e.seconds, e.error) for e in race.entries if e.solver == solver and e.error < 1
            ]
            axis.loglog(
                *zip(*points, strict=True), "o", color=colours[solver], label=solver, markersize=4
            )
        axis.axhline(GOAL, color="black", linestyle=":", linewidth=1)
        axis.set(title=race.problem, xlabel="seconds, whole process")
        axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.xaxis.set_major_formatter("{x:g}")
        axis.xaxis.set_minor_formatter(NullFormatter())
    figure.axes[0].set_ylabel("largest error at T = 20")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False
    )
    figure.savefig(path, dpi=90)
