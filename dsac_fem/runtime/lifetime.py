"""Freeing PETSc's objects under MPI, where they are only set aside when Python drops them.

What was set aside is kept on its communicator, and has to be collected there by all ranks. A mesh's
own communicator goes with the mesh, so PETSc gets one that lasts: one for each group of ranks.
"""

from mpi4py import MPI

from petsc4py import PETSc

from .parallel import Comm

_LASTING: list[Comm] = []
_DEPTH = 3  # a KSP holds a Python preconditioner, which holds a KSP, which holds a Python matrix


def lasting(comm: Comm) -> Comm:
    """A communicator over the same ranks, in the same order. Collective."""
    for known in _LASTING:
        if MPI.Comm.Compare(comm, known) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _LASTING.append(comm.Dup())
    return _LASTING[-1]


def collect(comm: Comm) -> None:
    """Free what all ranks of a lasting communicator have dropped. Collective."""
    for _ in range(_DEPTH if comm.size > 1 else 0):
        PETSc.garbage_cleanup(comm)
