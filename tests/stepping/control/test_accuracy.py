"""Under a tolerance, the error against SciPy's integrator on the same mesh."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dsac_fem as ac
from support import runs
from support.reference import Reference, integrate

pytestmark = pytest.mark.usefixtures("on_any_cells")

R, THETA = "sqrt((x - 0.5)^2 + (y - 0.5)^2)", "atan2(y - 0.5, x - 0.5)"
FLOWER = f"0.9 * tanh(20 * (0.25 + 0.15 * cos(6 * {THETA}) - {R}))"
ONE, DEGENERATE = (lambda u: 1 + 0 * u), (lambda u: 1 - u**2)
QUARTIC = "(1 - phi^2)^2 / 4", lambda u: u**3 - u
UNIT_WELLS = "phi^2 * (1 - phi)^2", lambda u: 2 * u * (1 - u) * (1 - 2 * u)
NUCLEUS = (
    f"{UNIT_WELLS[0]} - sqrt(2) / 30 * phi^3 * (10 - 15 * phi + 6 * phi^2)",
    lambda u: UNIT_WELLS[1](u) - 2**0.5 * u**2 * (1 - u) ** 2,
)
OFF_CENTRE = (
    "phi^4 / 4 - 0.2 * phi^3 / 3 - phi^2 / 2 + 0.2 * phi",
    lambda u: (u * u - 1) * (u - 0.2),
)
DISKS = (
    "(2 - tanh((sqrt(x^2 + y^2) - 6) / 1.5) - tanh((sqrt((x - 15)^2 + (y - 9)^2) - 7) / 1.5)) / 2"
)


def flory_huggins(ratio):
    text = f"{ratio / 2} * ((1 + phi) * log(1 + phi) + (1 - phi) * log(1 - phi)) - phi^2 / 2"
    return text, lambda u: ratio * np.arctanh(u) - u


CASES = {  # side, cells, epsilon, mobility, potential, initial data, end
    "flower": (1, 32, 0.03, DEGENERATE, QUARTIC, FLOWER, 8),
    "front": (1, 40, 0.025, ONE, QUARTIC, f"tanh(28 * (0.3 + 0.05 * cos(4 * {THETA}) - {R}))", 40),
    "coarsening": (1, 32, 0.03, DEGENERATE, QUARTIC, ac.Random(-0.8, 0.8, 1), 20),
    "flory_huggins": (1, 20, 0.06, ONE, flory_huggins(0.2), "0.3 * sin(7 * x + 1) * cos(5 * y)", 3),
    "nucleus": (15, 30, 1, ONE, NUCLEUS, "(1 - tanh((sqrt(x^2 + y^2) - 5.15) / sqrt(2))) / 2", 100),
    "disks": (20, 32, 2**0.5, ONE, UNIT_WELLS, f"min(1, {DISKS})", 6),
    "off_centre_noise": (1, 24, 0.05, ONE, OFF_CENTRE, "0.2 + 1e-5 * cos(2 * pi * x)", 14),
}  # fmt: skip


def errors(name, tolerances, **settings):
    side, cells, epsilon, mobility, (potential, slope), initial, end = CASES[name]
    model, exact = ac.AllenCahn(epsilon, mobility=mobility, potential=potential), None
    if (potential, slope) != QUARTIC:  # the reference knows no other β
        settings.setdefault("scheme", ac.DsCN(space="paper"))
    for tolerance in tolerances:
        sim = ac.Simulation(ac.box([[0, 0], [side, side]], cells), model, initial, **settings)
        if exact is None:
            terms = epsilon, mobility, slope, sim.phi.x.array, end, sim.scheme.is_corrected
            exact = integrate(sim.phi.function_space, *terms)
        runs.assert_guarantees(runs.recorded(sim, end, ac.Tolerance(tolerance)), model.bounds)
        yield np.abs(sim.phi.x.array - exact).max() / (np.ptp(exact) / 2) / tolerance


@pytest.mark.parametrize("name", CASES)
def test_the_error_is_near_the_tolerance(name):
    found = list(errors(name, (1e-2, 1e-3, 1e-4)))
    assert 0.03 < min(found) <= max(found) < 5


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("flory_huggins", {"scheme": ac.DsCN(s1="paper")}),
        ("nucleus", {"scheme": ac.DsCN(s1="paper")}),
        ("flower", {"scheme": ac.DsCN(s2="paper")}),
        ("flower", {"scheme": ac.DsBE()}),
        ("nucleus", {"solver": ac.Solver("amg")}),
        ("nucleus", {"solver": ac.Solver(petsc={"pc_type": "icc"})}),
    ],
)
def test_the_error_is_seen_with_other_settings(name, settings):
    assert max(errors(name, [1e-2], **settings)) < 5


@pytest.mark.parametrize("mobility", [ONE, DEGENERATE])
@pytest.mark.parametrize(
    ("potential", "bounds"),
    [*((flory_huggins(ratio), None) for ratio in (0.3, 0.2, 0.1)), (QUARTIC, (-10, 10))],
)
def test_a_uniform_field_follows_its_ode(potential, bounds, mobility):
    given = (lambda u: np.maximum(0, mobility(u))) if bounds else mobility
    model = ac.AllenCahn(1, potential=potential[0], mobility=given, bounds=bounds)
    exact = solve_ivp(lambda t, u: -mobility(u) * potential[1](u), (0, 2), [0.1], rtol=1e-9).y[
        0, -1
    ]
    assert ac.Simulation(ac.box([[0], [1]], 2), model, 0.1).run(2).mean == pytest.approx(
        exact, abs=2e-3
    )


@pytest.mark.parametrize("scheme", [ac.DsBE, ac.DsCN])
def test_local_steps_are_those_of_the_slow_implementation(domains, scheme):
    model, taus = ac.AllenCahn(0.2, mobility=DEGENERATE), [0.1, 0.2, 0.15, 0.3, 0.2]
    sim = ac.Simulation(domains["disk"], model, "0.7 * sin(3 * x + y)", scheme=scheme(s1="local"))
    slow = Reference(sim.phi.function_space, 0.2, DEGENERATE, local=True)
    expected = slow.run(sim.phi.x.array.copy(), taus, scheme is ac.DsCN)
    sim.run(sum(taus), taus)
    assert np.abs(sim.phi.x.array - expected).max() < 1e-7


@pytest.mark.parametrize("s1", ["local", "paper"])
def test_walls_and_sources_follow_the_tolerance(domains, s1):
    def run(step, s1):
        walls = {"rim": ac.ContactAngle(40)}
        model = ac.AllenCahn(
            0.2, source="0.1 * (1 - y^2) * sin(t) * (abs(y) < 0.2)", boundaries=walls
        )
        scheme = ac.DsCN(s1=s1, space="corrected")
        sim = ac.Simulation(domains["disk"], model, "0.8 * tanh(4 * y)", scheme=scheme)
        sim.run(3, step)
        return sim.phi.x.array

    assert np.abs(run(None, s1) - run(0.01, "paper")).max() < 5e-3


@pytest.mark.parametrize(
    ("initial", "terms"),
    [
        (ac.Random(-0.8, 0.8), {}),
        (ac.Random(-0.8, 0.8), {"mobility": "1 - phi^2"}),
        (ac.Random(-0.8, 0.8), {"potential": flory_huggins(0.3)[0]}),
        ("tanh((x - 0.4) / 0.07)", {}),
        ("tanh((x - 0.4) / 0.07)", {"boundaries": {"ymin": ac.ContactAngle(60)}}),
        ("tanh((0.6 - sqrt(x^2 + y^2)) / 0.07)", {"conserve": "volume"}),
        (0, {}),
    ],
)
def test_a_run_to_the_end_of_time_is_short(initial, terms):
    sim = ac.Simulation(ac.box([[0, 0], [1, 1]], 16), ac.AllenCahn(0.06, **terms), initial)
    assert sim.run(1e12, wall_time=20).step < 1500


def test_solves_are_loose_under_a_tolerance_unless_the_user_says():
    def iterations(**petsc):
        model, solver = ac.AllenCahn(0.05), ac.Solver(petsc=petsc)
        sim = ac.Simulation(ac.box([[0, 0], [1, 1]], 32), model, CASES["front"][5], solver=solver)
        return sum(record.iterations for record in runs.recorded(sim, 8))

    assert iterations() < iterations(ksp_rtol=1e-8) / 3


def test_an_edit_at_every_step_costs_few_steps():
    def restore_the_mean(sim):
        sim.phi.x.array[:] = (sim.phi.x.array + mean - sim.last.mean).clip(-1, 1)

    steps = []
    for observers in ([], [restore_the_mean]):
        domain = ac.box([[0, 0], [1, 1]], 16)
        sim = ac.Simulation(domain, ac.AllenCahn(0.08), "0.1 + 0.5 * cos(6 * x) * cos(5 * y)")
        mean = sim.last.mean
        steps.append(sim.run(5, observers=observers).step)
    assert steps[1] < 1.5 * steps[0]
    assert sim.last.mean == pytest.approx(mean, abs=1e-3)


def test_a_field_that_is_replaced_is_as_accurate_as_a_new_one():
    used, new = (ac.Simulation(ac.box([[0], [1]], 4), ac.AllenCahn(1), v) for v in (0.5, 1e-4))
    used.run(20)
    used.phi.x.array[:] = 1e-4
    assert used.run(29).mean == pytest.approx(new.run(9).mean, abs=2e-3)


@pytest.mark.parametrize(
    ("potential", "scheme", "step", "lags"),
    [
        (flory_huggins(0.1), ac.DsCN(), 0.01, True),
        (flory_huggins(0.2), ac.DsCN(), 0.1, True),
        (QUARTIC, ac.DsBE(), 0.5, True),
        (QUARTIC, ac.DsCN(s2=200), 0.1, True),
        (flory_huggins(0.2), ac.DsCN(s1="local"), 0.1, False),
        (QUARTIC, ac.DsCN(), 0.1, False),
        (QUARTIC, ac.DsBE(), 0.02, False),
    ],
)
def test_fixed_steps_warn_if_they_lag(potential, scheme, step, lags):
    exact = solve_ivp(lambda t, u: -potential[1](u), (0, 2), [0.1], rtol=1e-9).y[0, -1]
    model = ac.AllenCahn(3, potential=potential[0])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        last = ac.Simulation(ac.box([[0], [1]], 2), model, 0.1, scheme=scheme).run(2, step)
    assert (abs(last.mean - exact) > 0.1) == lags
    assert ["tolerance" in str(w.message) for w in caught] == [True] * lags


def test_wells_far_from_zero_are_the_bounds():
    for lower, upper in ((998, 1002), (-5000.5, -5000)):
        model = ac.AllenCahn(0.1, potential=f"(phi - {lower})^2 * (phi - {upper})^2")
        assert model.bounds == (lower, upper)


@pytest.mark.parametrize(
    ("overrides", "stabiliser"),
    [
        ({}, "global"),
        ({"scheme.s1": "local"}, "local"),
        ({"time.tolerance": 0.01}, "local"),
        ({"time.tolerance": 0.01, "scheme.s1": "paper"}, "global"),
        ({"time.tolerance": 0.01, "scheme.s1": "1 + 1"}, "global"),
    ],
)
def test_the_summary_names_the_stabiliser(overrides, stabiliser):
    ac.run_case(runs.write_case(), output="out", overrides=overrides)
    assert (runs.summary("out")["stabiliser"], runs.summary("out")["s1"]) == (stabiliser, 2)


@pytest.mark.parametrize(("scheme", "theta"), [(ac.DsBE(s1=9.0), 1), (ac.DsCN(s1=9.0), 0.5)])
def test_the_lag_is_what_the_stabiliser_holds_back(scheme, theta):
    """For φ_t = −2 φ, the step without any stabiliser is known."""
    model = ac.AllenCahn(1, potential="phi^2", bounds=(-1, 1))
    sim = ac.Simulation(ac.box([[0], [1]], 2), model, 0.8, scheme=scheme)
    before, tau = sim.step(0.05).mean, 0.4
    trial = sim._stepper.attempt(tau, sim.t + tau, None)
    free = before * (1 - 2 * (1 - theta) * tau) / (1 + 2 * theta * tau)
    estimate = sim._stepper.estimate(tau, 0)
    assert estimate.lag == pytest.approx(abs(trial.mean - free), rel=1e-6)
    assert estimate.lag_share == pytest.approx(
        (1 + 2 * theta * tau) * abs((trial.mean - free) / (trial.mean - before)), rel=1e-6
    )
