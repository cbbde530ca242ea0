"""The public `Step`."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """The state after a step, and what the step took. It is one row of history.csv.

    Attributes:
        step: The number of steps so far; 0 for the initial state.
        t: The time.
        tau: The length of the step.
        energy: The discrete energy, wall terms included.
        min: The least value of φ.
        max: The greatest value of φ.
        mean: The mean of φ, weighted by mass.
        iterations: Those of the linear solver, over all the step's solves.
        overshoot: How far the plain solve left the bounds, before any correction.
        constrained: The number of nodes that the bounded step held.
        fallback: Whether the energy guard redid the step with DsBE.
        fraction: The share of the domain that the upper phase fills.
        multiplier: The multiplier λ of a conserved quantity, or 0.
        vertices: The number of vertices of the mesh.
    """

    step: int
    t: float
    tau: float
    energy: float
    min: float
    max: float
    mean: float
    iterations: int = 0
    overshoot: float = 0.0
    constrained: int = 0
    fallback: bool = False
    fraction: float = math.nan
    multiplier: float = 0.0
    vertices: int = 0
