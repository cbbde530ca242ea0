"""Time to a right answer: each solver takes its own cheapest cells and steps for it.

The answer is the change in the volume of the upper phase. A user does not know it, so errors that
cancel by luck do not count: finer cells and shorter steps have to be right as well.
"""

import ctypes
import functools
import math
import sys
import tomllib
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from peers.problems import TERMS
from probe import seconds, started
from timing import DSAC, HERE, process

import dsac_fem as ac

GOAL = 1e-2
OUR_STEPS = [("tolerance", value) for value in (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003)]
OURS, STENCIL, PYPDE, FIPY, SCRIPT = "dsac-fem", "Plain C", "py-pde", "FiPy", "DOLFINx script"
SOLVERS = OURS, PYPDE, FIPY, SCRIPT, STENCIL
SLOW_PEERS_RUN = "flower"
AS_GIVEN = {"model.exact": 0, "model.source": 0}  # with these, no mesh is refined


@dataclass
class Entry:
    solver: str
    cells: int
    steps: tuple  # a method, and its tolerance or its number of steps
    stepping: float
    error: float
    seconds: float = math.nan  # of the whole process


def ladder(first, factor, count=40):
    return sorted({math.ceil(first * factor**rung) for rung in range(count)})


def first_right(solve, settings, further):
    """The first setting that meets the goal, as do that many more after it."""
    for k, setting in enumerate(settings):
        if all(abs(solve(own).error) <= GOAL for own in settings[k : k + 1 + further]):
            return setting
    return None


