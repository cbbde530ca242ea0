"""Time to an accurate answer: each solver climbs a ladder of settings until it is accurate."""

import contextlib
import ctypes
import functools
import json
import math
import sys
import time
import tomllib
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from peers.problems import TERMS
from timing import DSAC, HERE, process

import dsac_fem as ac

GOAL = 1e-2  # of the amplitude
TOLERANCES = [0.08, 0.056, 0.04, 0.028, 0.02, 0.014, 0.01, 0.007, 0.005, 0.0035, 0.0025, 0.0018]
OURS, STENCIL, PYPDE, FIPY, SCRIPT = "dsac-fem", "Plain C", "py-pde", "FiPy", "DOLFINx script"
SOLVERS = OURS, PYPDE, FIPY, SCRIPT, STENCIL
# The slower peers run two problems, from this many steps up.
FEWEST_STEPS = {"flower": 80, "l_shape": 20}


@dataclass
class Entry:
    solver: str
    setting: str
    seconds: float  # of the whole process
    stepping: float
    error: float


class Unreached(RuntimeError):
    pass


def ladder(first, factor=1.2):
    return [math.ceil(first * factor**rung) for rung in range(40)]


class Race:
    def __init__(self, problem, folder, peers):
        self.problem, self.folder, self.peers = problem, folder, peers
        self.path, self.mesh = HERE / "cases" / f"{problem}.toml", folder / "l_shape.msh"
        self.case = tomllib.loads(self.path.read_text(encoding="utf-8"))
        self.is_box = "box" in self.case["mesh"]
        self.entries, self.best = [], {}

    def run(self):
        if not self.is_box:  # all get the same mesh, ready made
            geometry, gmsh = HERE.parent / "meshes" / "l_shape.geo", self.peers.with_name("gmsh")
            process(self.peers, gmsh, geometry, "-2", "-format", "msh2", "-o", self.mesh)
        self.converged = self.ours(5e-5)
        self.climb(OURS, self.converged, self.ours, "tolerance {:g}", TOLERANCES)
        self.write_data()
        if self.is_box:
            self.explicit()
        if self.problem in FEWEST_STEPS:
            steps = ladder(FEWEST_STEPS[self.problem], 1.25)
            fipy = functools.partial(self.peer, self.peers, "with_fipy.py", "second")
            script = functools.partial(self.peer, sys.executable, "with_dolfinx.py", "gamg")
            reference = self.on_cells if self.is_box else fipy(200)
            self.climb(FIPY, reference, fipy, "{} steps", steps, tries=1)
            self.climb(SCRIPT, script(0), script, "{} steps", steps[2:], tries=1)
        return self

    def explicit(self):
        """The stencil finds the fewest stages that will do, and py-pde takes the same steps."""
        mobility, slope = TERMS[self.problem]
        library = self.folder / f"{self.problem}.so"
        flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd", "-c", "-fPIC"]
        terms = [f"-DMOBILITY={mobility}", f"-DSLOPE={slope}"]
        process("cc", *flags, *terms, HERE / "peers" / "stencil.c", "-o", library.with_suffix(".o"))
        process("cc", "-shared", library.with_suffix(".o"), "-o", library, "-lm")
        self.library, data = ctypes.CDLL(str(library)), self.data
        stiffest = 8 * (data["epsilon"] * len(data["phi"]) / data["side"]) ** 2
        stable = math.ceil(data["end"] * stiffest / 2)
        self.on_cells = self.stencil(True, max(2 * stable, 4000))
        fourth, first = (functools.partial(self.stencil, is_fourth) for is_fourth in (True, False))
        method, rungs = "runge-kutta", ladder(stable / 1.4, 1.1)
        steps = self.climb(STENCIL, self.on_cells, fourth, method + ", {} steps", rungs)
        with contextlib.suppress(Unreached):  # Euler, for as long as it takes fewer stages
            rungs = [count for count in ladder(stable, 1.1) if count < 4 * steps]
            method, steps = (
                "euler",
                self.climb(STENCIL, self.on_cells, first, "euler, {} steps", rungs),
            )
        solve = functools.partial(self.peer, self.peers, "with_pypde.py", method)
        self.climb(
            PYPDE, self.on_cells, solve, method + ", {} steps", ladder(steps, 1.1)[:3], tries=1
        )

    def ours(self, tolerance):
        output, flags = self.folder / "run", ["--set", f"time.tolerance={tolerance}"]
        flags += [] if self.is_box else ["--set", f"mesh={{file='{self.mesh}'}}"]
        seconds, _ = process(
            *DSAC, "run", self.path, "--output", output, "--overwrite", "--quiet", *flags
        )
        summary = json.loads((output / "summary.json").read_text())
        phi = np.asarray(ac.load(output).field(summary["t"])["phi"])
        return {"seconds": seconds, "phi": phi, "mean": summary["mean"], **summary["seconds"]}

    def write_data(self):
        """The peers on a grid have their values at the centres of its cells."""
        overrides = {"time.end": 0, "mesh": {"file": str(self.mesh)}}
        if self.is_box:
            side, cells = self.case["mesh"]["box"][1][0], self.case["mesh"]["cells"]
            corners = [[side / cells / 2] * 2, [side - side / cells / 2] * 2]
            overrides["mesh"] = {"box": corners, "cells": cells - 1}
        sim = ac.run_case(
            self.path, output=self.folder / "run", overwrite=True, overrides=overrides
        )
        self.data = {"epsilon": sim.model.epsilon, "end": self.case["time"]["end"]}
        if self.is_box:
            order = np.lexsort(sim.phi.function_space.tabulate_dof_coordinates().round(9).T)
            self.data |= {"side": side, "phi": sim.phi.x.array[order].reshape(cells, cells)}
        np.savez(self.folder / "data.npz", **self.data)

    def stencil(self, is_fourth_order, steps):
        data, phi = self.data, np.pad(self.data["phi"], 1)
        cells = len(data["phi"])
        numbers = (data["epsilon"] * cells / data["side"]) ** 2, data["end"] / steps
        counts = map(ctypes.c_long, (steps, is_fourth_order))
        started = time.perf_counter()
        self.library.run(ctypes.c_long(cells), *map(ctypes.c_double, numbers), *counts, phi.ctypes)
        stepping, phi = time.perf_counter() - started, phi[1:-1, 1:-1].ravel()
        return {"seconds": math.nan, "stepping": stepping, "phi": phi, "mean": phi.mean()}

    def peer(self, python, script, method, steps):
        output, data = self.folder / "peer.npz", self.folder / "data.npz"
        command = HERE / "peers" / script, self.problem, data, self.mesh, output, method, steps
        seconds, _ = process(python, *command)
        with np.load(output) as arrays:
            return {"seconds": seconds, **arrays}

    def climb(self, solver, reference, solve, setting, values, tries=3):
        """Returns the first value that reaches the goal."""
        amplitude = np.ptp(reference["phi"]) / 2
        # On another grid noise is another field, and a nucleus grows at another pace.
        if (
            self.problem not in ("coarsening", "nucleus")
            and abs(reference["mean"] - self.converged["mean"]) > GOAL * amplitude
        ):
            raise RuntimeError(f"{solver} solves another problem than dsac-fem")
        for value in values:
            results = [solve(value)]
            error = float(np.abs(results[0]["phi"] - reference["phi"]).max() / amplitude)
            results += [solve(value) for _ in range(tries - 1 if error <= GOAL else 0)]
            times = (
                min(float(result[key]) for result in results) for key in ("seconds", "stepping")
            )
            self.entries.append(entry := Entry(solver, setting.format(value), *times, error))
            if error <= GOAL:
                print(f"  {self.problem}: {entry}", flush=True)
                self.best[solver] = min(
                    entry, self.best.get(solver, entry), key=lambda e: e.stepping
                )
                return value
        raise Unreached(f"{solver} does not reach the goal on {self.problem}")

    def go_on(self):
        """A few tighter tolerances, to show how the error falls."""
        for tolerance in (2e-3, 5e-4):
            result, reference = self.ours(tolerance), self.converged["phi"]
            error = np.abs(result["phi"] - reference).max() / (np.ptp(reference) / 2)
            self.entries.append(Entry(OURS, "", result["seconds"], result["stepping"], error))
        return self


def draw(races, path):
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    panels = figure.subplots(2, 4, sharey=True).ravel()
    for axis, race in zip(panels, races, strict=False):
        for number, solver in enumerate(SOLVERS):
            style = {"color": f"C{number}", "label": solver, "markersize": 3, "linewidth": 1}
            own = [e for e in race.entries if e.solver == solver and e.error < 1]
            # The stencil tries two methods, and each gets its own line.
            methods = [[e for e in own if ("euler" in e.setting) == k] for k in (False, True)]
            for entries, line in zip(methods, ("o-", "o--"), strict=True):
                axis.loglog(
                    [e.stepping for e in entries], [e.error for e in entries], line, **style
                )
                style["label"] = None
        axis.tick_params(which="minor", labelbottom=False)
        axis.axhline(GOAL, color="black", linestyle=":", linewidth=1)
        axis.set(title=race.problem.replace("_", " "), xlim=(1e-3, 30), ylim=(1e-5, 1))
    figure.supxlabel("seconds of stepping")
    figure.supylabel("largest error at the end, over the amplitude")
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    panels[-1].axis("off")
    figure.savefig(path, dpi=90)
