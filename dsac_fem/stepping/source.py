"""The source at the nodes."""

from collections.abc import Callable

import numpy as np

from ..errors import InputError, RunError
from ..mesh.discretisation import Discretisation
from ..mesh.transfer import function_reader
from ..model.equation import Equation
from ..runtime import parallel


class Source:
    def __init__(
        self, at: Callable[[float], np.ndarray], moves: bool, discretisation: Discretisation
    ) -> None:
        self.at, self.moves = at, moves  # `moves`: it can be read ahead, and changes with time
        self._numbering = discretisation.numbering

    def checked(self, t: float) -> np.ndarray:
        values = np.ascontiguousarray(self.at(t))
        if not (finite := np.isfinite(values)).all():
            place = self._numbering.place(int(finite.argmin()))
            raise RunError(f"the source is not finite at {place}, t = {t:g}")
        return values

    def bend(self, t: float, tau: float) -> np.ndarray:
        """What sampling the source once misses of its integral over a step, by Simpson's rule."""
        start, middle, end = (self.at(t + share * tau) for share in (0, 0.5, 1))
        with np.errstate(all="ignore"):
            return np.nan_to_num(tau / 6 * np.abs(start - 2 * middle + end), posinf=0)


def source_of(equation: Equation, discretisation: Discretisation) -> Source | None:
    """Collective."""
    mesh = discretisation.domain.mesh
    if equation.source_function is not None:
        read = function_reader(equation.source_function, discretisation, "source")
        return Source(lambda t: read(), False, discretisation)
    if equation.manufactured and mesh.topology.dim != mesh.geometry.dim:
        raise InputError('"manufactured" needs a mesh that is flat, in x or x and y', "source")
    source = equation.source(mesh.geometry.dim)
    if source is None:
        return None
    with parallel.together(discretisation.comm):
        values = source.at(discretisation.numbering.coordinates())
        if source.steady and not np.isfinite(values(0.0)).all():
            raise InputError("is not finite everywhere on the mesh", "source")
    return Source(values, not source.steady, discretisation)
