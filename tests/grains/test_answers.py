"""Grains against exact laws, a dense implementation, and short steps."""

import grain_laws
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

import dsac_fem as ac
from support.dense_grains import Dense, error, fractions, sizes
from support.marks import full

SLOW = "A ball on gmsh", "Zener", "von Neumann", "A junction, r = 0.05", "A junction on gmsh"
WITHIN = {"A junction": 0.04, "A flat": 0.03, "Recrystal": 0.03, "Zener": 0.04, "von": 0.025}


@pytest.mark.parametrize("name", [full(k) if k.startswith(SLOW) else k for k in grain_laws.LAWS])
def test_the_laws(name):
    measured, expected = grain_laws.LAWS[name]()
    within = next((share for start, share in WITHIN.items() if name.startswith(start)), 0.015)
    assert measured == pytest.approx(expected, rel=within)


@pytest.mark.full
@pytest.mark.parametrize("ratio", [1.5, 1.9])
def test_a_junctions_error_falls_with_the_cells(ratio):
    coarse, fine = (abs(np.divide(*grain_laws.triple_junction(ratio, k)) - 1) for k in (1, 2))
    assert fine < 0.7 * coarse


@pytest.mark.parametrize(("ratio", "wets"), [(1.7, False), (2.3, True), (30, True)])
def test_a_grain_wets_a_boundary_of_over_twice_its_energy(ratio, wets):
    """Without wetting, the junction would get no farther than π M σ t / 60 and a half circle."""
    model = ac.Grains(relative_energy=f"where(i == 2, {ratio}, 1)")
    sim = ac.Simulation(
        ac.box([[0, 0], [60, 70]], [60, 70]), model, "where(y > 62, 1, 2 + (x > 30))"
    )
    sim.run(350, ac.Tolerance(1e-2))
    rows = sim.tables()["boundaries"]
    assert (2 not in rows["grain_i"]) == wets


@pytest.mark.parametrize("energy", [0.02, 1, 7])
def test_a_flat_boundary_has_the_energy_that_is_asked_for(energy):
    model = ac.Grains(energy=3, relative_energy=f"{energy} + 0 * i")
    sim = ac.Simulation(ac.box([[0], [30]], 30), model, "1 + (x > 14.3)")
    sim.run(50 / energy)
    assert sim.energy == pytest.approx(3 * energy, rel=2e-3)


def test_what_has_no_mobility_stays_to_rounding():
    """A disk and a slab lie in the way of a boundary that a stored energy drives."""
    model = ac.Grains(
        relative_energy="where(j == 4, 0.25, 1)", relative_mobility="j < 3", stored_energy="i == 2"
    )
    initial = "where(y < 8, 4, where((x - 20)^2 + (y - 24)^2 < 25, 3, 1 + (x > 8)))"
    sim = ac.Simulation(ac.box([[0, 0], [40, 40]], 40), model, initial)
    before = fractions(sim)
    sim.run(40)
    assert sizes(sim)[1] < 30
    assert fractions(sim)[:, 2:] == pytest.approx(before[:, 2:], abs=1e-12)


