"""Interfaces whose speed diffusion sets, and fields whose data jumps or changes."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf

import dsac_fem as ac
from support import processes, runs
from support.marks import full, full_except

SHARE = "phi^2 * (3 - 2 * phi)"


def pencil(mobility, cells=300, **options):
    """The pencil electrode, with the constants of Mai, Soghrati and Buchheit (2016)."""
    names = {"A": 5.35e7, "cl": 5100 / 1.43e5, "w": 3.326e7, "al": 4.81e-5, "h": SHARE}

    def formula(text):
        return ac.Formula(text, names)

    u = ac.Field(
        formula("-cl * max(0, 1 - x / 10e-6)"),
        8.5e-10,
        content=formula("u + cl + (1 - cl) * h"),
        boundaries={"xmin": ac.FixedValue(-names["cl"])},
    )
    potential = formula("w * phi^2 * (1 - phi)^2 - 2 * A * u * (1 - cl) * h")
    model = ac.AllenCahn(4.81e-5**0.5, mobility=mobility, potential=potential, fields={"u": u})
    initial = formula("(1 + tanh((x - 10e-6) * sqrt(w / 2 / al))) / 2")
    return ac.Simulation(ac.box([[0], [cells * 0.5e-6]], cells), model, initial, **options)


@pytest.mark.parametrize(("end", "cells"), [(2, 60), full(200, 300)])
def test_a_pencil_electrode_corrodes_in_steps_that_its_mobility_does_not_set(end, cells):
    slow, fast = (pencil(mobility, cells).run(end, ac.Tolerance(0.03)) for mobility in (2, 2000))
    depths = [cells / 2 * (1 - last.fraction) for last in (slow, fast)]
    law = (10**2 + 2 * 850 * end * 5100 / (1.43e5 - 5100)) ** 0.5  # in µm
    assert depths == pytest.approx([law] * 2, rel=0.015)
    assert slow.step < 1000
    assert fast.step < 2 * slow.step


@pytest.mark.parametrize("mobility", full_except([100, 1e3, 1e4, 1e5], 1e3))
def test_a_middling_mobility_takes_long_steps_too(mobility):
    u = ac.Field(-0.3, 1, content="u - phi / 2 + 1e-9 * t")
    potential = "(1 - phi^2)^2 / 4 + 2 * u * (phi - 2 * phi^3 / 3 + phi^5 / 5)"
    model = ac.AllenCahn(1, mobility=mobility, potential=potential, fields={"u": u})
    sim = ac.Simulation(ac.box([[0], [40]], 100), model, "tanh((8 - x) / sqrt(2))")
    assert sim.run(5).step < 300


def melting(mobility=1e8, **terms):
    """A wall at u = 0.5 melts a solid at its melting point. The latent heat is 1."""
    walls = terms.pop("walls", {"xmin": ac.FixedValue(0.5)})
    field = {"content": "u - phi / 2", "boundaries": walls} | terms.pop("field", {})
    options = {key: terms.pop(key) for key in ("scheme", "refine") if key in terms}
    model = ac.AllenCahn(
        0.005,
        mobility=mobility,
        driving_force="-2 * u",
        fields={"u": ac.Field("0.5 * max(0, 1 - x / 0.1)", 1, **field)},
        **terms,
    )
    domain = ac.box([[0], [1]], 8 if "refine" in options else 300)
    return ac.Simulation(domain, model, "tanh((x - 0.1) / 0.007)", **options)


WITH = {
    "nothing": {},
    "DsBE": {"scheme": ac.DsBE()},
    "refine": {"refine": ac.Refine()},
    "anisotropy": {"anisotropy": "1 + 0.05 * nx^2"},
}


@pytest.mark.full
@pytest.mark.parametrize("other", WITH)
def test_a_front_melts_by_the_law_of_stefan(other):
    factor = brentq(lambda k: k * np.exp(k * k) * erf(k) * np.pi**0.5 - 0.5, 0.1, 2)
    slow, fast = (melting(M, **WITH[other]).run(0.25, ac.Tolerance(0.03)) for M in (1e8, 1e11))
    molten = (0.1**2 + 4 * factor**2 * 0.25) ** 0.5
    assert [1 - slow.fraction, 1 - fast.fraction] == pytest.approx([molten] * 2, rel=0.01)
    assert fast.step < 1.5 * slow.step


def test_stiff_steps_keep_the_content_and_resume():
    def run(end, folder):
        sim = melting(walls={"xmin": ac.Flux(5)})
        return sim.run(
            end, ac.Tolerance(0.1), observers=[ac.Results(folder, every=0.005, resume=True)]
        )

    run(0.01, "unbroken"), run(0.005, "out"), run(0.01, "out")
    runs.assert_same_run("out", "unbroken")
    history = runs.history("out")
    assert history["content_u"] - history["content_u"][0] == pytest.approx(5 * history["t"], 1e-9)
    assert history["tau"].max() * 1e8 > 1000


@pytest.mark.full
def test_on_two_ranks():
    code = """
        import dsac_fem as ac
        from dendrites.test_stiff import pencil
        last = pencil(200).run(200, ac.Tolerance(0.03))
        assert abs(150 * (1 - last.fraction) - 112) < 1 and last.step < 1200, last
    """
    processes.script(code, ranks=2)


@pytest.mark.parametrize(
    "content", full_except(["variational", "mu + h + (1 - h) * ca"], "variational")
)
def test_a_precipitate_grows_to_the_lever_rule_as_its_solvus_falls(content):
    def formula(text):
        return ac.Formula(text, {"h": SHARE, "ca": "0.3 - 0.2 * min(t / 100, 1)"})

    mu = ac.Field(0, 5, content=content if content == "variational" else formula(content))
    potential = formula("phi^2 * (1 - phi)^2 - mu^2 / 2 - mu * (h + (1 - h) * ca)")
    model = ac.AllenCahn(1, potential=potential, fields={"mu": mu})
    sim = ac.Simulation(ac.box([[0], [50]], 150), model, "(1 + tanh((10 - x) / sqrt(2))) / 2")
    lever = (0.2 + 0.8 * 0.3 - 0.1) / 0.9
    assert sim.run(3000, ac.Tolerance(0.01)).fraction == pytest.approx(lever, abs=0.002)


@pytest.mark.parametrize(
    ("dimension", "given"), [(1, "formula"), (2, "on cells"), full(3, "formula")]
)
def test_an_insulating_layer_keeps_its_resistance(dimension, given):
    import dolfinx

    domain = ac.box([[0] * dimension, [16] + [1] * (dimension - 1)], [16] + [1] * (dimension - 1))
    conductivity = "where(7 < x < 9, 0.001, 1)"
    if given == "on cells":
        conductivity = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("DG", 0)))
        conductivity.interpolate(lambda x: np.where(abs(x[0] - 8) < 1, 0.001, 1))
    u = ac.Field(0, conductivity, boundaries={"xmin": ac.FixedValue(1), "xmax": ac.FixedValue(0)})
    sim = ac.Simulation(domain, ac.AllenCahn(2, fields={"u": u}), 1)
    sim.run(1e6)
    beside = sim.fields["u"].x.array[np.abs(runs.coordinates(sim)[:, 0] - 1) < 0.1]
    assert 1 - beside == pytest.approx(1 / (14 + 2 / 0.001), rel=1e-3)
