"""The gradient energy a(n)² |p|² / 2 of a slope p, where n = −p / |p|, and its derivatives.

The Cahn–Hoffman vector ξ is the gradient of a |p|. In 2D, its derivative along the tangent is the
stiffness a + a″ of an interface, and the equation is ill-posed wherever that is negative.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...formula.derivative import derivative
from ...formula.graph import Node, apply, constant, substitute, variable
from . import directions
from .directions import NORMAL

# Below this share of an interface's steepest slope, φ counts as flat: the Hessian jumps with the
# direction there, so a step takes a bound on it instead. Far below, a direction means nothing.
_FLAT, AIMLESS = 0.028, 1e-5
_ROUNDING = 1e-9  # of the stiffness
_KEY = "anisotropy"


class Terms(NamedTuple):
    """In a cell. The tensor, a step's stand-in for the Hessian, is given by its lower triangle."""

    flux: list[Node]
    tensor: list[Node]
    square: Node  # a²
    normal: list[Node]
    clarity: Node  # 1 where the normal means something, and 0 where φ is uniform


class Anisotropy:
    """A formula in the normal, checked and made convex, for a mesh with that many axes.

    Attributes:
        corners: For each corner of the equilibrium shape, the two angles between which the
            formula is replaced.
        bound: On the eigenvalues of the Hessian.
        least: Of the values of a.
    """

    def __init__(self, graph: Node, axes: int) -> None:
        self.axes, self.corners = axes, list[tuple[float, float]]()
        self._graph = substitute(graph, dict.fromkeys(NORMAL[axes:], 0.0))
        self._floor = constant(0)
        values, slopes, stiffness = self._along(*directions.circles(axes))
        self.least = float(values.min())
        is_concave = self._concave(values, slopes, stiffness)
        if is_concave.any() and axes == 3:
            worst = np.argmin(np.where(is_concave, stiffness, np.inf))
            where = directions.named(directions.circles(3)[0].reshape(3, -1)[:, worst])
            raise InputError(
                f"is too strong: an interface with {where} has a negative stiffness, so the "
                "equation is ill-posed. Weaken it; only in 2D can it be regularised",
                _KEY,
            )
        if is_concave.any():
            self._take_hull(values[0])
        normals = directions.circles(axes)[0].reshape(axes, -1)[:, :: 1 if axes < 3 else 4]
        lower = directions.values_at(self._derived[1], normals)
        hessians = np.zeros((normals.shape[1], axes, axes))
        hessians[:, *np.tril_indices(axes)] = lower.T
        self.bound = float(np.linalg.eigvalsh(hessians).max()) * (1.02 if graph.variables else 1)

    def terms(self, slope: Sequence[Node], steepest: Any) -> Terms:
        """For a slope of φ, where that of an interface is `steepest` at most."""
        square = _sum(p * p for p in slope)
        length = apply("sqrt", square)
        per_length = -1 / apply("max", length, 1e-150)
        normal = [apply("where", length > 1e-150, slope[0] * per_length, 1.0)]
        normal += [p * per_length for p in slope[1:]]
        flux, hessian = ([directions.at_normal(g, normal) for g in part] for part in self._derived)
        weight = square / (square + (_FLAT * steepest) ** 2)
        bound = (1 - weight) * self.bound
        tensor = [
            weight * entry + bound if x == y else weight * entry
            for entry, (x, y) in zip(hessian, lower_triangle(self.axes), strict=True)
        ]
        clarity = square / (square + (AIMLESS * steepest) ** 2)
        a = directions.at_normal(self._graph, normal)
        return Terms([-length * part for part in flux], tensor, a * a, normal, clarity)

    @functools.cached_property
    def _derived(self) -> tuple[list[Node], list[Node]]:
        """a ξ, and the Hessian, whose floor keeps a step from taking a corner for slack."""
        a, (xi, bending) = self._graph, _derivatives(self._graph, self.axes)
        floor = self._floor
        hessian = [xi[x] * xi[y] + a * bending[x, y] for x, y in lower_triangle(self.axes)]
        if floor.variables:
            hessian = [
                h + floor * _across(x, y)
                for h, (x, y) in zip(hessian, lower_triangle(2), strict=True)
            ]
        return [a * part for part in xi], hessian

    def _along(self, normals: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, ...]:
        """a, a′ and a + a″ along circles."""
        axes, (xi, bending) = self.axes, _derivatives(self._graph, self.axes)
        (values,) = directions.values_at([self._graph], normals)
        _require(
            (values > 1e-100) & (values < 1e100), normals, "must be positive, and is not at {}"
        )
        found = directions.values_at([*xi, *bending.values()], normals)
        _require(np.isfinite(found).all(axis=0), normals, "has no two derivatives at {}")
        pairs = zip(found[axes:], bending, strict=True)
        stiffness: Any = sum((1 + (x != y)) * b * tangents[x] * tangents[y] for b, (x, y) in pairs)
        return values, (found[:axes] * tangents).sum(axis=0), stiffness

    def _concave(self, values: np.ndarray, slopes: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
        """Where the stiffness is negative, at a kink too. A jump or a cusp is refused."""
        if self.axes == 1:
            return np.zeros_like(values, dtype=bool)
        normals, step = directions.circles(self.axes)[0], 2 * np.pi / values.shape[1]

        def jumps(function: np.ndarray, slope: np.ndarray) -> np.ndarray:
            """The change from one angle to the next that its slopes do not account for."""
            ahead = np.roll(slope, -1, axis=1)
            miss = np.roll(function, -1, axis=1) - function - step * (slope + ahead) / 2
            room = step * np.maximum(abs(slope), abs(ahead)) + 1e-5 * values
            return np.where(abs(miss) > room, miss, 0)

        _require(jumps(values, slopes) == 0, normals, "jumps at {}; it must be continuous")
        kinks = jumps(slopes, stiffness - values)
        # A sample on the very tip of a cusp may see an enormous curvature in place of the jump.
        is_smooth = (kinks <= 0) & (stiffness * step < 100 * values)
        _require(
            is_smooth,
            normals,
            "has a cusp at {}, where an interface is infinitely stiff; round it off, as "
            "sqrt(s^2 + 0.05^2) does for abs(s)",
        )
        return (kinks < 0) | (stiffness < -_ROUNDING * values)

    def _take_hull(self, values: np.ndarray) -> None:
        """Replace the polar plot of 1/a by its convex hull, on whose straight parts a = ξ · n."""
        from scipy.spatial import ConvexHull

        count, step = len(values), 2 * np.pi / len(values)
        kept = np.sort(ConvexHull((directions.circles(2)[0][:, 0] / values).T).vertices)
        gaps = np.diff(kept, append=kept[0] + count)
        ends = step * np.array([kept, kept + gaps])[:, gaps > 1]
        limits = ends - 2 * step, ends + 2 * step
        for _ in range(8):  # Newton's method, for the tangent at each end to pass through the other
            normals = np.array([np.cos(ends), np.sin(ends)])
            a, slope, stiffness = self._along(normals, np.array([-normals[1], normals[0]]))
            turn = ends[::-1] - ends
            miss = a * np.cos(turn) + slope * np.sin(turn) - a[::-1]
            change = miss / (np.maximum(stiffness, _ROUNDING * a) * np.sin(turn))
            ends, seen = np.clip(ends - change, *limits), ends
        for k, (start, end) in enumerate(seen.T):
            middle, corner = (start + end) / 2, np.linalg.solve(normals[:, :, k].T, a[:, k])
            is_inside = _dot((math.cos(middle), math.sin(middle))) > math.cos(end - middle)
            self._graph = apply("where", is_inside, _dot(corner), self._graph)
            floor = (a * stiffness)[:, k].clip(0).max()
            self._floor = apply("where", is_inside, floor, self._floor)
            self.corners.append((start, end))


checked = functools.lru_cache(maxsize=256)(Anisotropy)  # every remesh asks again


def _derivatives(a: Node, axes: int) -> tuple[list[Node], dict[tuple[int, int], Node]]:
    """ξ and the lower triangle of its derivative in n, from any extension of a off the sphere."""
    n, each = [*map(variable, NORMAL[:axes])], range(axes)
    first = [derivative(a, name) for name in NORMAL[:axes]]
    second = {(x, y): derivative(first[x], NORMAL[y]) for x, y in lower_triangle(axes)}
    second |= {(y, x): entry for (x, y), entry in second.items()}
    radial = a - _sum(n[x] * first[x] for x in each)
    pulled = [_sum(second[x, y] * n[y] for y in each) for x in each]
    along = _sum(pulled[x] * n[x] for x in each)
    bending = {
        (x, y): radial * _across(x, y)
        + (second[x, y] - n[x] * pulled[y] - n[y] * pulled[x] + n[x] * n[y] * along)
        for x, y in lower_triangle(axes)
    }
    return [first[x] + radial * n[x] for x in each], bending


def _across(x: int, y: int) -> Node:
    """An entry of the projection onto the interface."""
    return float(x == y) - variable(NORMAL[x]) * variable(NORMAL[y])


def lower_triangle(axes: int) -> list[tuple[int, int]]:
    return [(x, y) for x, y in itertools.product(range(axes), repeat=2) if y <= x]


def _sum(terms: Iterable[Node]) -> Node:
    return functools.reduce(lambda total, term: total + term, terms)


def _dot(vector: Iterable[float]) -> Node:
    return _sum(float(part) * variable(name) for part, name in zip(vector, NORMAL, strict=False))


def _require(is_good: np.ndarray, normals: np.ndarray, problem: str) -> None:
    if not is_good.all():
        worst = normals.reshape(len(normals), -1)[:, is_good.argmin()]
        raise InputError(problem.format(directions.named(worst)), _KEY)
