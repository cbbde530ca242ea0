"""Random cases in which a phase is born far from any interface, on adaptive and uniform meshes."""

import functools
from dataclasses import dataclass, field

from mpi4py import MPI  # noqa: F401  (it loads the library that DOLFINx needs)

import dolfinx
import numpy as np

import dsac_fem as ac
from dsac_fem.mesh.transfer import values_of

COARSE = 4
SIZES = {1: (0.005, 7), 2: (0.008, 6), 3: (0.025, 4)}  # ε and levels
END = 10.0


@dataclass
class Case:
    """Each kind of data adds to it. The lower phase fills the box, and is undercooled."""

    dimension: int
    rng: np.random.Generator
    mesh: object  # the uniform one, for a DOLFINx function
    lift: float = 0.0  # of the initial data over the lower well
    seed: str = "0"
    force: str = "0.4"
    source: str = "0"
    terms: dict = field(default_factory=dict)
    walls: dict = field(default_factory=dict)
    names: dict = field(default_factory=dict)
    switches: list = field(default_factory=list)  # what the user does between two runs

    def bump(self, axes="xyz"):
        """One to two interface widths in radius, in the middle of a coarse cell or nearly."""
        radius = self.rng.uniform(3, 6) * SIZES[self.dimension][0]
        centre = (self.rng.integers(COARSE, size=3) + self.rng.uniform(0.4, 0.6, 3)) / COARSE
        squares = [
            f"({axis} - {at})^2"
            for axis, at in zip("xyz"[: self.dimension], centre, strict=False)
            if axis in axes
        ]
        return f"exp(-({' + '.join(squares) or 0}) / {radius}^2)"

    def switch(self, latest=3):
        start = self.rng.uniform(0.2, latest)
        return self.rng.choice([f"(t > {start})", f"min(max(t - {start}, 0), 1)"])

    def raised(self, lift):
        self.lift = max(self.lift, lift)


def force(case):
    case.raised(0.02)
    case.force += f" + 4 * {case.bump()} * {case.rng.choice(['1', case.switch(1)])}"


def source(case):
    case.source += f" + 2 * {case.bump()} * {case.switch()} * (t < 5)"


def potential(case):
    case.terms["potential"] = f"(1 - phi^2)^2 / 4 - 1.2 * (phi - phi^3 / 3) * {case.bump()}"
    case.raised(0.05)


def mobility(case):
    """Where it is low, the well cannot hold φ against an even source."""
    case.terms["mobility"] = f"1 - 0.999 * min(1.5 * {case.bump()}, 1)"
    case.source += " + 0.15 * (t < 8)"


def wall(case):
    case.raised(case.rng.choice([0.005 if case.dimension < 3 else 0.05, 0.05]))
    case.walls["xmin"] = ac.ContactAngle(f"{case.rng.uniform(0, 15)} degrees")


def fixed_value(case):
    case.walls["xmax"] = ac.FixedValue(f"-1 + 2 * {case.switch()} * {case.bump('yz')}")


def seed(case):
    case.seed = f"{10 ** case.rng.uniform(-3.5, -2.7)} * {case.bump()}"
    case.force += f" + 1.9 * {case.rng.choice(['1', '(t > 0.3)'])} * (t < 7)"
    case.force += " * (x < 0.4)" if case.lift else ""  # or the whole box would turn at once


def region(case):
    case.raised(0.002)
    case.terms["regions"] = {"hot": ac.Region(driving_force=2.5)}


def conserved(case):
    """A supersaturated phase drains into a spot with a low barrier."""
    case.raised(0.25)
    case.terms["conserve"] = "mass"
    case.terms["bounds"] = None if case.walls else (-1.4, 1.4)
    case.terms["potential"] = f"(1 - phi^2)^2 / 4 * (1 - 0.9 * {case.bump()})"


def constant(case):
    case.names["power"] = power = dolfinx.fem.Constant(case.mesh, 0.0)
    case.source += f" + power * {case.bump()} * (t < 3)"
    case.switches.append(lambda: setattr(power, "value", 2.0))


