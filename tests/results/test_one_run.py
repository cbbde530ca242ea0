"""A folder holds one run: nothing of another gets into it, and a refusal leaves it alone."""

import contextlib
import signal
from pathlib import Path

import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.cli.main import main
from support import runs

LINE, FRONT = ac.box([[0], [1]], 100), "tanh((0.2 - x) / 0.04)"


def resumed(model, initial, end, domain=LINE):
    sim = ac.Simulation(domain, model, initial)
    return sim.run(end, 0.1, observers=[ac.Results("out", every=0.1, resume=True)])


@contextlib.contextmanager
def refused(message):
    before = runs.contents("out")
    with pytest.raises(ac.InputError, match=message):
        yield
    assert runs.contents("out") == before


@pytest.mark.parametrize("other", ["tanh((0.2001 - x) / 0.04)", ac.Random(-1, 1), lambda x: x[0]])
def test_other_initial_data_is_refused(other):
    resumed(ac.AllenCahn(0.03), FRONT, 0.1)
    with refused("initial data has changed.*--overwrite"):
        resumed(ac.AllenCahn(0.03), other, 0.2)
    assert resumed(ac.AllenCahn(0.03), "tanh(25 * (0.2 - x))", 0.2).step == 2


@pytest.mark.parametrize(
    "other",
    ["(700 < t < 702)", "(700 < t < 701) * (abs(x - 0.503) > 1e-4)", "(700 < t < 701) + 1e-6"],
)
def test_a_change_that_is_narrow_or_lies_ahead_is_refused(other):
    resumed(ac.AllenCahn(0.03, driving_force="0.1 * (700 < t < 701)"), FRONT, 0.1)
    with refused("model has changed, in .*driving_force"):
        resumed(ac.AllenCahn(0.03, driving_force=f"0.1 * ({other})"), FRONT, 0.2)
    assert resumed(ac.AllenCahn(0.03, driving_force="(700 < t < 701) / 10"), FRONT, 0.2).step == 2


@pytest.mark.parametrize("other", ["abs(t / 60 - 40) < 1", "1 > abs(40 - t / 60)"])
def test_a_pulse_that_was_moved_in_scaled_time_is_refused(other):
    resumed(ac.AllenCahn(0.03, source="abs(t / 60 - 30) < 1"), FRONT, 0.1)
    with refused("model has changed, in .*source"):
        resumed(ac.AllenCahn(0.03, source=other), FRONT, 0.2)


def test_a_change_for_a_few_of_many_pairs_of_grains_is_refused():
    def run(factor, end):
        model = ac.Grains(relative_mobility=f"where((i < 20) * (140 < j < 170), {factor}, 1)")
        resumed(model, ac.Voronoi(300), end, ac.box([[0], [6000]], 6000))

    run(2, 0.1)
    with refused("model has changed, in .*relative_mobility"):
        run(0.01, 0.2)


def crystals(initial, end):
    return resumed(ac.Grains(symmetry="cubic"), initial, end, ac.box([[0, 0], [20, 20]], 20))


def test_other_grains_do_not_rewrite_the_orientations():
    crystals(ac.Voronoi(4), 0.1)
    with refused("initial data has changed"):
        crystals(ac.Voronoi(3, seed=1), 0.2)


@pytest.mark.parametrize("name", ["history.csv", "grains.csv", "orientations.csv"])
def test_a_table_that_has_lost_a_row_is_refused(name):
    crystals(ac.Voronoi(4), 0.2)
    lines = (table := Path("out", name)).read_bytes().splitlines(keepends=True)
    table.write_bytes(b"".join(lines[:2] + lines[3:]))
    with refused(f"cannot resume: .*{name}"):
        crystals(ac.Voronoi(4), 0.3)
    table.write_bytes(b"".join(lines))
    assert crystals(ac.Voronoi(4), 0.3).step == 3


def test_overwriting_removes_what_was_derived_from_the_old_run():
    ac.run_case(runs.write_case(), output="out", overrides={"time.end": 0.1})
    assert main(["measure", "out"]) == 0
    for picture in "history.png", "fields.png", "phi.gif":
        Path("out", picture).touch()
    assert Path("out/measures.csv").exists()
    for folder in "out", "fresh":
        ac.run_case("case.toml", output=folder, overwrite=True, overrides={"time.end": 0.1})
    names = [{path.relative_to(f) for path in runs.contents(f)} for f in ("out", "fresh")]
    assert names[0] == names[1]


def test_a_stopped_run_hands_on_the_state_at_which_it_stopped():
    old = ac.Simulation(LINE, ac.AllenCahn(0.03, driving_force=0.1), FRONT)
    stop = [ac.Results("out"), lambda sim: sim.t > 20 and signal.raise_signal(signal.SIGUSR1)]
    with pytest.raises(ac.Stopped):
        old.run(300, 1, observers=stop)
    new = ac.Simulation(LINE, ac.AllenCahn(0.03), ac.FromFile("out"))
    assert np.array_equal(new.phi.x.array, old.phi.x.array)
    assert new.last.fraction > 0.25
