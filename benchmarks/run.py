"""Every benchmark, side by side. `make bench` installs the peers and runs this."""

import argparse
import json
import statistics
import sys
from pathlib import Path

import race
from peers.problems import TERMS
from timing import HERE, process


def probe(name, ranks=1, script="probe.py", **settings):
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", ranks] if ranks > 1 else []
    seconds, printed = process(*launcher, sys.executable, HERE / script, name, json.dumps(settings))
    return json.loads(printed) | {"seconds": seconds}


def ms(seconds):
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def table(*rows):
    lines = [" | ".join(map(str, row)) for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])]
    return "".join(f"| {line} |\n" for line in lines)


def accuracy(folder, peers):
    races = [race.Race(problem, folder, peers).run() for problem in TERMS]
    race.draw(races, folder / "error_against_time.png")
    for title, key, solvers in (
        ("Stepping", "stepping", race.SOLVERS),
        ("Whole process", "seconds", race.SOLVERS[:-1]),
    ):
        rows = [
            [
                held.problem,
                *(ms(getattr(held.best[s], key)) if s in held.best else "" for s in solvers),
            ]
            for held in races
        ]
        yield table([title, *solvers], *rows)
    rows, ratios = [], {2: [], 3: []}
    for held in races:
        ours, plain, pypde = (held.best[s] for s in (race.OURS, race.STENCIL, race.PYPDE))
        ratios[held.axes].append(plain.stepping / ours.stepping)
        ahead = (f"{other.stepping / ours.stepping:.2g}" for other in (plain, pypde))
        rows.append([held.problem, ours.cells, *ours.steps, plain.cells, *plain.steps, *ahead])
    settings = "Our cells", "Steps", "", "Their cells", "Steps", ""
    yield table(["Problem", *settings, "Times as fast as C", "As py-pde"], *rows)
    means = [f"{statistics.geometric_mean(own):.2g}" for own in ratios.values()]
    yield table(["Against C", "2D", "3D"], ["Geometric mean", *means])


def step_cost(folder, peers):
    rows = []
    for label, settings in (
        ("128²", {"count": 120}),
        ("48³", {"count": 16, "cells": 48, "dimension": 3}),
    ):
        found = probe("against_script", **settings)
        if found["gap"] > 1e-4:
            raise RuntimeError(
                f"the script solves another problem: it differs by {found['gap']:.1e}"
            )
        ratio = found["script"] / found["step"]
        rows.append([label, ms(found["step"]), f"{ratio:.0f} times as fast as the DOLFINx script"])
    found = probe("steps", count=200, cells=512)
    rows.append(
        [
            "512²",
            ms(found["step"]),
            f"{found['step'] / found['product']:.1f} of PETSc's products Kφ",
        ]
    )
    yield table(["Mesh", "A step", "That is"], *rows)
    rows = []
    for label, settings in (
        ("128²", {}),
        ("512²", {"cells": 512}),
        ("48³", {"cells": 48, "dimension": 3}),
    ):
        found = probe("spaces", count=120, **settings)
        rows.append(
            [
                label,
                *map(ms, (found["paper"], found["corrected"])),
                f"{found['corrected'] / found['paper']:.2f}",
            ]
        )
    yield table(["A step on", "The paper's space", "The corrected one", "Ratio"], *rows)


def scaling(folder, peers):
    rows = []
    for label, settings in (("1000²", {"cells": 1000}), ("99³", {"cells": 99, "dimension": 3})):
        one, two = (probe("steps", ranks, count=60, **settings) for ranks in (1, 2))
        times = (f"{ms(one[key])}, {ms(two[key])}" for key in ("setup", "step"))
        rows.append([label, *times, f"{one['bytes'] / one['vertices'] / 1e3:.2f} kB"])
    yield table(
        ["Mesh", "Set-up on 1, 2 ranks", "A step on 1, 2 ranks", "Peak memory a vertex"], *rows
    )


def preconditioners(folder, peers):
    rows = []
    for regime, cells in (
        ("mild", 256),
        ("between", 256),
        ("stiff", 256),
        ("stiff", 512),
        ("long", 384),
        ("graded", 200),
    ):
        found = probe(
            "preconditioners", count=20 if cells > 256 else 40, regime=regime, cells=cells
        )
        cells_ = (
            f"{ms(found['step'][name])} ({found['iterations'][name]:.0f})" for name in found["step"]
        )
        rows.append([f"{regime}, h = 1/{cells}", *cells_])
    yield table(["A step (its iterations)", "`auto`", "`amg`", "`jacobi`"], *rows)


