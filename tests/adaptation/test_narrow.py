"""The adaptive mesh misses nothing that a formula shows, or that a field's data does."""

import math

import pytest

import dsac_fem as ac
from support import narrow, processes
from support.marks import full_except


@pytest.mark.parametrize("kind", full_except(narrow.KINDS, "nucleus", "conductivity"))
def test_a_random_feature_acts_as_on_the_uniform_mesh(kind):
    difference, share = narrow.compared(kind, 0)
    assert difference < 0.02
    assert share < 0.7 or kind == "window in the field"  # its source may amplify any variation


@pytest.mark.full
@pytest.mark.parametrize(("dimension", "seeds", "most"), [(1, range(1, 9), 0.02), (2, [1], 0.05)])
@pytest.mark.parametrize("kind", narrow.KINDS)
def test_many_random_features(kind, dimension, seeds, most):
    assert max(narrow.compared(kind, seed, dimension)[0] for seed in seeds) < most


@pytest.mark.full
def test_on_three_ranks():
    code = """
        from support import narrow
        for kind in "nucleus", "field's source", "field's flux":
            assert narrow.compared(kind, 9)[0] < 0.02
    """
    processes.script(code, ranks=3)


def test_a_nucleus_between_the_points_of_any_lattice_is_found():
    nucleus = "where((x - 0.515)^2 + (y - 0.515)^2 < 0.02^2, 1, -1)"
    model = ac.AllenCahn(0.01, driving_force=0.65)
    sim = ac.Simulation(ac.box([[0, 0], [1, 1]], 8), model, nucleus, refine=ac.Refine())
    assert (sim.last.mean + 1) / 2 == pytest.approx(math.pi * 0.02**2, rel=0.1)


def test_a_faint_bump_in_a_phase_that_later_turns_unstable_is_kept():
    model = ac.AllenCahn(0.01, driving_force="2 * (t > 0.5)")
    initial = "-tanh((x - 0.1) / 0.014) * (1 - 0.004 * exp(-((x - 0.7) / 0.03)^2))"
    found, expected = (
        ac.Simulation(ac.box([[0], [1]], cells), model, initial, refine=refine).run(15, 0.1)
        for cells, refine in [(8, ac.Refine()), (256, None)]
    )
    assert found.fraction == pytest.approx(expected.fraction, rel=0.01)
    assert expected.fraction > 0.4


WALLS = {  # the data, what is measured, and its value for a half space after a time of 20
    "cooled": (ac.Flux(-0.03), "wall", 2 * math.sqrt(20 / math.pi) * (1 / 102.4 - 0.03)),
    "ramped": (ac.FixedValue("-0.005 * t"), "loss", -0.005 * 4 / 3 * 20**1.5 / math.sqrt(math.pi)),
}


@pytest.mark.parametrize("wall", WALLS)
def test_a_wall_acts_on_a_field_that_starts_as_a_slope(wall):
    condition, measure, exact = WALLS[wall]
    u = ac.Field("x / 102.4", 1, boundaries={"xmin": condition, "xmax": ac.FixedValue(1)})
    model = ac.AllenCahn(1, fields={"u": u})
    sim = ac.Simulation(ac.box([[0], [102.4]], 4), model, 1, refine=ac.Refine(5))
    loss = 102.4 * (sim.run(20).content_u - 0.5)
    found = loss if measure == "loss" else sim.fields["u"].x.array.min()
    assert found == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    ("model", "initial"),
    [(ac.AllenCahn(1), ac.Nuclei(10**9, radius=1)), (ac.Grains(), ac.Voronoi(10**9))],
)
def test_an_absurd_count_is_refused_before_any_mesh_is_refined(model, initial):
    with pytest.raises(ac.InputError, match=r"count|voronoi"):
        ac.Simulation(ac.box([[0, 0], [40, 40]], 40), model, initial, refine=ac.Refine(10))
