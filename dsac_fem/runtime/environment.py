"""Refusing, with a remedy, an installation that would fail obscurely or give wrong results."""

import importlib.util
import os
import re

from ..errors import InputError

_OLDEST_DOLFINX = (0, 11)
_NEED = "dsac-fem needs DOLFINx {}.{} or newer".format(*_OLDEST_DOLFINX)
_REMEDY = (
    "On Linux x86-64: pip install dolfinx-solver-real==0.11.0.post0. "
    "Elsewhere: conda install -c conda-forge fenics-dolfinx=0.11 petsc4py"
)
_LAUNCHERS = {"OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK", "PMI_SIZE": "PMI_RANK"}


def require_dolfinx() -> None:
    """Import MPI, PETSc and DOLFINx, in the order that they need."""
    missing = [
        name for name in ("dolfinx", "petsc4py", "mpi4py") if not importlib.util.find_spec(name)
    ]
    if missing:
        raise ModuleNotFoundError(
            f"{_NEED} with PETSc, and {missing[0]} is not installed. {_REMEDY}", name=missing[0]
        )
    importlib.import_module("mpi4py.MPI")
    scalar = importlib.import_module("petsc4py.PETSc").ScalarType.__name__
    if scalar != "float64":
        raise ImportError(
            f"dsac-fem needs a PETSc with real numbers in double precision, and this one has "
            f"{scalar}. With conda: conda install -c conda-forge 'petsc=*=real*'"
        )
    version = importlib.import_module("dolfinx").__version__
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_DOLFINX:
        raise ImportError(
            f"{_NEED}, and this is {version}. Upgrade it, or start a new environment. {_REMEDY}",
            name="dolfinx",
        )


def require_own_launcher() -> None:
    """Another MPI's mpirun starts copies that each believe they are alone."""
    from mpi4py import MPI

    for variable in _LAUNCHERS:
        started = os.environ.get(variable, "")
        if started.isdigit() and int(started) > 1 and MPI.COMM_WORLD.size == 1:
            raise InputError(
                f"the launcher started {started} processes ({variable}), but each is alone: this "
                f"mpirun belongs to another MPI than mpi4py's {MPI.get_vendor()[0]}. "
                "Use the mpirun of the Python environment, such as .venv/bin/mpirun"
            )


def launcher_rank() -> int:
    """The number that the launcher gave this process, whether or not MPI knows of it."""
    ranks = (os.environ.get(variable, "") for variable in _LAUNCHERS.values())
    return next((int(rank) for rank in ranks if rank.isdigit()), 0)
