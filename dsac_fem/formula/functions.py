"""Users' numbers, formulas and Python functions, as graphs."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, RunError
from . import tracing
from .derivative import derivative
from .evaluation import Batch, Program
from .formula import Formula, graph_of, is_live
from .graph import Node, call, has_calls, substitute, variable

type OfPhi = float | str | Formula | Callable[..., Any]
type OfSpaceAndTime = float | str | Formula | Callable[[np.ndarray, float], Any]
type Site = Mapping[str, float]  # the values of x, y, z, t and of DOLFINx functions at one node

_SAMPLES = 4097
_DIFFERENCE_STEP = 1e-4  # of the span of the bounds
_PHI = variable("phi")
_FEW_POINTS = np.sin(np.arange(1.0, 33) ** 2).reshape(4, 8)  # in no pattern


def samples(bounds: tuple[float, float]) -> np.ndarray:
    """The values of phi at which a model is checked."""
    return np.linspace(*bounds, _SAMPLES)


def _accepts(function: Any, parameters: tuple[str, ...]) -> bool:
    try:
        inspect.signature(function).bind(*parameters)
    except TypeError:
        return False
    except ValueError:
        pass  # a compiled function may have no signature
    return True


def require_function(function: Any, key: str, *parameters: str) -> None:
    """Refuse, before the run, what is callable but cannot be called as it will be."""
    wanted = f"a NumPy function of ({', '.join(parameters)})"
    if hasattr(function, "ufl_shape"):
        remedy = "" if key.startswith(("exact", "boundary")) else _INTERPOLATE
        raise InputError(f"cannot be a UFL expression; give a formula or {wanted}{remedy}", key)
    if not _accepts(function, parameters):
        raise InputError(f"must be {wanted}", key)


_INTERPOLATE = "; or interpolate it into a dolfinx.fem.Function"


def _opaque(function: Callable[..., Any], key: str, parameters: tuple[str, ...]) -> Node:
    """The graph that calls a function of some of phi, x and t, and says whose function failed."""
    names = [name for p in parameters for name in ("xyz" if p == "x" else [p])]

    def evaluate(*operands: Any) -> Any:
        given = dict(zip(names, np.broadcast_arrays(*operands), strict=True))
        shape = given[names[0]].shape
        made = {
            "phi": lambda: given["phi"].copy(),
            "x": lambda: np.array([given[axis] for axis in "xyz"]),
            "t": lambda: float(operands[-1]),
        }
        try:
            values = np.asarray(function(*(made[name]() for name in parameters)))
            if values.dtype.kind not in "fiub":
                raise TypeError(f"it must return real numbers, not {values.dtype}")
            return np.broadcast_to(values.astype(np.float64, copy=False), shape)
        except Exception as error:
            raise RunError(
                f"{key}: the function failed: {type(error).__name__}: {error}"
            ) from error

    return call(evaluate, *map(variable, names))


class PhiFunction:
    """A function of phi, and perhaps of more. Only one of phi alone can be probed."""

    def __init__(self, key: str, node: Node, python: Any = None) -> None:
        self.key, self.node = key, node
        self._python = python  # the function that the graph was traced from, and its parameters

    @classmethod
    def of(
        cls, value: OfPhi, key: str, epsilon: Node, context: Sequence[str], more: str
    ) -> "PhiFunction":
        """Beside phi, a formula may use `context`, and a Python function may take `more`."""
        if not callable(value) or is_live(value):
            return cls(key, graph_of(value, key, ["phi", *context], epsilon, may_be_live=True))
        fitting = (p for p in (("phi",), ("phi", *more), ("phi", "x")) if _accepts(value, p))
        parameters = next(fitting, ("phi",))
        require_function(value, key, *parameters)
        if (node := tracing.traced(value, parameters)) is None:
            return cls(key, _opaque(value, key, parameters))
        return cls(key, node, (value, parameters))

    @property
    def graph(self) -> Node | None:
        """Its graph, if that has no Python function in it."""
        return None if has_calls(self.node) else self.node

    def at(self, site: Site) -> "PhiFunction":
        return PhiFunction(self.key, substitute(self.node, site))

    def has_left_its_graph(self, t: float) -> bool:
        """A Python function may read variables that its owner changes, or branch on the time."""
        if self._python is None:
            return False
        function, parameters = self._python
        if tracing.recorded(function, parameters) is not self.node:
            return True
        return "t" in parameters and not tracing.agrees(
            function, parameters, self.node, _FEW_POINTS, t
        )

    def untrace(self) -> None:
        """From now on the Python function is called."""
        self.node, self._python = _opaque(self._python[0], self.key, self._python[1]), None

    @property
    def is_traced(self) -> bool:
        return self._python is not None

    def require_pointwise(self, bounds: tuple[float, float]) -> None:
        """Each value must come from its own φ alone, as the nodes come in any groups and order."""
        if self.graph is None:
            phi = samples(bounds)[::128]
            whole, part = self.probe(phi)[:3:-2], self.probe(phi[:3:-2])
            slack = 1e-9 * np.abs(np.nan_to_num(whole, posinf=0, neginf=0)).max()
            if not np.allclose(whole, part, rtol=1e-9, atol=slack, equal_nan=True):
                raise InputError(
                    "must be pointwise: its first argument is an array of values of phi, not a "
                    "position, and each result may depend on its own value alone",
                    self.key,
                )

    def probe(self, phi: Any) -> np.ndarray:
        """One value for each phi, finite or not."""
        phi = np.asarray(phi, dtype=np.float64)
        if not hasattr(self, "_batch"):
            self._batch = Batch([self.node])
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(self._batch({"phi": phi})[0], phi.shape)
        except RunError as error:
            reason = str(error).removeprefix(f"{self.key}: ").rstrip(".")
            raise InputError(f"{reason}. It must take a NumPy array", self.key) from error

    def derivative(self, bounds: tuple[float, float] | None) -> "PhiFunction":
        """Exact if the function has a graph; else by central differences of fourth order."""
        if not has_calls(self.node, "phi"):
            return PhiFunction(self.key, derivative(self.node, "phi"))
        h = _DIFFERENCE_STEP * (bounds[1] - bounds[0] if bounds else abs(_PHI) + 1e-14)
        f = {k: substitute(self.node, {"phi": _PHI + k * h}) for k in (-2, -1, 1, 2)}
        return PhiFunction(self.key, (8 * (f[1] - f[-1]) - (f[2] - f[-2])) / (12 * h))


class SpaceTimeFunction:
    """A function of position and time."""

    def __init__(self, key: str, node: Node) -> None:
        self.key, self.node = key, node
        self.graph = None if has_calls(node) else node

    @classmethod
    def of(
        cls,
        value: OfSpaceAndTime,
        key: str,
        epsilon: Node | None,
        variables: Sequence[str] = "xyzt",
        may_be_live: bool = False,
    ) -> "SpaceTimeFunction":
        if not callable(value) or (may_be_live and is_live(value)):
            return cls(key, graph_of(value, key, variables, epsilon, may_be_live))
        require_function(value, key, "x", "t")
        return cls(key, _opaque(value, key, ("x", "t")))

    @classmethod
    def of_position(cls, function: Callable[..., Any], key: str) -> "SpaceTimeFunction":
        require_function(function, key, "x")
        return cls(key, _opaque(function, key, ("x",)))

    @property
    def steady(self) -> bool:
        return "t" not in self.node.variables

    def at(self, x: np.ndarray) -> Callable[[float], np.ndarray]:
        """Its values at the points x, of shape (3, n), as a function of time."""
        program = Program(self.node, "t", x=x[0], y=x[1], z=x[2])

        def values(t: float) -> np.ndarray:
            with np.errstate(all="ignore"):
                return np.broadcast_to(program(np.float64(t)), x.shape[1:])

        return values
