import numpy as np
import pytest
import ufl
from scipy import optimize, special

import dsac_fem as ac
from support.runs import assert_guarantees, recorded

FLORY_HUGGINS = "0.4 * ((1 + phi) * log(1 + phi) + (1 - phi) * log(1 - phi)) - 0.8 * phi^2"
BINODAL = optimize.brentq(lambda u: 0.8 * np.arctanh(u) - 1.6 * u, 0.5, 0.999, xtol=1e-15)
TILTED = np.sort(np.roots([1, 0, -1, 0.1]))


@pytest.mark.parametrize(
    ("potential", "bounds", "s1"),
    [
        ("(1 - phi^2)^2 / 4", (-1, 1), 2),
        (lambda u: u**4 / 4 - np.square(u) / 2, (-1, 1), 2),
        ("phi^2 * (1 - phi)^2", (0, 1), 2),
        ("(phi - 300)^2 * (phi - 500)^2", (300, 500), 80_000),
        ("(1 - 1e24 * phi^2)^2 / 4e24", (-1e-12, 1e-12), 2),
        (lambda u: (1 - 1e8 * np.asarray(u, float) ** 2) ** 2 / 4e8, (-1e-4, 1e-4), 2),
        ("(1 - phi^2)^2 / 4 + 0.1 * phi", (TILTED[0], 1), 3 * TILTED[0] ** 2 - 1),
        (FLORY_HUGGINS, (-BINODAL, BINODAL), 0.8 / (1 - BINODAL**2) - 1.6),
        (  # not made of a formula's functions, so differentiated numerically
            lambda u: 0.4 * (special.xlog1py(1 + u, u) + special.xlog1py(1 - u, -u)) - 0.8 * u**2,
            (-BINODAL, BINODAL),
            0.8 / (1 - BINODAL**2) - 1.6,
        ),
    ],
)
def test_bounds_and_s1_are_derived(domains, potential, bounds, s1):
    model = ac.AllenCahn(0.1 * np.sqrt(s1), potential=potential)
    assert model.bounds == pytest.approx(bounds, rel=1e-9, abs=0)
    sim = ac.Simulation(domains["disk"], model, ac.Random(*model.bounds))
    assert sim.summary()["s1"] == pytest.approx(s1, rel=1e-6)
    assert_guarantees(recorded(sim, 100 / s1, 10 / s1), model.bounds)


def test_a_uniform_field_settles_in_the_well_of_flory_huggins():
    sim = ac.Simulation(ac.box([[0], [1]], 2), ac.AllenCahn(1, potential=FLORY_HUGGINS), 0.1)
    assert sim.run(50).mean == pytest.approx(BINODAL, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"bounds": (-0.5, 1)}, r"does not keep.*F'\(-0.5\).*wells are at -1, 1"),
        ({"potential": FLORY_HUGGINS, "bounds": (-1, 1)}, "not finite at phi = -1"),
        ({"potential": "-phi^2"}, "does not keep"),
        ({"potential": "cos(phi)"}, "give the bounds"),
        ({"bounds": (1, -1)}, "lower one first"),
        ({"mobility": "phi"}, "mobility: is negative"),
        ({"mobility": "1 / (1 - phi)"}, "mobility: is not finite"),
        ({"potential": "phi^2 * nx"}, "uses 'nx'"),
        ({"mobility": lambda phi: max(phi, 0)}, "NumPy array"),
        ({"source": lambda x: x[0]}, r"source: must be a NumPy function of \(x, t\)"),
        ({"source": ufl.as_ufl(0.5)}, "source: cannot be a UFL expression"),
        ({"source": "manufactured"}, "needs `exact`"),
        (
            {"potential": "(1 - phi^2)^2 + phi / 9", "boundaries": {"a": ac.ContactAngle(60)}},
            "equally deep",
        ),
        ({"boundaries": {"a": 1}}, "FixedValue or a ContactAngle"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(ac.InputError, match=message):
        ac.AllenCahn(0.1, **terms)


def test_an_angle_in_radians_is_refused_and_a_small_one_can_be_said():
    with pytest.raises(ac.InputError, match=r"1.047 looks like radians; write 60"):
        ac.ContactAngle(np.pi / 3)
    assert [ac.ContactAngle(given).degrees for given in (2, "2.5 degrees", "1.5°")] == [2, 2.5, 1.5]


def test_a_manufactured_source_is_refused_on_a_curved_surface(domains):
    with pytest.raises(ac.InputError, match="flat"):
        ac.Simulation(domains["sphere"], ac.AllenCahn(0.1, exact="x / 2", source="manufactured"))


def test_errors_against_known_integrals():
    sim = ac.Simulation(ac.box([[0, 0], [2, 1]], 3), ac.AllenCahn(1, exact="x * y / 2"), 0)
    assert sim.errors() == pytest.approx({"error_max": 1, "error_l2": np.sqrt(8 / 3 / 3 / 4)})
