"""Formulas in the unit normal: their values over all directions, and their parts."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...errors import place
from ...formula.derivative import derivative
from ...formula.evaluation import Batch
from ...formula.graph import (
    Node,
    apply,
    constant,
    fold,
    hoisted,
    in_order,
    rebuilt,
    substitute,
    variable,
)

NORMAL = ("nx", "ny", "nz")
_ANGLES = {2: 2**14, 3: 2**11}  # on a great circle
_CIRCLES = 48  # at random, beside those through the axes and the diagonals
_LINEAR, _MULTIPLES = ("number", "variable", "neg", *"+-*/"), range(1, 25)
_TILT = (1.1e-18, 1.3e-18, 1.7e-18)  # keeps n off the poles of atan2 and of a root


def in_normal(graph: Node, anisotropy: Node) -> Node:
    """With `anisotropy` and `theta` written out."""
    graph = fold(substitute(graph, {"anisotropy": anisotropy}), _without_harmonics)
    return substitute(graph, {"theta": apply("atan2", variable("ny"), variable("nx"))})


def has_direction(graph: Node) -> bool:
    return not graph.variables.isdisjoint(NORMAL)


def at_normal(graph: Node, normal: Sequence[Node]) -> Node:
    """For a normal with one component for each axis of the mesh."""
    tilted = [n + tilt for n, tilt in zip(normal, _TILT, strict=False)]
    return substitute(graph, dict(zip(NORMAL, [*tilted, 0.0, 0.0], strict=False)))


@functools.cache
def circles(axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Normals and tangents around great circles, by axis, circle and angle."""
    if axes == 1:
        return np.array([[[1.0, -1.0]]]), np.zeros((1, 1, 2))
    pairs = np.eye(2)[None]
    if axes == 3:
        x = np.eye(3)
        special = [*itertools.combinations(x, 2)]
        special += [(x[k], (x[k - 1] + s * x[k - 2]) / 2**0.5) for k in range(3) for s in (1, -1)]
        frames = np.linalg.qr(np.random.default_rng(0).normal(size=(_CIRCLES, 3, 3)))[0]
        pairs = np.concatenate([special, frames[:, :2]])
    angles = np.linspace(0, 2 * np.pi, _ANGLES[axes], endpoint=False)
    first, second = pairs.transpose(1, 2, 0)[..., None]
    cos, sin = np.cos(angles), np.sin(angles)
    return first * cos + second * sin, second * cos - first * sin


@functools.cache
def spread(axes: int, count: int = 4096) -> np.ndarray:
    """Normals that cover all directions evenly, with a row for each axis."""
    if axes == 1:
        return circles(1)[0][:, 0]
    shares = (np.arange(count) + 0.5) / count
    if axes == 2:
        return np.array([np.cos(2 * np.pi * shares), np.sin(2 * np.pi * shares)])
    heights, turns = 1 - 2 * shares, np.pi * (3 - 5**0.5) * np.arange(count)
    radii = np.sqrt(1 - heights**2)
    return np.array([radii * np.cos(turns), radii * np.sin(turns), heights])


def values_at(graphs: Sequence[Node], normals: np.ndarray) -> np.ndarray:
    """Of graphs in the normal alone."""
    names = NORMAL[: len(normals)]
    batch = Batch([at_normal(graph, [*map(variable, names)]) for graph in graphs])
    with np.errstate(all="ignore"):
        found = batch(dict(zip(names, normals, strict=True)))
    return np.array([np.broadcast_to(values, normals.shape[1:]) for values in found])


def named(normal: np.ndarray) -> str:
    """A direction, as a message gives it."""
    if len(normal) == 2:
        return f"theta = {math.degrees(math.atan2(normal[1], normal[0])):.1f} degrees"
    return f"n = {place(np.round(normal, 3) + 0.0)}"


def separated(graph: Node, prefix: str) -> tuple[Node, Node, dict[str, Node]]:
    """Its factors in the normal alone, the rest, and the parts in the normal that are left there.

    In the rest, variables whose names begin with `prefix` stand for those parts.
    """
    factor, rest = _factors(graph)
    parts: dict[str, Node] = {}
    if has_direction(rest):
        rest = hoisted(rest, rest.variables.difference(NORMAL), parts, prefix)
    return factor, rest, parts


def _without_harmonics(node: Node, args: list[Node]) -> Node:
    """sin and cos of a multiple of θ as polynomials, which take a fraction of the time."""
    if node.op in ("sin", "cos") and args[0].variables == {"theta"}:
        is_linear = all(part.op in _LINEAR for part in in_order(args))
        multiple = derivative(args[0], "theta")
        if is_linear and multiple.op == "number" and abs(multiple.value) in _MULTIPLES:
            cos, sin = _turned(int(abs(multiple.value)))
            shift = substitute(args[0], {"theta": 0.0}).value - (node.op == "sin") * math.pi / 2
            return math.cos(shift) * cos - math.copysign(1, multiple.value) * math.sin(shift) * sin
    return rebuilt(node, args)


def _turned(times: int) -> tuple[Node, Node]:
    """The cosine and the sine of that many times θ."""
    x, y = map(variable, NORMAL[:2])
    if times == 1:
        return x, y
    cos, sin = _turned(times - 1 if times % 2 else times // 2)
    return (
        (cos * x - sin * y, cos * y + sin * x)
        if times % 2
        else (cos * cos - sin * sin, 2 * cos * sin)
    )


def _factors(graph: Node, depth: int = 0) -> tuple[Node, Node]:
    if not has_direction(graph):
        return constant(1), graph
    if graph.variables <= {*NORMAL}:
        return graph, constant(1)
    if graph.op not in ("*", "/") or depth > 50:
        return constant(1), graph
    pairs = zip(*(_factors(arg, depth + 1) for arg in graph.args), strict=True)
    factor, rest = (apply(graph.op, *pair) for pair in pairs)
    return factor, rest
