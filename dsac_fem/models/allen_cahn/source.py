"""The source at the nodes."""

import numpy as np

from ...errors import InputError, RunError
from ...formula.functions import SpaceTimeFunction
from ...mesh.regions import ALL
from ...runtime import parallel
from ...stepping.sampler import Sampler
from .equation import Equation


class Source:
    def __init__(self, function: SpaceTimeFunction, sampler: Sampler) -> None:
        self.graph, self.depends_on_time = function.node, not function.steady
        self._evaluate = sampler.evaluator({"source": function.node}, ALL)
        self._recent: dict[float, np.ndarray] = {}
        self._is_repeatable = function.graph is not None and function.graph.variables <= set("xyzt")
        self._numbering = sampler.discretisation.numbering

    def at(self, t: float) -> np.ndarray:
        """A step and its estimate ask for the same times, so the last few are kept."""
        t = t if self.depends_on_time else 0.0
        if (values := self._recent.get(t)) is None:
            values = self._evaluate(t)["source"]
            values = values if np.ndim(values) else np.full(self._numbering.size, values)
            if self._is_repeatable:
                self._recent = dict([*self._recent.items()][-2:]) | {t: values}
        return values

    def checked(self, t: float) -> np.ndarray:
        values = self.at(t)
        if not (finite := np.isfinite(values)).all():
            place = self._numbering.place(int(finite.argmin()))
            raise RunError(f"the source is not finite at {place}, t = {t:g}")
        return values


def source_of(equation: Equation, sampler: Sampler) -> Source | None:
    """Collective."""
    discretisation = sampler.discretisation
    mesh = discretisation.domain.mesh
    if equation.manufactured and mesh.topology.dim != mesh.geometry.dim:
        raise InputError('"manufactured" needs a mesh that is flat, in x or x and y', "source")
    if (function := equation.source(mesh.geometry.dim)) is None:
        return None
    source = Source(function, sampler)
    with parallel.together(discretisation.comm):
        if source.graph.variables <= set("xyz") and not np.isfinite(source.at(0.0)).all():
            raise InputError("is not finite everywhere on the mesh", "source")
    return source
