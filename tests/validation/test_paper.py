import functools

import numpy as np
import pytest
import reproduce

import dsac_fem as ac
from support import ROOT, differences, runs
from support.marks import full_except

CASES = ROOT / "demos" / "paper"
FULL = pytest.mark.full

# The paper's tables 1 and 2, for 20, 40, 80, 160 and 320 steps.
ERRORS = {
    ("1", "DsBE"): [7.02e-2, 3.81e-2, 1.99e-2, 1.02e-2, 5.10e-3],
    ("1", "DsCN"): [5.83e-3, 1.52e-3, 3.89e-4, 9.82e-5, 2.47e-5],
    ("1 - phi^2", "DsBE"): [4.79e-2, 2.60e-2, 1.35e-2, 6.90e-3, 3.50e-3],
    ("1 - phi^2", "DsCN"): [3.98e-3, 1.04e-3, 2.65e-4, 6.70e-5, 1.68e-5],
}
# E(20) by support/differences.py: DsBE, DsCN as in the paper, DsCN with S2 = 0.
FLOWER = {
    "1": [3.06911892e-2, 2.92274003e-2, 2.88142041e-2],
    "1 - phi^2": [3.27502526e-2, 3.19135580e-2, 3.15814933e-2],
    "(1 - phi^2)^3": [4.22470437e-2, 4.21620775e-2, 4.19102006e-2],
    "(1 - phi^2)^5": [5.18225962e-2, 5.18868884e-2, 5.17464360e-2],
    "(1 + phi) / 2": [3.79207385e-2, 3.77900376e-2, 3.75156538e-2],
}
BUBBLES = {"1": 2.07466358e-2, "1 - phi^2": 2.45452649e-2}  # E(2), likewise


@functools.cache
def torus_400():
    return ac.box([[0, 0], [2 * np.pi] * 2], 400, periodic=["x", "y"])


@pytest.mark.parametrize("row", full_except(range(5), 0))
@pytest.mark.parametrize(("mobility", "name"), ERRORS)
def test_tables_1_and_2(mobility, name, row):
    model = ac.AllenCahn(
        0.01, mobility=mobility, exact="exp(-t) * sin(x) * sin(y)", source="manufactured"
    )
    sim = ac.Simulation(
        torus_400(), model, scheme=ac.DsBE() if name == "DsBE" else ac.DsCN(s2="paper")
    )
    sim.run(1, 1 / (20 * 2**row))
    assert sim.errors()["error_max"] == pytest.approx(ERRORS[mobility, name][row], rel=0.01)


@pytest.mark.parametrize("mobility", reproduce.TWO_MOBILITIES)
@pytest.mark.parametrize(("name", "order"), [("DsBE", 1), ("DsCN", 2)])
def test_orders_with_random_steps(mobility, name, order):
    counts = [20, 40, 80, 160]
    errors = [
        reproduce.Paper("out", quick=True).error(mobility, name, count, 0.3) for count in counts
    ]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(order, rel=0.15)


@pytest.mark.parametrize("mobility", full_except(FLOWER, "1 - phi^2", "(1 + phi) / 2"))
def test_flower_energies(mobility):
    common = {
        "model.mobility": mobility,
        "time.end": 20,
        "time.step": 0.1,
        "scheme.safeguards": True,
    }
    for scheme, expected in zip(
        ({"scheme.name": "DsBE"}, {}, {"scheme.s2": 0}), FLOWER[mobility], strict=True
    ):
        ac.run_case(CASES / "flower.toml", overrides=common | scheme, overwrite=True)
        energy = runs.history("results/flower")["energy"]
        assert energy[[0, -1]] == pytest.approx([6.79550096e-2, expected], rel=1e-6)


@pytest.mark.full
@pytest.mark.parametrize(("mobility", "expected"), BUBBLES.items())
def test_bubble_energies(mobility, expected):
    ac.run_case(
        CASES / "bubbles.toml",
        overrides={"model.mobility": mobility, "time.end": 2, "time.step": 0.05},
    )
    assert runs.summary("results/bubbles")["s2"] == pytest.approx(36.3561, rel=1e-5)
    assert runs.history("results/bubbles")["energy"][[0, -1]] == pytest.approx(
        [3.23794347e-2, expected], rel=1e-6
    )


@pytest.mark.full
@pytest.mark.parametrize("name", FLOWER)
def test_finite_differences_give_the_pinned_energies(name):
    def mobility(phi):
        return eval(name.replace("^", "**"), {"phi": phi})

    def paper_s2(epsilon, cells, dimension):
        return (2 + 2 * dimension * (epsilon * cells) ** 2) ** 2 / 16

    x, y = np.mgrid[:128, :128] / 128 - 0.5
    petals = 1.5 + 1.2 * np.cos(6 * np.arctan2(y, x)) - 2 * np.pi * np.hypot(x, y)
    flower = 0.9 * np.tanh(petals / np.sqrt(0.02))
    for s2, expected in zip((None, paper_s2(0.01, 128, 2), 0), FLOWER[name], strict=True):
        energies = differences.periodic_energies(flower, 0.01, mobility, 0.1, 200, s2)
        assert energies == pytest.approx([6.79550096e-2, expected], rel=1e-8)
    if name in BUBBLES:
        x, y, z = np.mgrid[:64, :64, :64] / 64 - 0.5
        bubbles = 0.9 * np.tanh((0.2 - np.sqrt((abs(x) - 0.14) ** 2 + y**2 + z**2)) / 0.03)
        s2 = paper_s2(0.03, 64, 3)
        energies = differences.periodic_energies(bubbles, 0.03, mobility, 0.05, 40, s2)
        assert energies == pytest.approx([3.23794347e-2, BUBBLES[name]], rel=1e-8)


@pytest.mark.full
def test_every_experiment_at_the_quick_size(tmp_path):
    paper = reproduce.Paper(tmp_path, quick=True)
    for experiment in reproduce.EXPERIMENTS:
        getattr(paper, experiment)()
    assert (len(list(tmp_path.glob("figure_*.png"))), len(list(tmp_path.glob("table_*.md")))) == (
        12,
        3,
    )
    for run in (tmp_path / "runs").iterdir():
        if not run.name.startswith("convergence"):
            runs.assert_guarantees(runs.history(run))

    def energy(name):
        return runs.summary(tmp_path / "runs" / name)["energy"]

    # As in the paper, degeneracy slows things down, and the rule is as good as short steps.
    flowers = [energy(f"flower, M = {mobility}") for mobility in reproduce.FIVE_MOBILITIES[:4]]
    assert flowers == sorted(flowers)
    assert energy("bubbles, M = 1") < energy("bubbles, M = 1 - phi^2")
    long, adaptive, short = (
        energy(f"adaptivity {way}, M = 1") for way in ("τ = 0.25", "adaptive", "τ = 0.025")
    )
    assert abs(adaptive - short) < abs(long - short) / 10


@pytest.mark.full
def test_the_adaptive_rule_follows_short_steps_with_under_half_as_many():
    histories = []
    for name, overrides in (("adaptive", {}), ("short", {"time.step": 0.025})):
        ac.run_case(CASES / "coarsening.toml", output=name, overrides=overrides)
        histories.append(runs.history(name))
    adaptive, short = histories
    assert len(adaptive) < len(short) / 2
    gap = adaptive["energy"] - np.interp(adaptive["t"], short["t"], short["energy"])
    assert np.abs(gap).max() < 0.01 * short["energy"][0]
