"""0 ≤ η ≤ 1 and an energy that never rises, on any mesh and at any step."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import dsac_fem as ac
from dsac_fem.models.grains import stepper, supports
from support.dense_grains import Dense, order_parameters, sizes
from support.meshes import bad_mesh
from support.runs import assert_guarantees, recorded

CASES = {
    "seed": st.integers(0, 10**6),
    "dimension": st.sampled_from([1, 2, 3]),
    "count": st.integers(2, 12),
    "width": st.sampled_from([0.1, 0.4, 1.5]),
    "terms": st.fixed_dictionaries(
        {},
        optional={
            "relative_energy": st.sampled_from([1.25, "0.9 + 0.4 * sin(i * j)"]),
            "relative_mobility": st.sampled_from(["10^(3 * sin(i + j))", "i != 1"]),
            "stored_energy": st.just("0.05 * cos(5 * i)"),
            "mobility": st.sampled_from(["max(0, x - 0.5)", "2 + sin(t)"]),
        },
    ),
    "scheme": st.sampled_from([ac.DsCN(), ac.DsBE(), ac.DsCN(s1=0), ac.DsBE(s1="paper")]),
    "powers": st.lists(st.floats(-4, 6), min_size=4, max_size=10),
}


def assert_a_case_keeps_them(seed, dimension, count, width, terms, scheme, powers):
    model, initial = ac.Grains(width, **terms), ac.Voronoi(count, seed)
    sim = ac.Simulation(bad_mesh(dimension, seed), model, initial, scheme=scheme)
    assert_guarantees([sim.last, *(sim.step(10**power) for power in powers)], (0, 1))
    eta = order_parameters(sim)
    assert 0 <= eta.min() <= eta.max() == sim.last.max
    if dimension == 2 and not {"relative_energy", "stored_energy"} & {*terms}:
        expected = Dense(sim.phi.function_space, width).energy(eta)
        assert sim.energy == pytest.approx(expected, rel=1e-9, abs=1e-9)


@settings(max_examples=25)
@given(**CASES)
def test_on_bad_meshes_with_any_steps(**case):
    assert_a_case_keeps_them(**case)


@pytest.mark.full
@settings(max_examples=1500)
@given(**CASES)
def test_on_many_bad_meshes(**case):
    assert_a_case_keeps_them(**case)


def test_a_sliver_excuses_no_rise_beyond_rounding():
    terms = {"relative_energy": 1.25, "mobility": "max(0, x - 0.5)", "relative_mobility": "i != 1"}
    assert_a_case_keeps_them(320, 1, 2, 0.1, terms, ac.DsCN(s1=0), [0, -1.5, 0, 0])


def test_long_steps_are_redone_and_said_to_lag():
    sim = ac.Simulation(ac.box([[0, 0], [32, 32]], 32), ac.Grains(), ac.Voronoi(8))
    with pytest.warns(ac.ResultWarning, match="lags far behind"):
        records = recorded(sim, 3e7, 1e6)
    assert any(record.fallback for record in records)
    assert_guarantees(records, (0, 1))
    assert records[-1].energy < 0.8 * records[0].energy


def test_what_the_bounds_hold_is_in_the_record(domains):
    sim = ac.Simulation(domains["ball"], ac.Grains(0.3), ac.Voronoi(5))
    step = sim.step(0.02)
    assert step.overshoot > 1e-3
    assert step.constrained > 10
    assert (step.min, step.max) == (0, 1)


def test_the_safe_step_is_the_minimum_within_the_bounds():
    width, tau = 0.4, 1.0
    sim = ac.Simulation(bad_mesh(2, 22), ac.Grains(width), "1 + (x > 1.5)")
    dense, before = Dense(sim.phi.function_space, width), order_parameters(sim)
    stored, rate = sim._work.state.fields["eta"], 4 / (3 * width)
    sim._stepper._safe_step(tau, tau)
    forces = dense.mass[:, None] * (before - dense.run(before, 1 / rate, 1))
    matrix = dense.kappa * dense.stiffness + np.diag(dense.mass * (1 / (rate * tau) + 2 * dense.m))
    for grain in (0, 1):
        nodes = stored.pairs().row_numbers()[stored.grains == grain]
        root, eta = np.linalg.cholesky(matrix[np.ix_(nodes, nodes)]), before[nodes, grain]
        target = -np.linalg.solve(root, forces[nodes, grain])
        best = lsq_linear(root.T, target, (-eta, 1 - eta), "bvls").x
        assert stored.trial[stored.grains == grain] == pytest.approx(eta + best, abs=1e-4)
    assert np.abs((eta + np.linalg.solve(root.T, target)).clip(0, 1) - eta - best).max() > 1e-3


def test_cutting_the_tails_never_raises_the_energy(monkeypatch):
    """At every step, these tails cost more than the step gains."""
    sim = ac.Simulation(ac.box([[0], [60]], 60), ac.Grains(4), "1 + (x > 30)")
    monkeypatch.setattr(supports, "CUT", 0.9)
    monkeypatch.setattr(stepper, "CUT", 0)
    assert_guarantees(recorded(sim, 1, 0.1), (0, 1))


def test_the_supports_follow_a_wide_profile():
    model = ac.Grains(4, relative_energy=0.25, stored_energy="4e-3 * i")
    sim = ac.Simulation(ac.box([[0], [400]], 400), model, "1 + (x > 100)")
    records = recorded(sim, 5e3, 5)
    assert_guarantees(records, (0, 1))
    assert sizes(sim)[0] == pytest.approx(100 + 20, abs=0.5)
    assert (order_parameters(sim) > 0).sum() < 400 + 130
