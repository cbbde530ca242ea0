"""A KSP with the right options, kept apart from any other KSP in the program."""

import itertools
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from ..errors import InputError, RunError
from ..runtime import lifetime
from . import c_api

_PREFIX = "dsac_"
_FAMILIES = ("ksp_", "pc_", "mg_", "sub_")
_COMMON: dict[str, Any] = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-8,
    "ksp_max_it": 100_000,
    "ksp_divtol": 1e300,
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "custom": {},
    "jacobi": {"pc_type": "shell"},
    "cycled": {"pc_type": "python"},
    # The threshold keeps rows with a huge diagonal (a tiny mobility) out of the coarse levels.
    # This KSP only holds the cycle, so it needs none of CG's vectors.
    "amg": {"ksp_type": "preonly", "pc_type": "gamg", "pc_gamg_threshold": 0.01},
}
_serial = itertools.count()


def global_options() -> dict[str, Any]:
    """Solver options in PETSC_OPTIONS, and any with the prefix dsac_, which win.

    The rest of PETSc's database may be meant for another KSP in the program.
    """
    database, environment = PETSc.Options(), PETSc.Options().create()
    environment.insertString(os.environ.get("PETSC_OPTIONS", ""))
    outside = environment.getAll()
    environment.destroy()
    given = outside | database.getAll()
    plain = {name: value for name, value in outside.items() if name.startswith(_FAMILIES)}
    ours = {name.removeprefix(_PREFIX): v for name, v in given.items() if name.startswith(_PREFIX)}
    for name in (*plain, *(_PREFIX + name for name in ours)):
        database.hasName(name)  # or PETSc reports at exit that it was not used
    return plain | ours


class Krylov:
    """One KSP. Its preconditioner is built by `set_up`, and not before."""

    def __init__(
        self, matrix: PETSc.Mat, entries: PETSc.Mat, kind: str, options: Mapping[str, Any]
    ) -> None:
        self._options = _COMMON | _DEFAULTS[kind] | dict(options)
        self._prefix = f"dsacksp{next(_serial)}_"
        self.unused = list(self._options)
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(self._prefix)
        self.ksp.setOperators(matrix, entries)
        with self._options_in_place():
            self.ksp.setFromOptions()
        self.ksp.setInitialGuessNonzero(self.ksp.getType() != "preonly")
        self.max_iterations: int = self.ksp.getTolerances()[3]
        self.rtol = float(self._options["ksp_rtol"])  # a direct solver does not read it

    def precondition_with(self, preconditioner: Any) -> None:
        """An object whose `apply` is symmetric."""
        self._preconditioner, apply = preconditioner, preconditioner.apply
        self.ksp.getPC().setPythonContext(lifetime.context(apply=apply, applyTranspose=apply))

    def insist(self, on_an_iteration: bool) -> None:
        """Whether a solve iterates once even if its guess is good enough."""
        if on_an_iteration != bool(self._options.get("ksp_min_it")):
            self._options["ksp_min_it"] = int(on_an_iteration)
            tolerances = self.ksp.getTolerances()
            with self._options_in_place():
                self.ksp.setFromOptions()
            self.ksp.setTolerances(*tolerances)

    def set_up(self) -> None:
        # Multigrid reads the options of its levels only now.
        with self._options_in_place():
            self.ksp.setUp()
            self.ksp.getPC().setUpOnBlocks()

    def solve(self, rhs: PETSc.Vec, x: PETSc.Vec) -> None:
        try:
            self.ksp.solve(rhs, x)
        except PETSc.Error as error:
            raise RunError(f"the linear solve failed in PETSc: {_cause(error)}") from error

    @contextmanager
    def _options_in_place(self) -> Iterator[None]:
        database = PETSc.Options(self._prefix)
        try:
            for name, value in self._options.items():
                database[name] = value
            yield
            self.unused = [name for name in self.unused if not c_api.is_used(self._prefix + name)]
        except PETSc.Error as error:
            raise InputError(f"PETSc refuses an option: {_cause(error)}", "petsc") from None
        finally:
            for name in self._options:
                database.delValue(name)


def _cause(error: PETSc.Error) -> str:
    return re.sub(r"^\[\d+\] ", "", str(error).strip().splitlines()[-1])


def reason_name(reason: int) -> str:
    names = vars(PETSc.KSP.ConvergedReason)
    return next((name for name, value in names.items() if value == reason), str(reason))
