import dataclasses
import warnings

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import dsac_fem as ac
from dsac_fem.linalg import bounded
from dsac_fem.mesh.building import create_mesh
from support.reference import Reference, bounded_minimiser
from support.runs import assert_guarantees, recorded

pytestmark = pytest.mark.usefixtures("on_any_cells")

SHARP = "where(x + 0.3 * y > 0.1, 1, -1)"
MOBILITIES = ["1", "(1 - phi^2)^0.5", "1 - phi^2", "(1 - phi^2)^5", "(1 + phi) / 2"]


def test_the_bare_scheme_leaves_the_bounds_in_a_ball(domains):
    sim = ac.Simulation(
        domains["ball"], ac.AllenCahn(0.15), SHARP, scheme=ac.DsBE(safeguards=False)
    )
    with pytest.warns(ac.ResultWarning, match="left the bounds"):
        step = sim.step(1.0)
    assert step.overshoot == max(step.max - 1, -1 - step.min) > 1e-3


@pytest.mark.parametrize("active_set_rounds", [40, 0], ids=["active set", "fallback"])
@pytest.mark.parametrize("preconditioner", ["jacobi", "amg"])
def test_the_bounded_step_is_the_constrained_minimiser(
    domains, monkeypatch, active_set_rounds, preconditioner
):
    monkeypatch.setattr(bounded, "_ACTIVE_SET_ROUNDS", active_set_rounds)
    sim = ac.Simulation(
        domains["ball"], ac.AllenCahn(0.15), SHARP, solver=ac.Solver(preconditioner)
    )
    phi = sim.phi.x.array.copy()
    matrix, rhs = Reference(sim.phi.function_space, 0.15, lambda phi: 1).quadratic(phi, 1.0)
    expected = phi + bounded_minimiser(matrix, rhs, -1 - phi, 1 - phi)
    plain = phi + np.linalg.solve(matrix, rhs)

    step = sim.step(1.0)
    assert np.abs(sim.phi.x.array - expected).max() < 1e-7
    assert np.abs(plain.clip(-1, 1) - expected).max() > 1e-4  # so clipping would not pass
    assert np.abs(sim.phi.x.array).max() == 1
    assert step.overshoot == pytest.approx(np.abs(plain).max() - 1, abs=1e-7)
    assert step.constrained > 0


@pytest.mark.parametrize("shape", ["disk", "ball", "sphere"])
@pytest.mark.parametrize("mobility", MOBILITIES)
@pytest.mark.parametrize("s1", ["paper", "local"])
def test_guarantees_at_any_step(domains, shape, mobility, s1):
    model, scheme = ac.AllenCahn(0.15, mobility=mobility), ac.DsCN(s1=s1)
    for power in range(-3, 4):
        is_sharp = (power + MOBILITIES.index(mobility)) % 2
        initial = f"0.999 * {SHARP}" if is_sharp else ac.Random(-1, 1)
        sim = ac.Simulation(domains[shape], model, initial, scheme=scheme)
        assert_guarantees(recorded(sim, 6 * 10.0**power, 10.0**power))


def test_no_node_freezes_on_a_bound_where_the_mobility_vanishes(domains):
    model = ac.AllenCahn(0.3, mobility="(1 - phi^2)^0.5")
    records = recorded(ac.Simulation(domains["ball"], model, f"0.99 * {SHARP}"), 100, 5)
    assert any(record.constrained for record in records)
    assert all(record.min > -1 and record.max < 1 for record in records)


def test_the_energy_guard_redoes_a_step_that_would_raise_the_energy(domains):
    def run(**settings):
        sim = ac.Simulation(
            domains["disk"],
            ac.AllenCahn(0.15),
            ac.Random(-1, 1),
            scheme=ac.DsCN(space="paper", **settings),
        )
        return recorded(sim, 800, 40)

    assert np.diff([record.energy for record in run(safeguards=False)]).max() > 1e-4
    guarded = run()
    assert any(record.fallback for record in guarded)
    assert_guarantees(guarded)


def test_the_energy_guard_works_beside_a_fixed_value():
    model = ac.AllenCahn(0.15, boundaries={"xmin": ac.FixedValue(0)})
    sim = ac.Simulation(ac.box([[0, 0], [1, 1]], 16), model, ac.Random(-1, 1))
    records = [sim.last, *map(sim.step, [0.01, 40, 40, 1, 100, 100, 5, *[40] * 5])]
    assert any(record.fallback for record in records)
    assert_guarantees(records)


