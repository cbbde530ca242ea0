"""The wall energy of the contact angles, lumped on their nodes and stabilised like F."""

from collections import defaultdict

import numpy as np

from ..errors import InputError
from ..formula.graph import call
from ..mesh.discretisation import Discretisation
from ..model.equation import Equation
from ..model.functions import samples
from ..runtime import parallel
from .arithmetic import Material
from .patches import Patch


class Walls:
    """
    Attributes:
        patches: One for each contact angle. Its weight is the area times the angle's strength.
        magnitude: The size of the wall energy, for its rounding.
        stiffest: The largest stabiliser over the mass of its node.
    """

    def __init__(self, equation: Equation, discretisation: Discretisation) -> None:
        areas: dict[float, np.ndarray] = defaultdict(lambda: np.zeros_like(discretisation.mass))
        for name, strength in equation.wall_strengths.items():
            area = discretisation.boundary_mass(name)
            if not parallel.total(discretisation.comm, area.sum()):
                raise InputError("lies inside the mesh, where there is no wall", f"boundary.{name}")
            if strength:
                areas[strength] += area
        self.patches: list[Patch] = []
        self.magnitude = self.stiffest = 0.0
        if (wall := equation.wall) is None:
            return
        material = Material(
            lambda u: call(wall.value, u),
            lambda u: call(wall.slope, u),
            lambda u: call(wall.curvature, u),
            None,
        )
        cut_off = dict(zip(("lower", "upper"), equation.bounds, strict=True))
        for strength, area in areas.items():
            nodes = np.flatnonzero(area)
            own = {"weight": strength * area[nodes], "s1": np.sign(strength) * wall.max_curvature}
            self.patches.append(Patch(material, nodes, own | cut_off))
        weight = np.sum([abs(strength) * area for strength, area in areas.items()], axis=0)
        (self.magnitude,), (self.stiffest,) = parallel.reduce(
            discretisation.comm,
            [np.abs(wall.value(samples(equation.bounds))).max() * weight.sum()],
            [wall.max_curvature * (weight / discretisation.mass).max(initial=0)],
        )
