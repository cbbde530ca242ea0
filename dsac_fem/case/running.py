"""The public `run_case` and `check`."""

import os
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..analysis import diagnosis
from ..errors import InputError, ResultWarning
from ..mesh.discretisation import Discretisation
from ..reading import domain_of
from ..results.results import Results
from ..runtime import parallel
from ..runtime.environment import require_own_launcher
from ..runtime.parallel import Comm
from ..simulation import Simulation
from ..stepping.protocols import kind_of
from ..storage import folder
from .case import Case
from .keys import case_key
from .reading import read_case


class _CaseResults(Results):
    """The summary also gets the tables that only the case knows, and the time of the meshing."""

    tables: dict[str, Any]
    setup: float

    def _setup_seconds(self, sim: Simulation) -> float:
        return self.setup

    def _settings(self) -> dict[str, Any]:
        return self.tables | super()._settings()


def run_case(
    file: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    observers: Iterable[Any] = (),
    wall_time: float | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> Simulation:
    """Run a case file, as `dsac-fem run` does, and return the finished simulation.

    Args:
        file: The case file.
        output: The result folder. By default, `results/<name of the case>`.
        overrides: Values for dotted keys, such as `{"time.end": 5}`.
        resume: Carry on from the folder's checkpoint, if it has one.
        overwrite: Replace the results in the folder.
        observers: More observers, such as `Progress()`.
        wall_time: Seconds from now within which to stop, finished or not.
        comm: The ranks that share the run.
    """
    started = time.perf_counter()
    require_own_launcher()
    destination = result_folder(file, output)
    with _opened(Path(file), overrides, comm) as case:
        tables = {"case": str(file)} | {k: case.tables[k] for k in ("mesh", "define", "initial")}
        results = _CaseResults(destination, **case.output, resume=resume, overwrite=overwrite)
        if not (resume or overwrite):  # before the meshing, which may be long
            parallel.on_root(comm, lambda: folder.require_unused(destination))
        sim = case.simulation(reuse=destination if resume else None)
        results.tables, results.setup = tables, time.perf_counter() - started
        left = None if wall_time is None else max(0.0, wall_time - results.setup)
        sim.run(
            case.end,
            case.steps,
            observers=[results, *observers],
            wall_time=left,
            steady=case.steady,
        )
    return sim


def result_folder(file: str | os.PathLike[str], output: str | os.PathLike[str] | None) -> Path:
    return Path("results", Path(file).stem) if output is None else Path(output)


def check(
    file: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """The report of `dsac-fem check --json`, on a mesh, a geometry or a case."""
    return checked(Path(file), overrides, comm)[0]


def checked(
    path: Path, overrides: Mapping[str, Any] | None, comm: Comm
) -> tuple[dict[str, Any], dict[str, str]]:
    """That report, and the rows in which the model describes its part of it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        if path.suffix.lower() == ".toml":
            with _opened(path, overrides, comm) as case, case.simulation() as sim:
                report, safeguards = sim.report(), sim.scheme.safeguards
                rows = kind_of(sim.model).describe(report)
        elif overrides:
            raise InputError(f"{path} is not a case file, so it has no keys to set")
        else:
            try:
                discretisation = Discretisation(domain_of(path, comm=comm, only_warns=True))
                report = diagnosis.full_mesh_report(discretisation, discretisation.stiffness)
            except InputError as error:
                raise InputError(error.args[0]) from None
            rows, safeguards = {}, True
        if safeguards:  # without them, the simulation has warned
            for message in diagnosis.bad_edge_warnings(report["bad_edges"], safeguards):
                parallel.warn(comm, message)
    found = [
        str(warning.message) for warning in caught if issubclass(warning.category, ResultWarning)
    ]
    return report | {"warnings": comm.bcast(found)}, rows


@contextmanager
def _opened(path: Path, overrides: Mapping[str, Any] | None, comm: Comm) -> Iterator[Case]:
    """Inside, an error names the case file and its key."""
    tables: dict[str, Any] = {}
    try:
        tables = parallel.from_root(comm, lambda: read_case(path, overrides or {}))
        yield Case(tables, path.parent, comm)
    except InputError as error:
        key = f"{case_key(error.key, tables)}: " if error.key else ""
        error.args, error.key = (f"{path}: {key}{error.args[0]}",), None
        raise
