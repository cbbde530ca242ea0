"""The public `Solver`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

from ..errors import InputError, brief, suggestion
from ..runtime import arguments

_PRECONDITIONERS = ("auto", "amg", "jacobi")
OWN = {"jacobi": "jacobi", "gamg": "amg"}  # PETSc's names for the two
OF_CYCLE = ("pc_gamg_", "pc_mg_", "mg_")  # the options that multigrid reads


@dataclass(frozen=True)
class Solver:
    """How the linear system of each step is solved: conjugate gradients in PETSc's KSP.

    Attributes:
        preconditioner: "jacobi", "amg", or "auto" to move between them as the run goes on.
        petsc: PETSc options, such as `{"ksp_rtol": 1e-10}`. They override `PETSC_OPTIONS`.
    """

    preconditioner: str = "auto"
    petsc: Mapping[str, str | float | bool | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        choice = arguments.keyword(self.preconditioner, *_PRECONDITIONERS)
        object.__setattr__(self, "preconditioner", choice)
        if self.preconditioner not in _PRECONDITIONERS:
            hint = suggestion(str(self.preconditioner), _PRECONDITIONERS)
            raise InputError(
                f"unknown choice {brief(self.preconditioner)}; {hint}", "preconditioner"
            )
        if not isinstance(self.petsc, Mapping) or not all(
            value is None or isinstance(value, str | int | float) for value in self.petsc.values()
        ):
            raise InputError("must be a table of options, such as { ksp_rtol = 1e-10 }", "petsc")
        options = {str(name).lstrip("-"): value for name, value in self.petsc.items()}
        object.__setattr__(self, "petsc", MappingProxyType(options))
