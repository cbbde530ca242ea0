"""Grains against exact laws, a dense implementation, and short steps."""

import grain_laws
import numpy as np
import pytest
from scipy.optimize import minimize

import dsac_fem as ac
from dsac_fem.models.grains import boundaries
from support.dense_grains import Dense, error, order_parameters, sizes

SQUARE = [[0, 0], [40, 40]]


@pytest.mark.parametrize("name", grain_laws.LAWS)
def test_the_laws(name):
    measured, expected = grain_laws.LAWS[name]()
    assert measured == pytest.approx(expected, rel=0.05 if "junction" in name else 0.04)


@pytest.mark.full
@pytest.mark.parametrize("name", [name for name in grain_laws.LAWS if "ball" not in name])
def test_the_errors_fall_with_the_width_and_the_cells(name):
    coarse, fine = (abs(np.divide(*grain_laws.LAWS[name](*s)) - 1) for s in ((1, 4), (2, 6)))
    assert fine < max(0.7 * coarse, 2e-3)  # at r = 1.4, the two errors cancel


@pytest.mark.full
def test_von_neumanns_law():
    slope, zero = grain_laws.von_neumann()
    assert slope == pytest.approx(np.pi / 3, rel=0.08)
    assert zero == pytest.approx(6, abs=0.1)


def flat_boundary_energy(gamma):
    """Over σ, by minimising over a profile with the width 1."""
    x, h = np.linspace(-12, 12, 481, retstep=True)

    def energy(flat):
        eta = flat.reshape(2, -1)
        squares, jumps = eta**2, np.diff(eta)
        density = (squares**2 / 4 - squares / 2).sum(axis=0) + gamma * squares.prod(axis=0) + 1 / 4
        slope = 6 * h * eta * (squares - 1 + 2 * gamma * squares[::-1])
        slope -= 0.75 / h * np.diff(jumps, prepend=0, append=0)
        return 0.375 / h * (jumps**2).sum() + 6 * h * density.sum(), slope.ravel()

    start = (1 + np.tanh(np.outer([2, -2], x))).ravel() / 2
    return minimize(energy, start, jac=True, method="L-BFGS-B", tol=1e-10).fun


def test_gamma_gives_the_energy_that_is_asked_for():
    wanted = np.array([0.25, 0.38, 0.55, 0.75, 1, 1.16, 1.3])
    found = [flat_boundary_energy(gamma) for gamma in boundaries.gamma_of(wanted)]
    assert found == pytest.approx(wanted, rel=4e-3)


def test_equal_boundaries_agree_with_the_dense_implementation():
    sim = ac.Simulation(ac.box(SQUARE, 40), ac.Grains(4), ac.Voronoi(9, 1))
    dense, eta = Dense(sim.phi.function_space, 4), order_parameters(sim)
    assert sim.energy == pytest.approx(dense.energy(eta), rel=1e-12)
    assert (eta == 0).mean() > 0.4
    expected = dense.sizes(dense.run(eta, 50, 1000))
    sim.run(50)
    assert error(dense.sizes(eta), expected) > 0.1
    assert error(dense.sizes(order_parameters(sim)), expected) < 2e-3


def test_all_terms_agree_with_the_dense_implementation_on_triangles_from_gmsh(geo):
    domain, count, width = ac.read_mesh(geo["disk"], size=0.05), 7, 0.2
    own = np.random.default_rng(0).uniform(0, 1, count)
    model = ac.Grains(
        width,
        energy=2,
        mobility="0.5 + x^2 + 10 * t",
        relative_energy="0.7 + 0.25 * (own_i + own_j)",
        relative_mobility="where(i == 2, 3, 1 / j)",
        stored_energy="4 * own",
        table={"grain": np.arange(count) + 1, "own": own},
    )
    sim = ac.Simulation(domain, model, ac.Voronoi(count, 2))
    i, j = np.sort(np.indices((count, count)) + 1, axis=0)
    energies = 0.7 + 0.25 * np.add.outer(own, own)
    terms = boundaries.gamma_of(energies), energies * np.where(i == 2, 3, 1 / j), 4 * own
    dense, eta = Dense(sim.phi.function_space, width, 2, *terms), order_parameters(sim)
    assert sim.energy == pytest.approx(dense.energy(eta), rel=1e-12)
    expected = dense.sizes(dense.run(eta, 0.04, 2000, lambda x, t: 0.5 + x[:, 0] ** 2 + 10 * t))
    sim.run(0.04)
    assert error(dense.sizes(eta), expected) > 0.1
    assert error(dense.sizes(order_parameters(sim)), expected) < 2e-3


