"""PETSc's own functions, where petsc4py has no way to them, or only in its later versions."""

import ctypes
import functools
from typing import Any

from petsc4py import PETSc


@functools.cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(PETSc.__file__)


def function(name: str) -> Any:
    return getattr(_library(), name)


def call(name: str, item: PETSc.Object | None, *arguments: Any) -> None:
    if code := function(name)(ctypes.c_void_p(None if item is None else item.handle), *arguments):
        raise PETSc.Error(code)


def is_used(option: str) -> bool:
    """Whether anything has read it from the global database."""
    answer = ctypes.c_int(0)  # a PetscBool is this large, or smaller
    call("PetscOptionsUsed", None, option.encode(), ctypes.byref(answer))
    return bool(answer.value)
