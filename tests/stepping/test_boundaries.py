import numpy as np
import pytest

import dsac_fem as ac
from support.runs import assert_guarantees, coordinates, recorded

pytestmark = pytest.mark.usefixtures("on_any_cells")


def test_fixed_values_give_the_tanh_profile():
    width = np.sqrt(2) * 0.1
    ends = {"xmin": ac.FixedValue(0), "xmax": ac.FixedValue(np.tanh(1 / width))}
    sim = ac.Simulation(ac.box([[0], [1]], 200), ac.AllenCahn(0.1, boundaries=ends), 0.5)
    x = coordinates(sim)[:, 0]
    assert sim.phi.x.array[x.argmin()] == 0  # from t = 0
    assert_guarantees(recorded(sim, 30, 0.25))
    assert np.abs(sim.phi.x.array - np.tanh(x / width)).max() < 1e-4


@pytest.mark.parametrize("value", ["0.5 * sin(t + x)", lambda x, t: 0.5 * np.sin(t + x[0])])
def test_a_moving_value_keeps_second_order(value):
    model = ac.AllenCahn(
        0.3,
        exact="0.5 * sin(t + x)",
        source="manufactured",
        boundaries=dict.fromkeys(["xmin", "xmax"], ac.FixedValue(value)),
    )
    errors = []
    for tau in (0.02, 0.01):
        sim = ac.Simulation(ac.box([[0], [2]], 2000), model)
        assert not any(record.fallback for record in recorded(sim, 2, tau))
        errors.append(sim.errors()["error_max"])
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_the_wall_energy_is_youngs():
    """A wall's two energies differ by the interface's, times the cosine of the angle."""
    model = ac.AllenCahn(0.1, boundaries={"ymin": ac.ContactAngle(60)})
    wet, dry = (ac.Simulation(ac.box([[0, 0], [2, 1]], 4), model, phi).energy for phi in (1, -1))
    assert dry - wet == pytest.approx(2 * (2 * np.sqrt(2) / 3 * 0.1) * 0.5, rel=1e-12)


@pytest.mark.parametrize("tau", [0.01, 1, 100])
@pytest.mark.parametrize(
    "condition",
    [ac.ContactAngle(0), ac.ContactAngle(140), ac.FixedValue("0.9 * sign(x)")],
    ids=repr,
)
def test_guarantees_with_boundary_conditions(domains, tau, condition):
    model = ac.AllenCahn(0.2, mobility="1 - phi^2", boundaries={"skin": condition})
    assert_guarantees(
        recorded(ac.Simulation(domains["ball"], model, ac.Random(-1, 1)), 10 * tau, tau)
    )


@pytest.mark.parametrize(
    ("boundaries", "message"),
    [
        ({"top": ac.FixedValue(0)}, "xmin, xmax, ymin, ymax"),
        ({"ymin": ac.FixedValue(2)}, "outside the bounds"),
        ({"xmin": ac.ContactAngle(60)}, "periodic side"),
        ({"xmax": ac.FixedValue(0)}, "periodic side"),
    ],
)
def test_bad_conditions(boundaries, message):
    with pytest.raises(ac.InputError, match=message):
        ac.Simulation(
            ac.box([[0, 0], [1, 1]], 4, periodic=["x"]), ac.AllenCahn(0.3, boundaries=boundaries), 0
        )
