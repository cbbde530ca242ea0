"""Bounds, contents and the energy, on any mesh and at any step."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsac_fem as ac
from support.dendrites import TILTED, state_of
from support.marks import full
from support.meshes import bad_mesh
from support.reference import Reference
from support.runs import assert_guarantees, recorded

pytestmark = pytest.mark.usefixtures("on_any_cells")

SHAPES = {
    1: ["1 + 0.3 * nx"],
    2: ["1 + 0.05 * cos(4 * theta)", "1 + 0.3 * sin(6 * theta + 1)", "sqrt(nx^2 + 9 * ny^2)"],
    3: ["0.8 + 0.25 * (nx^4 + ny^4 + nz^4)", "1 + 0.3 * nx * nz + 0.2 * ny"],
}
COMMON = {
    "seed": st.integers(0, 10**6),
    "dimension": st.sampled_from([2, 1, 3]),
    "epsilon": st.sampled_from([0.1, 0.03, 0.5]),
    "mobility": st.sampled_from(["1 / anisotropy^2", 1, "(1.01 - phi^2) * (1 + phi * nx / 2)"]),
    "conserve": st.sampled_from([None, None, "volume", "mass"]),
    "scheme": st.sampled_from(
        [ac.DsCN(), ac.DsBE(), ac.DsCN(s1="local"), ac.DsBE(s1="paper"), ac.DsCN(space="paper")]
    ),
    "powers": st.lists(st.floats(-4, 6), min_size=4, max_size=8),
}
# Each with the content that it stands for.
VARIATIONAL = {
    "(1 - phi^2)^2 / 4 - u^2 / 2 + u * (3 * phi - phi^3) / 2": lambda p, u: u - (3 * p - p**3) / 2,
    TILTED.format("6 * u") + " - 3 * u^2": lambda p, u: 6 * u - 6 * (p - 2 * p**3 / 3 + p**5 / 5),
    "(1 - phi^2)^2 / 4 - exp(u) * (1 + (3 * phi - phi^3) / 3)": lambda p, u: (
        np.exp(u) * (1 + (3 * p - p**3) / 3)
    ),
}
FIELDS = {
    "potential": st.sampled_from([*VARIATIONAL]),
    "conductivity": st.sampled_from([1, "(1 - phi) / 2", "max(0, -phi) * (1 + u^2)", 1e-3, 0]),
    "is_anisotropic": st.booleans(),
}


def stepped(seed, dimension, epsilon, scheme, powers, is_anisotropic=True, **terms):
    shapes = SHAPES[dimension] if is_anisotropic else [None]
    model = ac.AllenCahn(epsilon, anisotropy=shapes[seed % len(shapes)], bounds=(-1, 1), **terms)
    initial = ac.Random(-1, 1, seed) if seed % 5 < 2 else "where(x + y - z < 0.7, 1, -1)"
    sim = ac.Simulation(bad_mesh(dimension, seed), model, initial, scheme=scheme)
    first, records = state_of(sim), [sim.last, *(sim.step(10**power) for power in powers)]
    assert np.abs(sim.phi.x.array).max() <= 1
    if kept := {"volume": "fraction", "mass": "mean"}.get(terms["conserve"]):
        assert np.ptp([getattr(record, kept) for record in records]) < 1e-12
    return sim, first, records


def assert_content(sim, first, content, k=1):
    mass = Reference(sim.phi.function_space, 1, None, is_corrected=sim.scheme.is_corrected).mass
    before, after = (mass @ content(*state) / mass.sum() for state in (first, state_of(sim)))
    assert after == pytest.approx(before, abs=1e-13)
    assert getattr(sim.last, f"content_{[*sim.fields][k]}") == pytest.approx(after, abs=1e-13)


def anisotropy_keeps_them(**case):
    assert_guarantees(stepped(**case)[2])


def a_variational_field_keeps_them(potential, conductivity, **case):
    field = ac.Field("0.4 * sin(7 * x + y) - 0.2 * phi", conductivity, content="variational")
    sim, first, records = stepped(potential=potential, fields={"u": field}, **case)
    assert sim.summary()["guarantees"]["energy"]
    assert_guarantees(records)
    assert_content(sim, first, VARIATIONAL[potential])


def an_alloy_keeps_them(**case):
    fields = {
        "T": ac.Field("0.2 * x - 0.3", "2 + phi", content="T - phi / 2"),
        "u": ac.Field(
            -0.3,
            "(1 - phi) / 20",
            content="(1 + 0.8 * u) * (1.2 - 0.8 * phi) / 1.6",
            antitrapping="epsilon * (1 + 0.8 * u) / sqrt(8)",
        ),
    }
    sim, first, _ = stepped(potential=TILTED.format("2 * (u + T)"), fields=fields, **case)
    assert not sim.summary()["guarantees"]["energy"]
    assert_content(sim, first, lambda p, heat, u: heat - p / 2)
    assert_content(sim, first, lambda p, heat, u: (1 + 0.8 * u) * (1.2 - 0.8 * p) / 1.6, 2)
    return sim


PROPERTIES = [
    (anisotropy_keeps_them, COMMON),
    (a_variational_field_keeps_them, COMMON | FIELDS),
    (an_alloy_keeps_them, COMMON),
]


@pytest.mark.parametrize(("check", "cases"), PROPERTIES, ids=[f.__name__ for f, _ in PROPERTIES])
@pytest.mark.parametrize("count", [5, full(150)])
def test_on_bad_meshes_and_long_steps(check, cases, count):
    @settings(max_examples=count)
    @given(st.fixed_dictionaries(cases))
    def holds(case):
        check(**case)

    holds()


def test_the_guard_is_what_keeps_the_energy_of_a_field_from_rising():
    field = ac.Field("0.4 * sin(7 * x + y)", 1, content="variational")
    model = ac.AllenCahn(0.1, potential=[*VARIATIONAL][1], bounds=(-1, 1), fields={"u": field})
    guarded, bare = (
        recorded(ac.Simulation(bad_mesh(2, 1), model, ac.Random(-1, 1), scheme=scheme), 60, 20)
        for scheme in (ac.DsCN(s1=0), ac.DsCN(s1=0, safeguards=False))
    )
    assert_guarantees(guarded)
    assert np.diff([record.energy for record in bare]).max() > 1e-3


def test_a_sudden_long_step_does_not_throw_the_fields_far_off():
    case = {"seed": 0, "dimension": 2, "epsilon": 0.5, "mobility": 1, "conserve": None}
    sim = an_alloy_keeps_them(**case, scheme=ac.DsCN(), powers=[0, 0, 0, 5])
    assert np.abs(state_of(sim)).max() < 3


def test_dsbe_needs_no_guard_under_a_strong_anisotropy():
    model = ac.AllenCahn(0.5, anisotropy="1 + 0.6 * cos(3 * theta)", potential="phi^2 / 100")
    sim = ac.Simulation(bad_mesh(2, 0), model, ac.Random(-1, 1), scheme=ac.DsBE(safeguards=False))
    energies = [record.energy for record in recorded(sim, 300, 10)]
    assert np.diff(energies).max() < 0
