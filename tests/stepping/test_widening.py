"""Default bounds give way to the equation. Given ones hold."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dsac_fem as ac
from support import processes, runs
from support.marks import full_except

LINE, FRONT = ac.box([[0], [1]], 100), "tanh((0.5 - x) / 0.056)"
MOVING = "phi^4 / 4 - (1 + t / 10) * phi^2 / 2"
RISING = {"u": ac.Field(0, 1, source=0.1)}
LOGARITHMS = "0.4 * ((1 + phi) * log(1 + phi) + (1 - phi) * log(1 - phi)) - phi^2 / 2"
CAUSES = {  # the terms, and φ_t far from an interface
    "wells": ({"potential": MOVING}, lambda t, p: (1 + t / 10) * p - p**3),
    "source": ({"source": 0.5}, lambda t, p: p - p**3 + 0.5),
    "coupling": (
        {"potential": "(1 - phi^2)^2 / 4 - u * phi", "fields": RISING},
        lambda t, p: p - p**3 + 0.1 * t,
    ),
    "logarithms": (
        {"potential": LOGARITHMS, "source": 0.5},
        lambda t, p: p - 0.8 * np.arctanh(p) + 0.5,
    ),
    "a tilt from the start": (
        {"potential": "(1 - phi^2)^2 / 4 - 0.5 * cos(t / 100) * phi"},
        lambda t, p: p - p**3 + 0.5 * np.cos(t / 100),
    ),
    "a quench": (
        {"potential": f"({LOGARITHMS} + phi^2 / 2) * (1 + (t < 1)) - phi^2 / 2"},
        lambda t, p: p - 0.8 * (1 + (t < 1)) * np.arctanh(p),
    ),
    "a wall": (
        {"potential": MOVING, "boundaries": {"xmax": ac.FixedValue(-1)}},
        lambda t, p: (1 + t / 10) * p - p**3,
    ),
}


@pytest.mark.parametrize("way", full_except(["default", "fixed", "refined"], "default"))
@pytest.mark.parametrize("cause", CAUSES)
def test_phi_follows_the_equation_past_its_first_wells(cause, way):
    terms, rate = CAUSES[cause]
    domain, refine = (ac.box([[0], [1]], 8), ac.Refine(3)) if way == "refined" else (LINE, None)
    sim = ac.Simulation(domain, ac.AllenCahn(0.04, **terms), f"0.7 * {FRONT}", refine=refine)
    exact = solve_ivp(rate, (0, 30), [0.7], "Radau", rtol=1e-8).y[0, -1]
    assert sim.run(30, 0.05 if way == "fixed" else None).max == pytest.approx(exact, rel=2e-3)


def test_a_kept_mass_shifts_both_phases_by_the_curvature():
    model = ac.AllenCahn(0.04, conserve="mass")
    sim = ac.Simulation(
        ac.box([[0, 0], [0.6, 0.6]], 24), model, "tanh((0.4 - sqrt(x^2 + y^2)) / 0.056)"
    )
    last = sim.run(100)
    radius = (last.fraction * 0.36 * 4 / np.pi) ** 0.5
    assert last.max - 1 == pytest.approx(0.04 * 8**0.5 / 3 / (4 * radius), rel=0.1)


def test_given_bounds_hold_and_say_so():
    sim = ac.Simulation(LINE, ac.AllenCahn(0.04, potential=MOVING, bounds=(-1, 1)), FRONT)
    with pytest.warns(ac.ResultWarning, match="bounds"):
        assert sim.run(10).max == 1


def test_a_mobility_that_would_turn_negative_ends_the_run():
    sim = ac.Simulation(LINE, ac.AllenCahn(0.04, mobility="1 - phi^2", source=0.1), FRONT)
    with pytest.raises(ac.RunError, match=r"out of \[-1, 1\].* max\(0, ...\)"):
        sim.run(5)


def test_a_resumed_run_has_the_bounds_of_the_unbroken_one():
    given = {"model.mobility": 1, "model.potential": MOVING, "initial.random": [0.9, 1]}
    ac.run_case(runs.write_case(), output="unbroken", overrides=given)
    ac.run_case("case.toml", output="out", overrides=given | {"time.end": 1})
    ac.run_case("case.toml", output="out", overrides=given, resume=True)
    runs.assert_same_run("out", "unbroken")
    assert runs.history("out")["max"][10] > 1.02


def test_on_two_ranks_of_which_one_is_pushed():
    code = """
        import dsac_fem as ac
        model = ac.AllenCahn(0.02, source="6 * (x < 0.4)")
        assert abs(ac.Simulation(ac.box([[0], [1]], 100), model, 1).run(20).max - 2) < 1e-4
    """
    processes.script(code, ranks=2)