def test_a_step_that_raises_the_energy_even_with_dsbe_is_an_error():
    # The spike lies between the values at which F″ is sampled, where this step lands.
    smooth = ac.Simulation(ac.box([[0], [1]], 2), ac.AllenCahn(1), 0.5).step(1.0).mean
    spiked = f"(1 - phi^2)^2 / 4 + (abs(phi - {smooth!r}) < 1e-6)"
    sim = ac.Simulation(
        ac.box([[0], [1]], 2), ac.AllenCahn(1, potential=spiked), 0.5, scheme=ac.DsCN(space="paper")
    )
    with pytest.raises(ac.RunError, match=r"energy rose .* even with DsBE"):
        sim.step(1.0)
    assert (sim.t, *sim.phi.x.array) == (0, 0.5, 0.5, 0.5)


@pytest.mark.parametrize("preconditioner", ["jacobi", "amg"])
@pytest.mark.parametrize("epsilon", [0.01, 1])  # with a negative diagonal, and with a positive one
def test_an_indefinite_local_step_is_redone_with_the_papers_dsbe(preconditioner, epsilon):
    def step(s1):  # the source switches the energy guard off
        model, solver = ac.AllenCahn(epsilon, source=1e-3), ac.Solver(preconditioner)
        scheme = ac.DsBE(s1=s1)
        return ac.Simulation(ac.box([[0], [1]], 8), model, 0.1, scheme=scheme, solver=solver).step(
            5
        )

    assert step("local").fallback
    assert step("local").mean == pytest.approx(step("paper").mean, abs=1e-8)


def test_guarantees_with_too_small_an_s1(domains):
    sim = ac.Simulation(domains["disk"], ac.AllenCahn(0.15), ac.Random(-1, 1), scheme=ac.DsBE(s1=0))
    assert_guarantees(recorded(sim, 500, 50))


def test_a_source_that_pushes_out_of_the_bounds(domains):
    model, bounded = (ac.AllenCahn(0.15, source=0.5, bounds=given) for given in (None, (-1, 1)))
    with pytest.warns(ac.ResultWarning, match="the source pushes phi out"):
        held = ac.Simulation(domains["disk"], bounded, 0.9).run(10, 0.1)
    free = ac.Simulation(domains["disk"], model, 0.9, scheme=ac.DsCN(safeguards=False)).run(10, 0.1)
    assert held.max == 1
    assert free.max == pytest.approx(np.roots([1, 0, -1, -0.5]).real.max())


def test_a_source_moves_nodes_where_the_mobility_vanishes(domains):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*frozen.*")
        sim = ac.Simulation(domains["disk"], ac.AllenCahn(0.15, mobility=0, source="-t"), 1)
    sim.run(1, 0.1)
    assert sim.phi.x.array == pytest.approx(1 - 0.5 - 0.1**2 / 2)  # the first step is DsBE's


@settings(max_examples=50)
@given(
    seed=st.integers(0, 10**6),
    dimension=st.sampled_from([2, 3]),
    epsilon=st.floats(0.02, 0.5),
    powers=st.tuples(*[st.sampled_from([0, 0.5, 1, 3])] * 2),
    potential=st.sampled_from(
        [
            "(1 - phi^2)^2 / 4",
            "(1 - phi^2)^2 / 4 + 0.2 * phi",
            "5 * phi^2 * (1 - phi)^2 - 3",
            "phi^2 * (1 - phi^2)^2",
            "0.4 * ((1 + phi) * log(1 + phi) + (1 - phi) * log(1 - phi)) - 0.8 * phi^2",
        ]
    ),
    scheme=st.sampled_from([ac.DsBE(), ac.DsCN(), ac.DsBE(s1="local"), ac.DsCN(s1="local")]),
    space=st.sampled_from(["corrected", "paper"]),
    preconditioner=st.sampled_from(["auto", "amg"]),
    exponents=st.lists(st.floats(-3, 3), min_size=3, max_size=10),
)
def test_guarantees_on_random_meshes_models_and_steps(
    seed, dimension, epsilon, powers, potential, scheme, space, preconditioner, exponents
):
    scheme = dataclasses.replace(scheme, space=space)
    points = np.random.default_rng(seed).random((80, dimension))
    mesh = create_mesh(MPI.COMM_SELF, points, Delaunay(points).simplices)
    lower, upper = ac.AllenCahn(epsilon, potential=potential).bounds
    mobility = f"(phi - {lower!r})^{powers[0]} * ({upper!r} - phi)^{powers[1]}"
    model = ac.AllenCahn(epsilon, mobility=mobility, potential=potential)
    sim = ac.Simulation(
        mesh, model, ac.Random(lower, upper, seed), scheme=scheme, solver=ac.Solver(preconditioner)
    )
    records = [sim.last, *(sim.step(10**exponent) for exponent in exponents)]
    assert_guarantees(records, (lower, upper))
    assert (sim.phi.x.array.min(), sim.phi.x.array.max()) == (records[-1].min, records[-1].max)
