"""Freeing PETSc's objects under MPI, where they are only set aside when Python drops them.

What was set aside is kept on its communicator, and has to be collected there by all ranks. A mesh's
own communicator goes with the mesh, so PETSc gets one that lasts: one for each group of ranks.
"""

import weakref
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from .parallel import Comm

_LASTING: list[Comm] = []


def comm_of(mesh: Any) -> Comm:
    """A lasting communicator over the ranks of a mesh, in their order. Collective.

    mpi4py must not use the mesh's own either: it would leave a lock on it, and Python hangs if an
    exception frees that.
    """
    comm = mesh.comm
    for known in _LASTING:
        if MPI.Comm.Compare(comm, known) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _LASTING.append(comm.Dup())
    return _LASTING[-1]


def collect(comm: Comm) -> None:
    """Free what all ranks of a lasting communicator have dropped. Collective."""
    if comm.size > 1 and hasattr(PETSc, "garbage_cleanup"):  # before 3.18, nothing is set aside
        PETSc.garbage_cleanup(comm)


def context(**methods: Callable[..., None]) -> SimpleNamespace:
    """The context of a Python matrix or preconditioner, which does not keep its owner alive.

    PETSc loses track of any object that is set aside while it collects.
    """

    def weak(method: Callable[..., None]) -> Callable[..., None]:
        reference: Any = weakref.WeakMethod(method)
        return lambda *arguments: reference()(*arguments)

    return SimpleNamespace(**{name: weak(method) for name, method in methods.items()})