def adaptive(folder, peers):
    rows = []
    for mobility in ("1", "1 - phi^2"):
        for label, levels in (("uniform", 0), ("adaptive", 6)):
            found = probe("front", mobility=mobility, levels=levels)
            memory, energy = f"{found['bytes'] / 1e6:.0f} MB", f"{found['energy']:.6e}"
            rows.append(
                [
                    f"M = {mobility}, {label}",
                    f"{found['vertices']:,}",
                    memory,
                    ms(found["seconds"]),
                    energy,
                ]
            )
    yield table(
        ["The thin front", "Most vertices", "Peak memory", "Whole process", "Energy"], *rows
    )


def grains(folder, peers):
    rows = []
    for count, cells, dimension in (
        (100, 512, 2),
        (1600, 512, 2),
        (10_000, 2048, 2),
        (300, 128, 3),
    ):
        found = probe("grains", count=count, cells=cells, dimension=dimension)
        label = f"{count:,} on {cells}{'²³'[dimension - 2]}"
        memory = f"{found['bytes'] / found['vertices'] / 1e3:.2f} kB"
        rows.append([label, ms(found["setup"]), ms(found["stepping"]), memory])
    yield table(["Grains", "Set-up", "Stepping to t = 50", "Peak memory a vertex"], *rows)


def grain_race(folder, peers):
    found = probe("tolerances", script="euler.py")
    rows = [
        [
            name,
            own["tolerance"],
            f"{own['error']:.1e}",
            ms(own["stepping"]),
            f"{own['products']:,.0f}",
        ]
        for name in ("equal", "twins")
        for own in found[name]
    ]
    yield table(["Boundaries", "Tolerance", "Error", "Stepping", "In products Kφ"], *rows)
    rows = []
    for name in ("to_half_of_the_grains", "graded"):
        found = probe(name, script="euler.py")
        ours, euler = found["ours"], found["euler"]
        times = ms(ours["stepping"]), euler.get("cells", ""), ms(euler["stepping"])
        rows.append(
            [name, ours["tolerance"], *times, f"{euler['stepping'] / ours['stepping']:.2g}"]
        )
    yield table(["Race", "Tolerance", "Ours", "Euler's cells", "Euler", "Times as fast"], *rows)


def dendrite_race(folder, peers):
    rows = []
    for space, levels in (("corrected", 6), ("paper", 7)):
        settings = {"roots": 19, "levels": levels, "tolerance": 0.3, "space": space}
        found = probe("dendrite", script="euler.py", **settings)
        times = ms(found["stepping"]), f"{found['euler']:,.0f} s"
        rows.append([space, f"{960 / 19 / 2**levels:.2f}", f"{found['tip']:.1f}", *times])
    yield table(["Space", "Finest cells", "Tip", "Stepping", "Euler"], *rows)


def dendrite_reference(folder, peers):
    rows = []
    for size in (0.8, 0.6):
        found = probe("dendrite_reference", script="euler.py", size=size)
        rows.append([f"{size:g}", f"{found['tip']:.1f}", f"{found['fraction']:.5f}"])
    yield table(["Cells", "Tip", "Solid fraction"], *rows)


def model_scaling(folder, peers):
    rows = []
    for model in ("grains", "dendrite"):
        small = probe("developed", model=model, cells=316, count=20)
        one, two = (probe("developed", n, model=model, cells=1000, count=20) for n in (1, 2))
        each = (f"{1e9 * found['step'] / found['vertices']:.0f} ns" for found in (small, one))
        rows.append([model, *each, f"{one['step'] / two['step']:.2f} times as fast"])
    yield table(["A vertex and step", "On 316²", "On 1000²", "1000² on 2 ranks"], *rows)


def maps(folder, peers):
    rows, path = [], str(folder / "scan.ctf")
    for side in (500, 1000, 2000):
        probe("write_scan", path=path, side=side)
        found = probe("scan", path=path)
        rows.append([f"{side}²", ms(found["reading"]), f"{found['bytes'] / 1e6:.0f} MB"])
    Path(path).unlink()
    yield table(["Pixels", "Reading and segmenting", "Peak memory"], *rows)


ONE_FIELD = accuracy, step_cost, scaling, preconditioners, adaptive
OTHER_MODELS = grain_race, dendrite_race, dendrite_reference, model_scaling, grains, maps
PARTS = {part.__name__: part for part in ONE_FIELD + OTHER_MODELS}

if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    flags.add_argument("--peers", type=Path, required=True, help="the Python that has the peers")
    flags.add_argument("--output", type=Path, default="results/benchmarks")
    given = flags.parse_args()
    given.output.mkdir(parents=True, exist_ok=True)
    for part in given.parts or PARTS:
        tables = "\n".join(PARTS[part](given.output.absolute(), given.peers.absolute()))
        print(tables, flush=True)
        (given.output / f"{part}.md").write_text(tables, encoding="utf-8")
    print(f"The tables and the plot are in {given.output}")