class Race:
    def __init__(self, problem, folder, peers):
        self.problem, self.folder, self.peers = problem, folder, peers
        self.path = HERE / "cases" / f"{problem}.toml"
        case = tomllib.loads(self.path.read_text(encoding="utf-8"))
        self.end, corner = case["time"]["end"], case["mesh"]["box"][1]
        self.side, self.axes, self.entries, self.best = corner[0], len(corner), {}, {}
        sim = started(problem)
        self.epsilon, self.wells = sim.model.epsilon, sim.summary()["wells"]
        self.reaction = sim.report()["s1"]
        self.widths = self.side / sim.report()["interface_width"]

    def run(self):
        finest = math.ceil(
            np.clip(10 * self.widths, 240, 360) if self.axes == 2 else 5 * self.widths
        )
        self.right = self.ours(finest, ("tolerance", 1e-4))[1]
        cells = ladder(self.widths, 1.1, 36)
        self.enter(OURS, self.ours, cells, lambda _: [OUR_STEPS], lambda _: ("tolerance", 3e-4))
        self.enter(STENCIL, self.stencil, cells, self.explicit_steps, self.short_steps)
        ours, plain = self.best[OURS], self.best[STENCIL]
        flags = (AS_GIVEN | {"mesh.cells": ours.cells, "time.tolerance": ours.steps[1]}).items()
        flags = [part for key, value in flags for part in ("--set", f"{key}={value!r}")]
        command = *DSAC, "run", self.path, "--output", self.folder / "run", "--overwrite", *flags
        ours.seconds = min(process(*command)[0] for _ in range(2))
        # The other peers have the stencil's error in space, so they take its cells.
        self.peer(PYPDE, self.peers, "with_pypde.py", [plain.steps])
        if self.problem == SLOW_PEERS_RUN:
            steps = [("implicit", count) for count in ladder(10, 1.4, 12)]
            self.peer(FIPY, self.peers, "with_fipy.py", steps)
            self.peer(SCRIPT, sys.executable, "with_dolfinx.py", steps)
        for entry in self.best.values():
            print(f"  {self.problem}: {entry}", flush=True)
        return self

    def enter(self, solver, solve, cells, ladders, short):
        """The coarsest cells that are right on short steps, and then the longest steps for those
        and for the next two, which leave more of the error to the steps."""

        def entry(count, steps):
            if (key := (solver, count, steps)) not in self.entries:
                stepping, change = solve(count, steps)
                self.entries[key] = Entry(*key, stepping, change / self.right - 1)
            return self.entries[key]

        fewest, found = first_right(lambda count: entry(count, short(count)), cells, 2), []
        for count in cells[cells.index(fewest) :][:3]:
            on_these = functools.partial(entry, count)
            for steps in filter(None, (first_right(on_these, own, 1) for own in ladders(count))):
                found.append(own := on_these(steps))
                own.stepping = min(own.stepping, *(solve(count, steps)[0] for _ in range(2)))
        self.best[solver] = min(found, key=lambda own: own.stepping)

    def ours(self, cells, steps):
        sim = started(self.problem, **AS_GIVEN, **{"mesh.cells": cells})
        before = sim.last.fraction
        return seconds(sim.run, self.end, ac.Tolerance(steps[1])), sim.last.fraction - before

    def explicit_steps(self, cells):
        """From the fewest that diffusion allows."""
        stable = max(self.end * 2 * self.axes * (self.epsilon * cells / self.side) ** 2, 10)
        euler, fourth = (
            ladder(stable, 1.05, 6) + ladder(1.4 * stable, 1.15, 40),
            ladder(stable / 1.39, 1.15, 40),
        )
        return [("euler", k) for k in euler], [("runge-kutta", k) for k in fourth]

    def short_steps(self, cells):
        return "runge-kutta", max(
            self.explicit_steps(cells)[0][0][1], math.ceil(max(20, self.reaction) * self.end)
        )

    def stencil(self, cells, steps):
        first = self.at_centres(cells)
        phi, (method, count) = np.pad(first, 1), steps
        numbers = (self.epsilon * cells / self.side) ** 2, self.end / count
        given = *map(ctypes.c_double, numbers), *map(ctypes.c_long, (count, method != "euler"))
        stepping = seconds(self.library.run, ctypes.c_long(cells), *given, phi.ctypes)
        return stepping, self.volume(phi[(slice(1, -1),) * self.axes]) - self.volume(first)

    def peer(self, solver, python, script, settings):
        cells, data, output = self.best[STENCIL].cells, *(self.folder / f"{k}.npz" for k in "ab")
        first = self.at_centres(cells)
        np.savez(data, epsilon=self.epsilon, end=self.end, side=self.side, phi=first)

        @functools.cache
        def entry(steps):
            whole, _ = process(python, HERE / "peers" / script, self.problem, data, output, *steps)
            with np.load(output) as found:
                change = self.volume(found["phi"], found.get("weights")) - self.volume(first)
                stepping = float(found["stepping"])
            own = Entry(solver, cells, steps, stepping, change / self.right - 1, whole)
            return self.entries.setdefault((solver, cells, steps), own)

        if (steps := first_right(entry, settings, 1)) is None:
            raise RuntimeError(f"{solver} does not reach the goal on {self.problem}")
        self.best[solver] = entry(steps)

    def volume(self, phi, weights=None):
        with np.errstate(all="ignore"):
            s = ((phi - self.wells[0]) / np.ptp(self.wells)).clip(0, 1)
            return float(np.average(s * s * (3 - 2 * s), weights=weights))

    @functools.cache  # noqa: B019
    def at_centres(self, cells):
        """The initial data as the peers on a grid have it."""
        corners = [[x] * self.axes for x in (self.side / cells / 2, self.side * (1 - 0.5 / cells))]
        mesh = {"box": corners, "cells": cells - 1}
        sim = started(self.problem, mesh=mesh, **{"scheme.space": "paper"})
        order = np.lexsort(sim.phi.function_space.tabulate_dof_coordinates().round(9).T)
        return sim.phi.x.array[order].reshape([cells] * self.axes)

    @functools.cached_property
    def library(self):
        (mobility, slope), file = TERMS[self.problem], self.folder / f"{self.problem}.so"
        flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd", "-c", "-fPIC"]
        terms = [f"-DMOBILITY={mobility}", f"-DSLOPE={slope}", f"-DAXES={self.axes}"]
        process("cc", *flags, *terms, HERE / "peers" / "stencil.c", "-o", file.with_suffix(".o"))
        process("cc", "-shared", file.with_suffix(".o"), "-o", file, "-lm")
        return ctypes.CDLL(str(file))


def draw(races, path):
    """Every setting that was tried, and a ring around each solver's choice."""
    figure = Figure(figsize=(10, 5.8), layout="constrained")
    for axis, race in zip(figure.subplots(2, 3, sharey=True).ravel(), races, strict=True):
        for number, solver in enumerate(SOLVERS):
            own = [e for e in race.entries.values() if e.solver == solver]
            points = [e.stepping for e in own], [abs(e.error) for e in own]
            axis.loglog(*points, ".", color=f"C{number}", label=solver, markersize=4)
            if best := race.best.get(solver):
                axis.plot(
                    best.stepping,
                    abs(best.error),
                    "o",
                    color=f"C{number}",
                    fillstyle="none",
                    markersize=10,
                )
        axis.axhline(GOAL, color="black", linestyle=":", linewidth=1)
        axis.set(title=race.problem.replace("_", " "), xlim=(1e-4, 30), ylim=(1e-4, 1))
    figure.supxlabel("seconds of stepping")
    figure.supylabel("error in the change of the volume")
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=5, frameon=False, markerscale=2.5)
    figure.savefig(path, dpi=90)
