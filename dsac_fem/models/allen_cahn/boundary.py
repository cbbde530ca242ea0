"""Boundary conditions, and the wall energy behind a contact angle."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...formula.functions import OfSpaceAndTime, PhiFunction, samples
from ...formula.graph import apply, variable
from ...runtime import arguments
from .potential import Potential

_NEAR_WELL = 1e-5  # of the largest W′; below that, the square root in W′ is mostly rounding


@dataclass(frozen=True)
class FixedValue:
    """A Dirichlet condition, from t = 0 on: a number, a formula, or a function `value(x, t)`."""

    value: OfSpaceAndTime


@dataclass(frozen=True)
class ContactAngle:
    """The angle in degrees at which interfaces meet a boundary, inside the upper phase.

    A fraction below π is taken for radians and refused, unless it is written as "2.5 degrees".
    """

    degrees: Any

    def __post_init__(self) -> None:
        written = in_degrees(self.degrees)
        degrees = arguments.number(self.degrees if written is None else written, "contact_angle")
        if not 0 <= degrees <= 180:
            raise InputError(f"must lie from 0 to 180 degrees, not {degrees:g}", "contact_angle")
        if written is not None:
            object.__setattr__(self, "degrees", written)
        elif 0.1 < degrees < 3.15 and abs(degrees - round(degrees)) > 1e-6:
            raise InputError(
                f"is in degrees, and {degrees:.4g} looks like radians; write "
                f'{math.degrees(degrees):.4g}, or "{degrees:.4g} degrees" if that is meant',
                "contact_angle",
            )


def in_degrees(given: Any) -> float | None:
    """The number in a text such as "2.5 degrees"."""
    pattern = r"\s*(\d+\.?\d*|\.\d+)\s*(?:°|degrees?)\s*"
    found = re.fullmatch(pattern, given, re.IGNORECASE) if isinstance(given, str) else None
    return float(found[1]) if found else None


def wall_strength(angle: ContactAngle) -> float:
    """The wall energy per area is this times ε times `WallEnergy.value`."""
    return -math.sin(math.radians(90 - angle.degrees))


class WallEnergy:
    """W with W′ = √(2 (F − F at the wells)), zero midway between the bounds.

    One spline gives W, W′ and W″. They then agree exactly, as the proof of energy decay needs.
    For a quartic well the spline is exact.

    Attributes:
        slope_graph, curvature_graph: What the spline stands for, for UFL, which has no splines.
    """

    def __init__(self, potential: Potential, key: str) -> None:
        from scipy.interpolate import CubicSpline

        phi = samples(potential.bounds)[::4]
        energies = potential.value.probe(phi)
        height = energies - energies[0]
        slack = 1e-9 * np.abs(height).max()
        are_wells = np.abs(potential.slope.probe(potential.bounds)).max() <= potential.flat
        if not are_wells or abs(height[-1]) > slack or height.min() < -slack:
            raise InputError(
                "a contact angle needs a potential whose deepest wells lie at the two bounds "
                "and are equally deep",
                key,
            )
        self.slope_graph = apply("sqrt", 2 * apply("max", potential.value.node - energies[0], 0))
        slopes = PhiFunction(key, self.slope_graph).probe(phi)
        self.slope = CubicSpline(phi, np.append(slopes[:-1], 0))
        self.value = self.slope.antiderivative()
        self.value.c[-1] -= self.value(np.mean(potential.bounds))
        self.curvature = self.slope.derivative()
        self.max_curvature = float(np.abs(self.curvature(samples(potential.bounds))).max())
        # W″ = F′/W′ is 0/0 at a well.
        least, is_lower = _NEAR_WELL * slopes.max(), variable("phi") < np.mean(potential.bounds)
        self.curvature_graph = apply(
            "where",
            self.slope_graph > least,
            potential.slope.node / apply("max", self.slope_graph, least),
            apply("where", is_lower, *self.curvature(potential.bounds)),
        )
