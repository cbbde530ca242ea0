import numpy as np
import pytest

import dsac_fem as ac
from support.marks import full
from support.reference import Reference

pytestmark = pytest.mark.usefixtures("on_any_cells")

MOBILITIES = {"1": lambda phi: 1.0, "1 - phi^2": lambda phi: 1 - phi**2}
STEPS = [0.1, 0.05, 0.2, 0.2, 0.07, 0.3, 0.1, 0.1, 0.1, 0.1]


def wavy(x):
    return 0.9 * np.sin(3 * x[0] + 1) * np.cos(2 * x[1] + x[2])


@pytest.mark.parametrize("shape", ["interval", "disk", "ball", "sphere"])
@pytest.mark.parametrize("mobility", MOBILITIES)
@pytest.mark.parametrize("scheme", [ac.DsBE(), ac.DsCN(), ac.DsCN(s2=3, space="paper")])
def test_agrees_with_the_obvious_implementation(domains, shape, mobility, scheme):
    domain = domains.get(shape) or ac.box([[0], [2]], 40)
    sim = ac.Simulation(domain, ac.AllenCahn(0.15, mobility=mobility), wavy, scheme=scheme)
    options = {"s2": getattr(scheme, "s2", 0), "is_corrected": scheme.space is None}
    reference = Reference(sim.phi.function_space, 0.15, MOBILITIES[mobility], **options)
    expected = reference.run(sim.phi.x.array.copy(), STEPS, isinstance(scheme, ac.DsCN))
    sim.run(sum(STEPS), STEPS)
    assert np.abs(sim.phi.x.array - expected).max() < 1e-7
    assert sim.energy == pytest.approx(reference.energy(expected), rel=1e-8)
    assert sim.last.mean == pytest.approx(np.average(expected, weights=reference.mass), abs=1e-8)


@pytest.mark.parametrize("preconditioner", ["jacobi", "amg"])
def test_mobility_of_zero_and_of_1e_minus_80_beside_one(domains, preconditioner):
    def mobility(phi):
        return np.where(phi > 0.5, 0, np.where(phi > 0, 1e-80, 1))

    solver = ac.Solver(preconditioner)
    sim = ac.Simulation(domains["disk"], ac.AllenCahn(0.15, mobility=mobility), wavy, solver=solver)
    start = sim.phi.x.array.copy()
    sim.run(sum(STEPS), STEPS)
    expected = Reference(sim.phi.function_space, 0.15, mobility).run(start, STEPS, True)
    assert np.abs(sim.phi.x.array - expected).max() < 1e-7
    assert np.array_equal(sim.phi.x.array[start > 0.5], start[start > 0.5])


@pytest.mark.parametrize("mobility", MOBILITIES)
@pytest.mark.parametrize("jitter", [0, 0.3])
@pytest.mark.parametrize(
    ("scheme", "order"), [(ac.DsBE(), 1), (ac.DsCN(), 2), full(ac.DsCN(space="paper"), 2)]
)
def test_order_in_time(domains, mobility, jitter, scheme, order):
    def solution(count):
        steps = np.resize(1 + jitter * np.random.default_rng(0).uniform(-1, 1, 10), count)
        sim = ac.Simulation(
            domains["disk"], ac.AllenCahn(0.15, mobility=mobility), wavy, scheme=scheme
        )
        sim.run(1, steps / steps.sum(), observers=[lambda sim: fallbacks.append(sim.last.fallback)])
        return sim.phi.x.array

    fallbacks = []
    coarse, medium, fine = map(solution, (40, 80, 160))
    assert np.log2(np.abs(coarse - medium).max() / np.abs(medium - fine).max()) == pytest.approx(
        order, abs=0.15
    )
    assert not any(fallbacks)


def test_the_papers_s2_on_a_grid():
    sim = ac.Simulation(
        ac.box([[0, 0], [1, 1]], 16, periodic=["x", "y"]),
        ac.AllenCahn(0.1),
        0,
        scheme=ac.DsCN(s2="paper"),
    )
    assert sim.summary()["s2"] == pytest.approx((2 / 4 + 0.1**2 * 16**2) ** 2)


@pytest.mark.parametrize(
    "settings", [{"s1": -1}, {"s2": "papre"}, {"s2": -1}, {"safeguards": "no"}, {"space": "plain"}]
)
def test_bad_settings(settings):
    with pytest.raises(ac.InputError, match=next(iter(settings))):
        ac.DsCN(**settings)
