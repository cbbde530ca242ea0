"""summary.json."""

import dataclasses
import json
import platform
from typing import Any

import mpi4py

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from ..simulation import Simulation
from ..storage import archive, history
from ..storage.plain import plain
from ..version import __version__


def summary(
    sim: Simulation, status: str, seconds: dict[str, float], given: dict[str, Any], **more: Any
) -> dict[str, Any]:
    """`given` has the settings that the simulation does not know. Collective."""
    figures = sim.summary()
    has_errors = (
        figures["settings"].get("model", {}).get("exact") is not None and status == "finished"
    )
    return {
        "format": archive.FORMAT,
        "status": status,
        "fields": [function.name for function in sim.fields.values()],
        "columns": history.columns(sim.last),
        **figures,
        **(sim.errors() if has_errors else {}),
        "seconds": seconds,
        **more,
        "settings": _settings(sim, figures) | given,
        "versions": {
            "dsac_fem": __version__,
            "dolfinx": dolfinx.__version__,
            "ufl": ufl.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi4py": mpi4py.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
    }


def _settings(sim: Simulation, figures: dict[str, Any]) -> dict[str, Any]:
    """The settings in use, defaults included, under the keys of a case file."""
    return {
        **figures["settings"],
        "scheme": {
            "name": type(sim.scheme).__name__,
            **dataclasses.asdict(sim.scheme),
            "s1": "local" if figures["stabiliser"] == "local" else figures["s1"],
        },
        **({"refine": vars(sim.refine)} if sim.refine else {}),
        "solver": {"preconditioner": sim.solver.preconditioner, "petsc": dict(sim.solver.petsc)},
    }


def encode(content: dict[str, Any]) -> bytes:
    return (json.dumps(plain(content), indent=2, allow_nan=False) + "\n").encode()
