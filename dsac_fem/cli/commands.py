"""What each command does and prints."""

import json
import shlex
import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

from ..runtime.environment import launcher_rank

_MOST_NAMES, _FEW_NAMES = 30, 5  # a mesh from Neper has hundreds


def run(arguments: Namespace) -> None:
    from ..case.running import result_folder, run_case
    from ..results.progress import Progress
    from ..storage import archive, series

    folder = result_folder(arguments.case, arguments.output)
    limit = arguments.wall_time
    sim = run_case(
        arguments.case,
        output=folder,
        overrides=dict(arguments.set),
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        observers=[] if arguments.quiet else [Progress()],
        wall_time=None if limit is None else limit - (time.monotonic() - arguments.started),
    )
    how = " at rest," if sim.summary()["steady"] else ""
    if sim.comm.rank == 0 and not arguments.quiet:
        seconds = time.monotonic() - arguments.started
        print(f"Finished{how} at t = {sim.t:g} after {sim.last.step} steps, in {seconds:.1f} s.")
        for label, name in (
            ("ParaView series", series.INDEX),
            ("history", archive.HISTORY),
            ("summary", archive.SUMMARY),
        ):
            print(f"  {label:16} {folder / name}")
        print(f"  {'for pictures':16} dsac-fem plot {shlex.quote(str(folder))}")


def check(arguments: Namespace) -> None:
    from mpi4py import MPI

    from ..case import running

    report, rows = running.checked(Path(arguments.file), dict(arguments.set), MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(report, indent=2) if arguments.json else _table(report, rows), flush=True)
        for message in report["warnings"]:
            print(f"warning: {message}", file=sys.stderr)


def plot(arguments: Namespace) -> None:
    from ..analysis.plot import plot as draw

    if launcher_rank() == 0:
        names = ("movie", "times", "slice", "view", "output", "field")
        options = {name: getattr(arguments, name) for name in names}
        print(*draw(*arguments.folders, **options), sep="\n")


def measure(arguments: Namespace) -> None:
    from ..analysis.run import load
    from ..storage import files, folder, tables

    if launcher_rank() == 0:
        results = load(arguments.folder)
        columns = results.measures()
        content = tables.header(columns) + tables.rows(columns)
        print(content.decode(), end="", flush=True)
        files.replace(results.folder / folder.MEASURES, content)
        found = [results.domains(t) for t in results.times]
        content = tables.header(found[0]) + b"".join(map(tables.rows, found))
        files.replace(results.folder / folder.DOMAINS, content.replace(b",nan\n", b",\n"))


def export(arguments: Namespace) -> None:
    from ..analysis.export import export as write

    if launcher_rank() == 0:
        print(write(arguments.folder, arguments.file, time=arguments.time, size=arguments.size))


def new(arguments: Namespace) -> None:
    from .examples import write_example

    if launcher_rank() == 0:
        written = write_example(Path(arguments.folder), arguments.example)
        print("Wrote", " and ".join(map(str, written)))
        print(f"Run it with: cd {shlex.quote(arguments.folder)} && dsac-fem run case.toml")


COMMANDS = {own.__name__: own for own in (run, check, plot, measure, export, new)}


def _listed(names: list[str]) -> str:
    if len(names) <= _MOST_NAMES:
        return ", ".join(names) or "none named"
    return f"{', '.join(names[:_FEW_NAMES])} and {len(names) - _FEW_NAMES} more; --json lists all"


def _table(report: dict[str, Any], of_model: dict[str, str]) -> str:
    rows = {key: report[key] for key in ("dimension", "vertices", "cells", "bodies")}
    if report["unknowns"] != report["vertices"]:
        rows["unknowns"] = f"{report['unknowns']}, with the periodic sides joined"
    rows[("length", "area", "volume")[report["dimension"] - 1]] = f"{report['measure']:.10g}"
    rows |= {key: _listed(report[key]) for key in ("boundaries", "regions")}
    rows["bad edges"] = f"{100 * report['bad_edges']:.3g}%"
    rows |= of_model
    if promised := report.get("guarantees"):
        kept = ["bounds"] * promised["bounds"] + ["energy decay"] * promised["energy"]
        rows["guarantees"] = ", ".join(kept + promised["conserved"]) or "none"
    return "\n".join(f"{label:19} {value}" for label, value in rows.items())
