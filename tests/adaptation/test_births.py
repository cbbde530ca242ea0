"""A phase that is born far from any interface is born on the adaptive mesh too."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dsac_fem as ac
from support import births, processes

KINDS, STEPS = list(births.KINDS), list(births.STEPS)


def drawn(number):
    """Each kind in turn, alone or with another."""
    rng, first = np.random.default_rng([number, 7]), KINDS[number % len(KINDS)]
    others = [kind for kind in KINDS if births.can_pair([first, kind])]
    second = rng.choice(others) if number // len(KINDS) % 2 else first
    return sorted({first, str(second)}), str(rng.choice(STEPS))


@pytest.mark.parametrize(("number", "kind"), list(enumerate(KINDS)))
def test_from_each_kind_of_data(number, kind):
    difference, share = births.compared([kind], number, steps=STEPS[1 + number % 3])
    assert difference < 0.01
    assert share < 0.5


@settings(max_examples=2)
@given(
    kinds=st.lists(st.sampled_from(KINDS), min_size=2, max_size=2, unique=True).filter(
        births.can_pair
    ),
    number=st.integers(0, 10**6),
    steps=st.sampled_from(STEPS[1:]),
)
@example(kinds=["potential", "seed"], number=17, steps="own loop")  # its wells vary in space
@example(kinds=["fixed_value", "function"], number=1, steps="default")
def test_from_pairs(kinds, number, steps):
    assert births.compared(kinds, number, steps=steps)[0] < 0.01


def test_on_two_ranks():
    code = """
        from support import births
        kinds = ["fixed_value", "function", "wall"]
        assert births.compared(kinds, 0, steps="own loop")[0] < 0.01
    """
    processes.script(code, ranks=2)


@pytest.mark.full
@pytest.mark.parametrize(("dimension", "count"), [(1, 145), (2, 44), (3, 11)])
def test_200_cases(dimension, count):
    found = []
    for number in range(5500, 5500 + count):
        kinds, steps = drawn(number)
        steps = "own loop" if dimension == 3 else steps
        found.append(births.compared(kinds, number, dimension, steps))
    differences, shares = np.transpose(found)
    print(
        f"{dimension}D: {differences.mean():.1e}, at most {differences.max():.1e}; {shares.mean()}"
    )
    assert differences.max() < 0.01
    assert shares.mean() < 1 / 3


def fractions(domain, model, initial, until, levels):
    """On the adaptive mesh, and on its finest cells everywhere."""
    return [
        ac.Simulation(domain, model, initial, scheme=ac.DsCN(s1="local"), refine=refine)
        .run(until, 0.1)
        .fraction
        for refine in (ac.Refine(levels), ac.Refine(levels, where="1"))
    ]


def test_on_a_surface(geo):
    spot = "exp(-((x - 0.6)^2 + y^2 + (z - 0.78)^2) / 0.15^2)"
    model = ac.AllenCahn(0.04, driving_force=0.3, source=f"3 * (1 < t < 2) * {spot}")
    found, expected = fractions(ac.read_mesh(geo["sphere"], size=0.7), model, -1, 4, 4)
    assert found == pytest.approx(expected, rel=1e-3)
    assert expected > 0.003


def test_from_less_than_the_strict_threshold():
    model = ac.AllenCahn(0.005, driving_force="0.3 + 4 * (t > 2) * exp(-((x - 0.37) / 0.02)^2)")
    found, expected = fractions(ac.box([[0], [1]], 4), model, -1 + 1e-8, 12, 7)
    assert found == pytest.approx(expected, rel=1e-3)
    assert expected > 0.02


def test_in_a_wedge_that_wets_where_a_flat_wall_does_not():
    walls = {side: ac.ContactAngle(38) for side in ("xmin", "ymin")}
    model = ac.AllenCahn(0.02, driving_force=0.4, boundaries=walls)
    found, expected = fractions(ac.box([[0, 0], [0.5, 0.5]], 2), model, -1 + 1e-4, 30, 4)
    assert found == pytest.approx(expected, rel=1e-2)
    assert expected > 0.005


def test_from_a_seed_that_is_frozen_at_first():
    seed = "1e-5 * exp(-((x - 0.37) / 0.02)^2) - (x > 0.9)"
    model = ac.AllenCahn(0.005, mobility="t > 1")
    found, expected = fractions(ac.box([[0], [1]], 4), model, seed, 16, 7)
    assert found == pytest.approx(expected, abs=1e-4)


def test_from_a_faint_seed_that_is_stable_at_first():
    model = ac.AllenCahn(0.005, driving_force="2.3 * (t > 0.5)")
    seed = "-1 + 1e-3 * exp(-((x - 0.37) / 0.02)^2)"
    found, expected = fractions(ac.box([[0], [1]], 4), model, seed, 10, 7)
    assert found == pytest.approx(expected, rel=1e-2)
    assert expected > 0.02


def test_within_one_long_first_step():
    model = ac.AllenCahn(0.005, mobility="phi > 0", source="1e-3 * exp(-((x - 0.37) / 0.02)^2)")
    last = ac.Simulation(ac.box([[0], [1]], 4), model, -1, refine=ac.Refine(7)).step(500)
    assert last.mean + 1 == pytest.approx(0.5 * 0.02 * np.pi**0.5, rel=1e-2)


def test_an_interface_that_is_thinner_between_the_coarse_vertices_gets_smaller_cells():
    def smallest(epsilon):
        model, front = ac.AllenCahn(epsilon), "tanh((x - 0.37) / 0.007)"
        sim = ac.Simulation(ac.box([[0], [1]], 4), model, front, refine=ac.Refine())
        return np.diff(np.sort(sim.domain.mesh.geometry.x[:, 0])).min()

    assert (
        smallest("0.02 - 0.015 * exp(-((x - 0.37) / 0.06)^2)") == smallest(0.005) < smallest(0.02)
    )
