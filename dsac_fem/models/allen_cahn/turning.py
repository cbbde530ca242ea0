"""A mobility that depends on the direction of the interface."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...formula.graph import Node, apply, constant, substitute, variable
from . import directions

_LEAST = 1e-30  # of the mean factor


class Turning:
    """The direction belongs to a cell and the mobility to a node, so a node averages its cells.

    For a mobility that has a factor in the direction, it averages the drag 1/M. Any other part in
    the direction is averaged as it stands. Where φ is uniform, each is its mean over directions.

    Args:
        mobility: Its graph.
        axes: Of the mesh.
        prefix: For the names of the averages.

    Attributes:
        graph: The mobility, in those averages.
        uniform: Their values where φ is uniform.
        extremes: The mobility in the directions in which its parts are least and greatest.
    """

    def __init__(self, mobility: Node, axes: int, prefix: str) -> None:
        self.graph, self._drag = mobility, f"drag of {prefix}"
        self._parts: dict[str, tuple[Node, float]] = {}
        self.extremes = [mobility]
        if directions.has_direction(mobility):
            self._separate(mobility, directions.spread(axes), prefix)
        self.uniform = {name: np.float64(mean) for name, (_, mean) in self._parts.items()}

    def in_cell(self, normal: Sequence[Node], clarity: Node) -> dict[str, Node]:
        """What is averaged."""
        found = {
            name: mean + clarity * (directions.at_normal(part, normal) - mean)
            for name, (part, mean) in self._parts.items()
        }
        if self._drag in found:
            found[self._drag] = constant(1) / apply("max", found[self._drag], _LEAST)
        return found

    def _separate(self, mobility: Node, normals: np.ndarray, prefix: str) -> None:
        factor, rest, parts = directions.separated(mobility, f"direction in {prefix}")
        values = directions.values_at([factor, *parts.values()], normals)
        if not (is_finite := np.isfinite(values).all(axis=0)).all():
            where = directions.named(normals[:, is_finite.argmin()])
            raise InputError(f"is not finite at {where}", "mobility")
        scale, *means = values.mean(axis=1).tolist()
        self._parts = dict(zip(parts, zip(parts.values(), means, strict=True), strict=True))
        self.graph = scale * rest
        if factor.variables and scale:
            self._parts[self._drag] = factor / scale, 1.0
            self.graph = self.graph / variable(self._drag)
        self.extremes = [
            float(values[0, k]) * substitute(rest, dict(zip(parts, values[1:, k], strict=True)))
            for k in sorted({*values.argmin(axis=1), *values.argmax(axis=1)})
        ]
