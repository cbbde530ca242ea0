"""What flows between the nodes: conduction, and the antitrapping flux."""

from typing import Any

import numpy as np

from ....linalg.pattern import Varying
from ....mesh.discretisation import Discretisation
from ....runtime import parallel
from .. import interface
from ..anisotropy import AIMLESS
from ..equation import Equation
from .conductivity import CellConductivity, may_jump
from .nodal import NodalFields, Values
from .variable import FieldLevels


def least_slope(equation: Equation, discretisation: Discretisation, epsilons: Any) -> float:
    """That of φ, below which the antitrapping flux fades, as its direction means nothing there."""
    widest = parallel.largest(discretisation.comm, np.asarray(epsilons))
    slopes = (interface.steepest(m, widest, discretisation.extent()) for m in equation.media)
    return AIMLESS * float(min(slopes))


class Fluxes:
    """The matrices of the step in hand, by the number of their field. All is collective.

    Attributes:
        conduction: K with the conductivity in it.
        trapping: Takes the change of φ to what the antitrapping flux carries off.
    """

    def __init__(self, fields: NodalFields) -> None:
        nodal, numbers = fields.nodal, range(1, len(fields.unknowns))
        self._fields, self._cells = fields, nodal.cells
        self.conduction = {k: Varying(nodal.pattern, is_laplacian=True) for k in numbers}
        self.trapping = {
            k: Varying(nodal.pattern) for k in numbers if f"trapping {k}" in fields.terms
        }
        self._in_cells = {
            k: CellConductivity(nodal, field.conductivity, fields.unknowns)
            for k, field in enumerate(fields.fields, 1)
            if may_jump(field.conductivity)
        }
        self._assembled: dict[int, np.ndarray] = {}  # the conductivities in the matrices
        if self.trapping:
            self._flat = least_slope(nodal.equation, nodal.discretisation, nodal.epsilons)

    def conduct(self, found: Values, levels: list[np.ndarray], t: float) -> None:
        """At these levels, which have these terms. A conductivity below zero counts as zero."""
        fields, cells = self._fields, self._cells
        for k, matrix in self.conduction.items():
            if k in self._in_cells:
                values = self._in_cells[k].at(levels, t)
            else:
                values = np.maximum(found.get(f"conductivity {k}", 0.0), 0) / fields.mass
            if k in self._assembled and not parallel.total(
                fields.comm, not np.array_equal(values, self._assembled[k])
            ):
                continue
            if k not in self._assembled:  # PETSc's multigrid needs entries of order one
                size = parallel.largest(fields.comm, values) or 1.0
                matrix.scale = 2.0 ** np.frexp(size * self._typical_entry())[1]
            self._assembled[k] = values
            if k in self._in_cells:
                cells.laplacian(cells.taken(values / matrix.scale), *matrix.clear())
            else:
                cells.conduction(cells.padded(values / matrix.scale), *matrix.clear())
            matrix.finish()

    def trap(self, found: Values, phi: np.ndarray) -> None:
        cells = self._cells
        for k, matrix in self.trapping.items():
            factors = cells.padded(found[f"trapping {k}"] / self._fields.mass)
            cells.drift(factors, cells.padded(phi), self._flat, *matrix.clear())
            matrix.finish()

    def outflow(self, k: int, levels: FieldLevels) -> np.ndarray:
        """K u for the current level. Around its centre, a uniform field gives exactly none."""
        low, high, _ = levels.extents[0]
        # What lies near zero must keep its digits, if a source may amplify it.
        centre = np.clip(0, low, high) if k in self._fields.reacting else (low + high) / 2
        return self.conducted(k, levels[0] - centre)

    def conducted(self, k: int, values: np.ndarray) -> np.ndarray:
        return self.conduction[k].scale * self.conduction[k].times(values)

    def _typical_entry(self) -> float:
        discretisation = self._fields.nodal.discretisation
        dimension = discretisation.domain.mesh.topology.dim
        return (discretisation.measure / discretisation.numbering.total) ** (1 - 2 / dimension)