@pytest.mark.parametrize("seed", [0, full(1), full(2)])
def test_families_of_slow_twins_leave_no_mixed_wake(seed):
    """Each parent has two twins, between which a boundary costs twenty times as much."""
    side, rng = 96, np.random.default_rng(seed)
    seeds, turns = rng.uniform(0, side, (5, 2)), rng.uniform(0, np.pi, 5)

    def initial(x):
        family = KDTree(seeds).query(x[:2].T)[1]
        place = (x[:2].T - seeds[family]) @ [1, 1j] * np.exp(1j * turns[family])
        across = abs((place * np.exp(1.23j)).real) < 7
        return 3 * family + np.where(abs(place.real) < 7, 1, 2 * (across & (place.real > 0)))

    ids, twin = np.arange(15), "(f_i == f_j) * (v_i == 0)"
    model = ac.Grains(
        relative_energy=f"where({twin}, 0.05, 1)",
        relative_mobility=f"where({twin}, 0.001, 1)",
        table={"grain": ids, "f": ids // 3, "v": ids % 3},
    )
    sim = ac.Simulation(ac.box([[0, 0], [side, side]], side), model, initial)
    before = sim.fields["grain"].x.array.copy()
    sim.run(300, ac.Tolerance(1e-2))
    at = tuple(np.rint(sim.phi.function_space.tabulate_dof_coordinates()[:, :2]).astype(int).T)
    owners, purity = np.zeros((2, side + 1, side + 1))
    owners[at], purity[at] = sim.fields["grain"].x.array, sim.phi.x.array
    is_inside = ndimage.maximum_filter(owners, 7) == ndimage.minimum_filter(owners, 7)
    swept = (sim.fields["grain"].x.array != before).sum()
    assert swept > 500
    assert (is_inside & (purity < 0.9)).sum() < 0.03 * swept
    parts = [np.bincount(ndimage.label(owners == k)[0].ravel())[1:] for k in ids]
    assert sum(own[own < 10].sum() for own in parts) < 0.03 * swept  # in specks


@pytest.mark.parametrize("are_alike", [True, False])
def test_the_steps_agree_with_the_dense_implementation(geo, are_alike):
    domain, count, width = ac.read_mesh(geo["disk"], size=0.11), 4, 0.45
    terms, tables, rate = {}, (2.0, 1.0, 0.0), lambda x, t: 0.5 + x[:, 0] ** 2 + 10 * t
    if not are_alike:
        own = np.random.default_rng(0).uniform(0, 1, count)
        terms = {
            "relative_energy": "0.7 + 0.25 * (own_i + own_j)",
            "relative_mobility": "where(i == 2, 6, 3 / j)",
            "stored_energy": "12 * own * x",
            "table": {"grain": np.arange(count) + 1, "own": own},
        }
        i, j = np.sort(np.indices((count, count)) + 1, axis=0)
        tables = 1.4 + 0.5 * np.add.outer(own, own), np.where(i == 2, 6, 3 / j), 12 * own
    model = ac.Grains(width, energy=2, mobility="0.5 + x^2 + 10 * t", **terms)
    sim = ac.Simulation(domain, model, ac.Voronoi(count, 2))
    dense, start = Dense(sim, width, *tables), fractions(sim)
    dense.stored *= dense.x[:, :1]
    assert sim.energy == pytest.approx(dense.energy(start), rel=1e-9)
    expected = dense.mass @ dense.run(start, 0.03, 200 if are_alike else 400, rate)
    sim.run(0.03)
    assert error(dense.mass @ start, expected) > 0.04
    assert error(dense.mass @ fractions(sim), expected) < 1e-3


def test_the_forces_are_the_slopes_of_the_energy_where_a_grain_wets():
    model = ac.Grains(4, relative_energy="where(i == 1, 0.05, 1)")
    sim = ac.Simulation(ac.box([[0, 0], [14, 14]], 14), model, ac.Voronoi(4, 3))
    sim.run(2)
    sigma = np.where(np.indices((4, 4)).min(axis=0) == 0, 0.05, 1)
    dense, start = Dense(sim, 4, sigma), fractions(sim)
    assert sim.energy == pytest.approx(dense.energy(start), rel=1e-9)
    sim.step(1e-6)
    expected = dense.run(start, 1e-6, 1) - start
    assert fractions(sim) - start == pytest.approx(expected, abs=1e-3 * abs(expected).max())


@pytest.mark.parametrize(("scheme", "order"), [(ac.DsCN(), 2), (ac.DsBE(), 1)])
def test_the_order_in_time(scheme, order):
    def run(tau):
        model = ac.Grains(
            6,
            stored_energy="0.1 * i * (1 + t / 9)",
            relative_energy="1 - i / 9",
            mobility="1 + t / 9",
        )
        sim = ac.Simulation(ac.box([[0], [40]], 40), model, "1 + (x > 9) + (x > 25)", scheme=scheme)
        sim.run(8, tau)
        return fractions(sim)

    coarse, middle, fine = map(run, (0.25, 0.125, 0.0625))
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


SWITCHES = pytest.mark.xfail(reason="four grains nearly meet, and part the other way at 1e-3")


@pytest.mark.full
@pytest.mark.parametrize("seed", [1, 2, pytest.param(3, marks=SWITCHES), 4, 5, 6])
def test_the_tolerance_is_the_error_while_half_of_the_grains_vanish(seed):
    domain = ac.box([[0, 0], [192, 192]], 192, periodic=["x", "y"])
    found = errors_over_tolerances(domain, ac.Grains(), ac.Voronoi(80, seed), 540, 0.25)
    print(found)
    assert max(found) < 5


def test_a_front_that_crosses_many_cells_in_a_step_is_not_held_back():
    model = ac.Grains(4, stored_energy="0.1 * i")
    sim = ac.Simulation(ac.box([[0], [100]], 1600), model, "1 + (x > 20)")
    assert grain_laws.rate(sim, 1, 20, 420) == pytest.approx(0.1, rel=5e-3)
    assert 0.1 * 400 / sim.last.step > 3 * 100 / 1600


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


@pytest.mark.parametrize(
    ("force", "way"),
    [("30 * (700 < t < 700.5)", 15), ("3 * exp(-(t - 400)^2)", 3 * np.sqrt(np.pi)), ("x < 33", 23)],
)
def test_a_stored_energy_in_place_and_time(force, way):
    model = ac.Grains(stored_energy=f"({force}) * (i == 2)")
    sim = ac.Simulation(ac.box([[0], [60]], 60), model, "1 + (x > 10)")
    sim.run(1000, steady=1e-9 if "t" in force else None)
    assert sim.summary()["guarantees"]["energy"] == ("t" not in force)
    # A front goes on until all of its profile has left the force behind.
    assert sizes(sim)[0] - 10 == pytest.approx(way, **{"rel": 0.02} if "t" in force else {"abs": 4})


@pytest.mark.full
def test_normal_growth_takes_as_long_as_with_sharp_boundaries():
    """Those were tracked from the same seeds."""
    domain, counts = ac.box([[0, 0], [512, 512]], 512, periodic=["x", "y"]), {}
    sim = ac.Simulation(domain, ac.Grains(), ac.Voronoi(600, 1))
    sim.run(550, observers=[lambda sim: counts.update({sim.t: sim.last.grains})])
    assert min(t for t in counts if counts[t] <= 300) == pytest.approx(525, rel=0.04)


@pytest.mark.full
def test_grains_in_3d_come_to_have_the_known_number_of_faces():
    domain = ac.box([[0] * 3, [128] * 3], 128, periodic=["x", "y", "z"])
    sim, faces = ac.Simulation(domain, ac.Grains(), ac.Voronoi(600, 1)), []
    for t in (150, 200, 250):
        sim.run(t, ac.Tolerance(1e-2))
        faces.append(sim.tables()["grains"]["neighbours"].mean())
    print(faces)
    assert np.mean(faces) == pytest.approx(13.8, abs=0.3)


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
