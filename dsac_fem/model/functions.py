"""Users' numbers, formulas and Python functions, behind one face."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError, RunError
from ..formula.derivative import derivative
from ..formula.evaluation import Program
from ..formula.formula import Formula, graph_of
from ..formula.graph import Node, call, parametrised, substitute, trace

type OfPhi = float | str | Formula | Callable[[Any], Any]
type OfSpaceAndTime = float | str | Formula | Callable[[np.ndarray, float], Any]

_SAMPLES = 4097
_DIFFERENCE_STEP = 1e-4  # of the span of the bounds


def samples(bounds: tuple[float, float]) -> np.ndarray:
    """The values of phi at which a model is checked."""
    return np.linspace(*bounds, _SAMPLES)


def call_user(key: str, function: Callable[..., Any], shape: tuple[int, ...], *args: Any) -> Any:
    """The values of a Python function, or an error that says whose function failed."""
    try:
        values = np.asarray(function(*args))
        if values.dtype.kind not in "fiub":
            raise TypeError(f"it must return real numbers, not {values.dtype}")
        return np.broadcast_to(values.astype(np.float64, copy=False), shape)
    except Exception as error:
        raise RunError(f"{key}: the function failed: {type(error).__name__}: {error}") from error


def require_function(function: Any, key: str, *parameters: str) -> None:
    """Refuse, before the run, what is callable but cannot be called as it will be."""
    wanted = f"a NumPy function of ({', '.join(parameters)})"
    if hasattr(function, "ufl_shape"):
        remedy = (
            "; or interpolate it into a dolfinx.fem.Function"
            if key in ("initial", "source")
            else ""
        )
        raise InputError(f"cannot be a UFL expression; give a formula or {wanted}{remedy}", key)
    try:
        inspect.signature(function).bind(*parameters)
    except TypeError:
        raise InputError(f"must be {wanted}", key) from None
    except ValueError:
        pass  # a compiled function may have no signature


class PhiFunction:
    """A function of phi. Where it is constant, a call may return one number for all nodes."""

    def __init__(self, key: str, definition: Node | Callable[[Any], Any]) -> None:
        self.key = key
        self._evaluate: Callable[[np.ndarray], Any]
        self._python = None if isinstance(definition, Node) else definition
        if isinstance(definition, Node):
            self.graph: Node | None = definition
            self._evaluate = Program(definition, "phi")
        else:
            self.graph = trace(definition)
            self._evaluate = lambda phi: call_user(key, definition, phi.shape, phi.copy())

    @classmethod
    def of(cls, value: OfPhi, key: str, epsilon: float) -> "PhiFunction":
        if not callable(value):
            return cls(key, graph_of(value, key, ["phi"], epsilon))
        require_function(value, key, "phi")
        return cls(key, value)

    def __call__(self, phi: np.ndarray) -> Any:
        return self._evaluate(phi)

    def symbolic(self, name: str) -> tuple[Callable[[Node], Node], dict[str, float]]:
        """Itself as a function on graphs, and the values of the numbers in that."""
        if self.graph is None:
            return lambda phi: call(self._evaluate, phi), {}
        graph, numbers = parametrised(self.graph, name)
        return lambda phi: substitute(graph, {"phi": phi}), numbers

    def has_left_its_graph(self) -> bool:
        """A Python function may read variables that its owner changes. It then has no graph."""
        if self._python is None or self.graph is None or trace(self._python) is self.graph:
            return False
        self.graph = None
        return True

    def require_pointwise(self, bounds: tuple[float, float]) -> None:
        """Each value must come from its own φ alone, as the nodes come in any groups and order."""
        if self.graph is None:
            phi = samples(bounds)[::128]
            whole, part = self.probe(phi)[:3:-2], self.probe(phi[:3:-2])
            slack = 1e-9 * np.abs(np.nan_to_num(whole, posinf=0, neginf=0)).max()
            if not np.allclose(whole, part, rtol=1e-9, atol=slack, equal_nan=True):
                raise InputError(
                    "must be pointwise: its argument is an array of values of phi, not a position, "
                    "and each result may depend on its own value alone",
                    self.key,
                )

    def probe(self, phi: Any) -> np.ndarray:
        """One value for each phi, finite or not."""
        phi = np.asarray(phi, dtype=np.float64)
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(self(phi), phi.shape)
        except RunError as error:
            reason = str(error).removeprefix(f"{self.key}: ").rstrip(".")
            raise InputError(f"{reason}. It must take a NumPy array", self.key) from error

    def derivative(self, bounds: tuple[float, float] | None) -> "PhiFunction":
        """Exact if the function has a graph; else by central differences of fourth order."""
        if self.graph is not None:
            return PhiFunction(self.key, derivative(self.graph, "phi"))

        def slope(u: np.ndarray) -> np.ndarray:
            size = bounds[1] - bounds[0] if bounds else np.abs(u) + 1e-14
            f, h = self, _DIFFERENCE_STEP * size
            return (8 * (f(u + h) - f(u - h)) - (f(u + 2 * h) - f(u - 2 * h))) / (12 * h)

        return PhiFunction(self.key, slope)


class SpaceTimeFunction:
    """A function of position and time."""

    def __init__(self, key: str, definition: Node | Callable[[np.ndarray, float], Any]) -> None:
        self.key = key
        self.graph = definition if isinstance(definition, Node) else None
        self._definition = definition

    @classmethod
    def of(cls, value: OfSpaceAndTime, key: str, epsilon: float) -> "SpaceTimeFunction":
        if not callable(value):
            return cls(key, graph_of(value, key, "xyzt", epsilon))
        require_function(value, key, "x", "t")
        return cls(key, value)

    @property
    def steady(self) -> bool:
        return self.graph is not None and "t" not in self.graph.variables

    def at(self, x: np.ndarray) -> Callable[[float], np.ndarray]:
        """Its values at the points x, of shape (3, n), as a function of time."""
        shape, definition = x.shape[1:], self._definition
        if not isinstance(definition, Node):
            return lambda t: call_user(self.key, definition, shape, x, t)
        program = Program(definition, "t", x=x[0], y=x[1], z=x[2])

        def values(t: float) -> np.ndarray:
            with np.errstate(all="ignore"):
                return np.broadcast_to(program(np.float64(t)), shape)

        return values