@pytest.mark.parametrize(("scheme", "order"), [(ac.DsCN(), 2), (ac.DsBE(), 1), (ac.DsCN(s1=3), 2)])
def test_the_order_in_time(scheme, order):
    def run(tau):
        model = ac.Grains(
            6, stored_energy="0.1 * i", relative_energy="1 - i / 9", mobility="1 + t / 9"
        )
        sim = ac.Simulation(ac.box([[0], [40]], 40), model, "1 + (x > 9) + (x > 25)", scheme=scheme)
        sim.run(8, tau)
        return order_parameters(sim)

    coarse, middle, fine = map(run, (0.5, 0.25, 0.125))
    ratio = np.abs(coarse - middle).max() / np.abs(middle - fine).max()
    assert np.log2(ratio) == pytest.approx(order, abs=0.25)


def errors_over_tolerances(domain, model, initial, end, short, scheme=None):
    found = []
    for step in (short, ac.Tolerance(1e-2), ac.Tolerance(1e-3)):
        sim = ac.Simulation(domain, model, initial, scheme=None if step is short else scheme)
        sim.run(4 * short, short / 8 if step is short else step)
        sim.run(end, step)
        found.append(sizes(sim))
    return error(found[1], found[0]) / 1e-2, error(found[2], found[0]) / 1e-3


@pytest.mark.parametrize(("seed", "scheme"), [(1, ac.DsCN()), (2, ac.DsCN()), (3, ac.DsBE())])
def test_the_tolerance_is_the_error(seed, scheme):
    domain = ac.box([[0, 0], [56, 56]], 56, periodic=["x"])
    assert (
        max(errors_over_tolerances(domain, ac.Grains(), ac.Voronoi(12, seed), 80, 0.5, scheme)) < 5
    )


def test_the_tolerance_is_the_error_on_an_unstructured_mesh(geo):
    domain = ac.read_mesh(geo["disk"], size=0.04)
    assert max(errors_over_tolerances(domain, ac.Grains(), ac.Voronoi(9, 1), 0.1, 8e-4)) < 5


@pytest.mark.full
@pytest.mark.parametrize("seed", range(1, 7))
def test_the_tolerance_is_the_error_while_half_of_the_grains_vanish(seed):
    domain = ac.box([[0, 0], [192, 192]], 192, periodic=["x", "y"])
    found = errors_over_tolerances(domain, ac.Grains(), ac.Voronoi(80, seed), 540, 0.5)
    print(found)
    assert max(found) < 5


def test_a_front_that_crosses_many_cells_in_a_step_is_not_held_back():
    model = ac.Grains(4, stored_energy="0.1 * i")
    sim = ac.Simulation(ac.box([[0], [100]], 1600), model, "1 + (x > 20)")
    assert grain_laws.rate(sim, 1, 20, 420) == pytest.approx(0.1, rel=5e-3)
    assert 0.1 * 400 / sim.last.step > 3 * 100 / 1600  # the rings of a coarse mesh


def test_a_region_and_a_pulse_of_mobility():
    """The boundary moves at M / 10, and a hundred times as slowly on the right."""
    domain = ac.Domain(ac.box([[0], [100]], 400).mesh, regions={"right": lambda x: x[0] >= 50})
    pulse = "3 * (1000 < t < 1100)"
    regions = {"right": ac.Region(mobility=f"{pulse} / 100")}
    model = ac.Grains(2, mobility=pulse, stored_energy="0.1 * (i == 2)", regions=regions)
    sim = ac.Simulation(domain, model, "1 + (x > 10) + (x > 90)")
    sim.run(1e6, steady=1e-9)
    assert sim.summary()["steady"]
    assert 1100 <= sim.t < 1e5
    assert sizes(sim)[[0, 2]] - 10 == pytest.approx([30, 0.3], rel=0.02)


def test_a_grain_on_a_sphere_shrinks_by_the_curvature_of_its_outline(geo):
    """The cosine of the cap's half angle grows as exp(M σ t / R²)."""
    domain = ac.read_mesh(geo["sphere"], size=0.05)
    radius = domain.mesh.geometry.x[:, 2].max()
    sim = ac.Simulation(domain, ac.Grains(), f"1 + (z > 0.4 * {radius})")
    sim.run(0.5 * radius**2)
    cosine = 1 - sizes(sim)[1] / (2 * np.pi * radius**2)
    assert np.log(cosine / 0.4) == pytest.approx(0.5, rel=0.04)


def test_a_boundary_comes_to_rest_at_the_neck_of_a_part():
    box = ac.box([[-1, -1], [1, 1]], 40)
    x = box.mesh.geometry.x
    x[:, 1] *= 0.3 + 0.3 * x[:, 0] ** 2
    sim = ac.Simulation(box.mesh, ac.Grains(0.2), "1 + (x > 0.3)")
    sim.run(1e9, steady=1e-8)
    assert sim.summary()["steady"]
    assert sim.last.step < 400
    assert sizes(sim) == pytest.approx([0.8, 0.8], rel=2e-3)
    assert sim.energy == pytest.approx(0.6, rel=0.02)
