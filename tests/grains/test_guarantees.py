"""Fractions that add up to 1, and an energy that never rises, on any mesh and at any step."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsac_fem as ac
from dsac_fem.models.grains import stepper
from support.dense_grains import Dense, fractions
from support.meshes import bad_mesh
from support.runs import assert_guarantees, recorded

pytestmark = pytest.mark.usefixtures("on_any_cells")
CASES = {
    "seed": st.integers(0, 10**6),
    "dimension": st.sampled_from([1, 2, 3]),
    "count": st.integers(2, 12),
    "width": st.sampled_from([0.1, 0.4, 1.5]),
    "terms": st.fixed_dictionaries(
        {},
        optional={
            "relative_energy": st.sampled_from([1.25, "2 * 10^(sin(i * j) - 1)"]),
            "relative_mobility": st.sampled_from(["10^(3 * sin(i + j))", "i != 1"]),
            "stored_energy": st.sampled_from(["0.05 * cos(5 * i)", "300 * sin(i + 4 * x)"]),
            "mobility": st.sampled_from(["max(0, x - 0.5)", "2 + sin(t)"]),
        },
    ),
    "scheme": st.sampled_from([ac.DsCN(), ac.DsBE(), ac.DsCN(space="paper")]),
    "powers": st.lists(st.floats(-4, 6), min_size=4, max_size=10),
}


def assert_a_case_keeps_them(seed, dimension, count, width, terms, scheme, powers):
    model, initial = ac.Grains(width, **terms), ac.Voronoi(count, seed)
    sim = ac.Simulation(bad_mesh(dimension, seed), model, initial, scheme=scheme)
    assert_guarantees([sim.last, *(sim.step(10**power) for power in powers)], (0, 1))
    found = fractions(sim)
    assert 0 <= found.min() <= found.max() == sim.last.max <= 1
    assert found.sum(axis=1) == pytest.approx(1, abs=1e-14)
    if dimension == 2 and not {"relative_energy", "stored_energy"} & {*terms}:
        assert sim.energy == pytest.approx(Dense(sim, width).energy(found), rel=1e-9, abs=1e-9)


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
    assert_a_case_keeps_them(320, 1, 2, 0.1, terms, ac.DsCN(), [0, -1.5, 0, 0])


def test_long_steps_are_redone_and_said_to_lag():
    sim = ac.Simulation(ac.box([[0, 0], [32, 32]], 32), ac.Grains(), ac.Voronoi(8))
    with pytest.warns(ac.ResultWarning, match="lags far behind|too long"):
        records = recorded(sim, 3e7, 1e6)
    assert any(record.fallback for record in records)
    assert_guarantees(records, (0, 1))
    assert records[-1].energy < 0.8 * records[0].energy


def test_a_step_that_would_raise_the_energy_is_shortened_until_it_does_not(monkeypatch):
    """Here every solve but a short one overshoots."""
    sim, solve = ac.Simulation(ac.box([[0], [30]], 30), ac.Grains(), "1 + (x > 14)"), stepper.solve

    def spoilt(layout, boundaries, task):
        return solve(layout, boundaries, task._replace(tau=-0.1 if task.tau > 0.1 else task.tau))

    monkeypatch.setattr(stepper, "solve", spoilt)
    before, step = sim.energy, sim.step(1)
    assert step.fallback
    assert step.energy < before


def test_a_node_has_room_for_any_number_of_grains():
    sim = ac.Simulation(ac.box([[0, 0], [7, 7]], 7), ac.Grains(12), ac.Voronoi(24))
    start = fractions(sim)
    assert (start > 0).sum(axis=1).max() == 24
    assert sim.energy == pytest.approx(Dense(sim, 12).energy(start), rel=1e-9)
    assert_guarantees(recorded(sim, 1, 0.5), (0, 1))
