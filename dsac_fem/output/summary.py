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

from .. import archive, diagnosis
from ..control.adaptive import Adaptive
from ..control.fixed import EqualSteps, ListedSteps
from ..control.tolerance import Tolerance
from ..formula.formula import Formula
from ..model.boundary import FixedValue
from ..simulation import Simulation
from ..version import __version__


def summary(sim: Simulation, status: str, seconds: dict[str, float], **more: Any) -> dict[str, Any]:
    """Collective."""
    stepper, last = sim._stepper, sim.last
    has_errors = sim.model.exact is not None and status == "finished"
    return {
        "format": archive.FORMAT,
        "status": status,
        "t": last.t,
        "steps": last.step,
        **dataclasses.asdict(stepper.counters),
        **{name: getattr(last, name) for name in ("energy", "min", "max", "mean")},
        **(sim.errors() if has_errors else {}),
        "bounds": sim.model.bounds,
        "s1": stepper.s1,
        "s2": stepper.s2,
        "stabiliser": "local" if is_local(sim) else "global",
        **diagnosis.mesh_report(stepper.operators),
        "ranks": sim._comm.size,
        "solves": stepper.system.solves,
        "seconds": seconds,
        **more,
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


def is_local(sim: Simulation) -> bool:
    if sim.scheme.s1 is None and sim._control is not None:
        return isinstance(sim._control, Tolerance)
    return sim._stepper.is_local


def settings(sim: Simulation) -> dict[str, Any]:
    """The settings in use, defaults included, under the keys of a case file."""
    model, time = sim.model, dict[str, Any](end=sim._until)
    match sim._control:
        case EqualSteps(tau=step) | ListedSteps(taus=step):
            time["step"] = step
        case Adaptive() as rule:
            time["adaptive"] = dataclasses.asdict(rule)
        case Tolerance() as control:
            time |= dataclasses.asdict(control)
    names = ("epsilon", "mobility", "potential", "bounds", "source", "exact")
    return {
        "model": {name: getattr(model, name) for name in names},
        "boundary": {
            str(name): {"value": bc.value}
            if isinstance(bc, FixedValue)
            else {"contact_angle": bc.degrees}
            for name, bc in model.boundaries.items()
        },
        "time": time,
        "scheme": {
            "name": type(sim.scheme).__name__,
            **dataclasses.asdict(sim.scheme),
            "s1": "local" if is_local(sim) else sim._stepper.s1,
        },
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
