"""What tells a run's initial data from any other, whatever the adaptive mesh makes of it."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..formula.formula import Formula, names_of
from ..formula.functions import SpaceTimeFunction
from ..initial.kinds import FromFile
from ..mesh.building import cell_nodes
from ..mesh.domain import Domain
from ..runtime import lifetime, parallel
from ..storage import archive
from . import formulas


def description(initial: Any, domain: Domain) -> Any:
    """Equal for equal data, as `identity.differences` compares. Collective."""
    comm = lifetime.comm_of(domain.mesh)
    if isinstance(initial, os.PathLike):
        initial = FromFile(initial)
    if isinstance(initial, FromFile):
        digest = parallel.from_root(comm, lambda: _digest(Path(initial.path)))
        given = {k: v for k, v in vars(initial).items() if v or k != "angles"}  # as format 2 has it
        return repr(given | {"path": digest})
    if isinstance(initial, np.ndarray):
        return hashlib.sha256(initial.tobytes()).hexdigest()
    if isinstance(initial, Formula):
        return repr(formulas.packed(names_of(initial.define).parse(initial.text, fields=None)))
    if hasattr(initial, "function_space"):
        values = initial.x.array[: initial.function_space.dofmap.index_map.size_local]
        return parallel.reduce(comm, [values.sum(), values @ values])[0]
    if callable(initial):
        return _sampled(initial, domain, comm)
    return repr(initial)


def is_sampled(described: Any) -> bool:
    """Whether a description may be equal for data that differs."""
    return isinstance(described, list)


def _digest(path: Path) -> str:
    with (path / archive.HISTORY if path.is_dir() else path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _sampled(function: Any, domain: Domain, comm: parallel.Comm) -> list[float]:
    """Two sums over the midpoints of the cells."""
    x = domain.mesh.geometry.x
    points = x[cell_nodes(domain.mesh)].mean(axis=1)
    with parallel.together(comm):
        values = SpaceTimeFunction.of_position(function, "initial").at(points.T)(0.0)
    weights = np.cos(points @ [12.9, 78.2, 37.7] / (np.ptp(parallel.extent(comm, x)) or 1))
    return parallel.reduce(comm, [values @ weights, values @ values])[0]
