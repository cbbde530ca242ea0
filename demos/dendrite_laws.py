"""Anisotropy and diffusing fields against exact laws and published figures.

Each function gives what is measured, and what it should be. `python demos/dendrite_laws.py` prints
them all, or those whose names are given.
"""

import sys
import tempfile
from functools import partial

import numpy as np

import dsac_fem as ac

TILTED = "(1 - phi^2)^2 / 4 + coupling * u * (phi - 2 * phi^3 / 3 + phi^5 / 5)"


def seed(radius):
    return f"tanh(({radius} - sqrt(x^2 + y^2 + z^2)) / sqrt(2))"


def crystal(diffusivity, strength, field):
    """Karma and Rappel's model, in which the interface has no kinetics."""
    return ac.AllenCahn(
        1,
        anisotropy=f"1 + {strength} * cos(4 * theta)",
        mobility="1 / anisotropy^2",
        potential=ac.Formula(TILTED, {"coupling": diffusivity / 0.6267}),
        bounds=(-1, 1),
        fields={"u": field},
    )


def capillary_length(diffusivity):
    return 0.8839 * 0.6267 / diffusivity


def tip(sim):
    """Where φ = 0 on the x axis, by a cubic through the nearest four vertices."""
    points = sim.phi.function_space.tabulate_dof_coordinates()
    on_axis = np.abs(points[:, 1:]).max(axis=1) < 1e-9
    parts = sim.comm.allgather((points[on_axis, 0], sim.phi.x.array[on_axis]))
    x, phi = map(np.concatenate, zip(*parts, strict=True))
    x, first = np.unique(x.round(9), return_index=True)
    last = np.flatnonzero(phi[first] > 0)[-1]
    near = slice(last - 1, last + 3)
    return np.polyval(np.polyfit(np.arctanh(phi[first][near]), x[near], 3), 0)


def tip_speed(sim, start, end, steps=None):
    sim.run(start, steps)
    first = tip(sim)
    sim.run(end, steps)
    return (tip(sim) - first) / (end - start)


def elliptic(dimension, radius=10.0, spacing=0.7):
    """With a² = n · A n, an ellipsoid loses volume as a ball does in the coordinates A^(−1/2) x."""
    stretches, end = (1.3, 0.9, 1.1)[:dimension], radius**2 / 4 / (dimension - 1)

    def volume(scales, anisotropy):
        sides = [(radius + 7) * scale for scale in scales]
        domain = ac.box([[0] * dimension, sides], [round(side / spacing) for side in sides])
        distance = " + ".join(f"({x} / {s})^2" for x, s in zip("xyz", scales, strict=False))
        initial = f"tanh(({radius} - sqrt({distance})) / sqrt(2))"
        sim = ac.Simulation(domain, ac.AllenCahn(1, anisotropy=anisotropy), initial)
        return sim.run(end).fraction

    square = " + ".join(f"({s} * n{x})^2" for x, s in zip("xyz", stretches, strict=False))
    return volume(stretches, f"sqrt({square})"), volume([1] * dimension, None)


def wulff(strength=0.05, radius=16.0, spacing=0.8):
    """At rest, a crystal is (1 + δ) / (1 − δ) times as long along its axes as between them."""
    side, turn = radius + 10, np.radians(20)
    domain = ac.box([[-side] * 2, [side] * 2], round(2 * side / spacing))
    anisotropy = f"1 + {strength} * cos(4 * (theta - {turn}))"
    sim = ac.Simulation(
        domain, ac.AllenCahn(1, anisotropy=anisotropy, conserve="volume"), seed(radius)
    )
    with tempfile.TemporaryDirectory() as folder:
        sim.run(20 * radius**2, observers=[ac.Results(folder)], steady=1e-6)
        outline = ac.load(folder).contour().points[:, :2]
    angles = turn + np.arange(4) * np.pi / 4
    extents = np.ptp(outline @ [np.cos(angles), np.sin(angles)], axis=0)
    return extents[::2].sum() / extents[1::2].sum(), (1 + strength) / (1 - strength)


def steady_tip(undercooling, diffusivity, theory, end, side, steps=None):
    """V d₀ / D of a thermal dendrite against the sharp-interface theory. Its cells reach 0.6."""
    heat = ac.Field(-undercooling, diffusivity, content="u - phi / 2")
    domain = ac.box([[0, 0], [side, side]], round(side / 38.4))
    sim = ac.Simulation(domain, crystal(diffusivity, 0.05, heat), seed(8), refine=ac.Refine())
    speed = tip_speed(sim, 0.85 * end, end, steps)
    return speed * capillary_length(diffusivity) / diffusivity, theory


def flat_front(undercooling=0.3):
    """In a closed box, a front stops once the solid fraction has grown by the undercooling."""
    heat = ac.Field(-undercooling, 4, content="u - phi / 2")
    sim = ac.Simulation(
        ac.box([[0, 0], [60, 2.5]], [120, 5]), crystal(4, 0.05, heat), "tanh(10 - x)"
    )
    before = (1 + sim.last.mean) / 2
    return (1 + sim.run(1e5, steady=1e-9).mean) / 2, before + undercooling


def alloy_speed(length, has_antitrapping=True):
    """V d₀ / D of a solutal dendrite with that capillary length, near t = 10,000 d₀² / D."""
    diffusivity = capillary_length(length)
    formula = partial(ac.Formula, define={"k": 0.15, "D": diffusivity})
    solute = ac.Field(
        -0.55,
        formula("D * (1 - phi) / 2"),
        content=formula("(1 + (1 - k) * u) * (1 + k - (1 - k) * phi) / (2 * (1 - k))"),
        antitrapping=formula("(1 + (1 - k) * u) / sqrt(8)") if has_antitrapping else 0,
    )
    cells = round(550 * length / 25.6)
    domain = ac.box([[0, 0], [25.6 * cells] * 2], cells)
    model = crystal(diffusivity, 0.02, solute)
    sim = ac.Simulation(domain, model, seed(22 * length), refine=ac.Refine())
    time = length**2 / diffusivity
    return tip_speed(sim, 8000 * time, 10000 * time) * length / diffusivity


def alloy(has_antitrapping):
    """The speed must not depend on the width of the interface, which is 1 in both runs."""
    return alloy_speed(0.277, has_antitrapping), alloy_speed(0.544, has_antitrapping)


LAWS = {
    "ellipse": partial(elliptic, 2),
    "ellipsoid": partial(elliptic, 3),
    "wulff": wulff,
    "flat": flat_front,
    "tip-0.55": partial(steady_tip, 0.55, 2, 0.01702, end=1500, side=384),
    "tip-0.45": partial(steady_tip, 0.45, 4, 0.00548, end=2000, side=768, steps=ac.Tolerance(0.03)),
    "alloy": partial(alloy, True),
    "alloy-trapped": partial(alloy, False),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or LAWS:
        found, expected = LAWS[name]()
        print(f"{name:14} {found:.6g} for {expected:.6g}: {found / expected - 1:+.3%}", flush=True)
