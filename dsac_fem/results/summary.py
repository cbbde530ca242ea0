"""summary.json."""

import dataclasses
import json
import math
import platform
from typing import Any

import mpi4py

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from ..formula.formula import Formula
from ..models.allen_cahn import FixedValue
from ..simulation import Simulation
from ..storage import archive, history
from ..version import __version__


def summary(
    sim: Simulation, status: str, seconds: dict[str, float], given: dict[str, Any], **more: Any
) -> dict[str, Any]:
    """`given` has the settings that the simulation does not know. Collective."""
    figures = sim.summary()
    has_errors = sim.model.exact is not None and status == "finished"
    return {
        "format": archive.FORMAT,
        "status": status,
        "fields": [sim.phi.name],
        "columns": history.COLUMNS,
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
    model = sim.model
    names = [f.name for f in dataclasses.fields(model) if f.name not in ("boundaries", "regions")]
    return {
        "model": {name: getattr(model, name) for name in names} | {"bounds": figures["bounds"]},
        "region": {name: vars(region) for name, region in model.regions.items()},
        "boundary": {
            str(name): {"value": bc.value}
            if isinstance(bc, FixedValue)
            else {"contact_angle": bc.degrees}
            for name, bc in model.boundaries.items()
        },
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
    return (json.dumps(_plain(content), indent=2, allow_nan=False) + "\n").encode()


def _plain(value: Any) -> Any:
    """What strict JSON can hold."""
    match value:
        case dict():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
        case np.generic():
            return _plain(value.item())
        case float():
            return value if math.isfinite(value) else None
        case str() | int() | None:
            return value
        case Formula():
            return value.text
        case _:
            return f"<{getattr(value, '__name__', type(value).__name__)}>"