def function(case):
    space = dolfinx.fem.functionspace(case.mesh, ("Lagrange", 1))
    case.names["heat"] = heat = dolfinx.fem.Function(space)
    values = ac.Simulation(case.mesh, ac.AllenCahn(1), case.bump()).phi.x.array
    case.raised(0.02)
    case.force += " + heat"
    case.switches.append(lambda: np.copyto(heat.x.array, 4 * values))


KINDS = {  # in the order in which they add to a case
    kind.__name__: kind
    for kind in (
        force, source, potential, mobility, wall, fixed_value, region, conserved, constant,
        function, seed,
    )
}  # fmt: skip
STEPS = {
    "default": lambda sim, until: sim.run(until),
    "fixed": lambda sim, until: sim.run(until, 0.1),
    "by the energy": lambda sim, until: sim.run(until, ac.Adaptive(0.04, 0.12, 1e3)),
    "own loop": lambda sim, until: [sim.step(0.1) for _ in range(round((until - sim.t) / 0.1))],
}


def can_pair(kinds):
    """A contact angle needs wells of one shape and depth, and two potentials are one too many."""
    return "potential" not in kinds or not {"wall", "conserved"} & set(kinds)


def _domain(dimension, cells):
    mesh = ac.box([[0] * dimension, [1] * dimension], cells)
    if dimension == 3:  # bisection cuts cubes otherwise than a box does
        finest = ac.Refine(int(np.log2(cells / COARSE)), where="1")
        coarse = ac.box([[0] * 3, [1] * 3], COARSE)
        mesh = ac.Simulation(coarse, ac.AllenCahn(1), 0, refine=finest).domain
    return mesh


def _named(domain):
    sides = {"xmin": lambda x: x[0] < 1e-9, "xmax": lambda x: x[0] > 1 - 1e-9}
    hot = {"hot": lambda x: (abs(x[0] - 0.375) < 0.126) & (x[1] < 0.251) & (x[2] < 0.251)}
    return ac.Domain(domain.mesh, sides, regions=hot)


def _run(kinds, number, dimension, steps, is_adaptive):
    epsilon, levels = SIZES[dimension]
    uniform = _domain(dimension, COARSE * 2**levels)
    case = Case(dimension, np.random.default_rng(number), uniform.mesh)
    for kind in sorted(kinds, key=list(KINDS).index):
        KINDS[kind](case)
    formula = functools.partial(ac.Formula, define=case.names)
    model = ac.AllenCahn(
        epsilon,
        driving_force=formula(case.force),
        source=formula(case.source),
        boundaries=case.walls,
        **case.terms,
    )
    domain = ac.box([[0] * dimension, [1] * dimension], COARSE) if is_adaptive else uniform
    sim = ac.Simulation(
        _named(domain) if "region" in kinds else domain,
        model,
        f"{case.lift - 1} + {case.seed}",
        scheme=ac.DsCN(s1="local"),
        refine=ac.Refine(levels) if is_adaptive else None,
    )
    start, vertices = sim.phi.x.array.copy(), []
    with sim.observed_by(lambda sim: vertices.append(sim.last.vertices)):
        STEPS[steps](sim, 0.5)
        for switch in case.switches:
            switch()
        STEPS[steps](sim, END)
    return sim, start, np.mean(vertices)


def compared(kinds, number, dimension=1, steps="fixed"):
    """The mean difference over the mean change, and the mean share of the uniform vertices.

    The change is taken from its median, so that an even drift does not pass for a new phase.
    """
    adaptive, _, vertices = _run(kinds, number, dimension, steps, True)
    uniform, start, all_vertices = _run(kinds, number, dimension, steps, False)
    discretisation, comm = uniform._stepper.model.discretisation, uniform.comm
    found = values_of(adaptive.phi, discretisation, "phi")
    expected, start = map(discretisation.numbering.owned, (uniform.phi.x.array, start))
    change, difference = (np.concatenate(comm.allgather(expected - v)) for v in (start, found))
    change -= np.median(change)
    assert np.abs(change).max() > 0.3, "nothing was born"
    return np.abs(difference).mean() / np.abs(change).mean(), vertices / all_vertices
