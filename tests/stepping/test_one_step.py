"""Single steps whose answers can be worked out by hand."""

import dolfinx
import numpy as np
import pytest

import dsac_fem as ac
from support import runs

pytestmark = pytest.mark.usefixtures("on_any_cells")


def interval(model, initial, cells=10, **options):
    sim = ac.Simulation(ac.box([[0], [1]], cells), model, initial, **options)
    return sim, np.argsort(runs.coordinates(sim)[:, 0])


def test_a_node_stops_short_of_a_bound_where_it_would_freeze():
    sim, _ = interval(ac.AllenCahn(0.1, mobility="1 - phi^2"), 0.5, scheme=ac.DsBE(s1=0))
    step = sim.step(10)
    assert (step.min, step.max) == pytest.approx((0.95, 0.95))
    assert step.overshoot == pytest.approx(0.5 + 10 * 0.75 * 0.375 - 1)


def test_a_fixed_value_is_exact_after_a_bounded_step():
    model = ac.AllenCahn(
        0.05, source=5, bounds=(-1, 1), boundaries={"xmin": ac.FixedValue("0.9 * sin(7 * t)")}
    )
    sim, order = interval(model, 0.9)
    for _ in range(20):
        assert sim.step(0.25).constrained
        assert sim.phi.x.array[order[0]] == 0.9 * np.sin(7 * sim.t)


def test_a_moving_fixed_value_may_raise_the_energy():
    sim, _ = interval(ac.AllenCahn(0.2, boundaries={"xmin": ac.FixedValue("1 - t")}), 1)
    steps = [sim.step(0.25) for _ in range(4)]
    assert np.diff([step.energy for step in steps]).min() > 0
    assert not any(step.fallback for step in steps)


def test_the_multiplier_balances_the_nodes_that_no_bound_holds():
    model = ac.AllenCahn(0.05, conserve="mass", bounds=(-1, 1))
    sim, order = interval(model, "where(x < 0.55, 0.99, -0.5)", scheme=ac.DsBE(space="paper"))
    old, step = sim.phi.x.array[order], sim.step(1)
    new = sim.phi.x.array[order]
    bend = np.diff(np.pad(new, 1, "reflect"), 2) * 10**2
    balance = (1 + 2) * (new - old) - 0.05**2 * bend + old**3 - old
    assert step.constrained > 2
    assert balance[new < 1] == pytest.approx(step.multiplier, abs=1e-6)


def test_the_stabiliser_covers_the_driving_force():
    """F″ − f h″ is largest at φ = 1, where F″ = 2 and h″ = −3/2."""
    sim, _ = interval(ac.AllenCahn(0.1, driving_force=4), 0)
    assert sim.summary()["s1"] == pytest.approx(2 + 4 * 1.5)


def test_the_iterations_add_up():
    sim, _ = interval(ac.AllenCahn(0.1), "0.5 * cos(5 * x)")
    total = sum(sim.step(0.5).iterations for _ in range(4))
    assert sim.summary()["iterations"] == total > 4


def test_what_a_bound_holds_is_at_rest():
    sim, _ = interval(ac.AllenCahn(0.1, source=0.5, bounds=(-1, 1)), 0.8)
    assert sim.run(100, 0.1, steady=1e-9).t < 1
    assert sim.last.min == 1


def test_after_an_edit_a_run_starts_afresh():
    (edited, _), (fresh, _) = (interval(ac.AllenCahn(0.1), start) for start in ("x / 2", "0.3 - x"))
    edited.run(1, 0.5)
    edited.phi.x.array[:] = fresh.phi.x.array
    edited.step(0.5), fresh.step(0.5)
    assert edited.phi.x.array == pytest.approx(fresh.phi.x.array, abs=1e-8)


def test_a_force_that_the_user_changes_is_in_the_energy_before_the_step():
    domain = ac.box([[0], [1]], 10)
    force = dolfinx.fem.Constant(domain.mesh, 0.0)
    sim = ac.Simulation(domain, ac.AllenCahn(0.1, driving_force=force), 1)
    force.value = -0.1
    step = sim.step(0.1)
    assert (step.energy, step.fallback) == (pytest.approx(0.1), False)


def test_fixed_values_are_exact_after_every_remesh():
    model = ac.AllenCahn(0.03, driving_force=1, boundaries={"ymin": ac.FixedValue("-1 + x^2 / 99")})
    front, refine = "tanh((0.1 - x) / 0.04)", ac.Refine(3)
    sim = ac.Simulation(ac.box([[0, 0], [1, 0.25]], [8, 2]), model, front, refine=refine)
    for _ in range(40):
        sim.step(0.5)
        x, y, _ = runs.coordinates(sim).T
        assert sim.phi.x.array[y < 1e-9] == pytest.approx(-1 + x[y < 1e-9] ** 2 / 99, abs=1e-14)
    assert sim.summary()["remeshes"]


def test_a_source_that_has_changed_only_after_the_start_is_noticed():
    (first, _), (second, _) = (interval(ac.AllenCahn(0.1, source=f"t / {k}"), 0) for k in (8, 9))
    first.step(0.5)
    first.save("state.h5")
    with pytest.raises(ac.InputError, match="the model has changed, in source"):
        second.restore("state.h5")


def test_an_edit_sets_the_amount_that_is_conserved():
    sim, _ = interval(ac.AllenCahn(0.1, conserve="mass"), "x / 2")
    sim.step(0.1)
    sim.phi.x.array[:] -= 0.5
    assert sim.step(0.1).mean == pytest.approx(-0.25, abs=1e-13)
