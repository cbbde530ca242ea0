"""`Refine.where`."""

import numpy as np
import pytest

import dsac_fem as ac
from support import processes, runs


def line(where, model=None, initial=-1, levels=10):
    model = model or ac.AllenCahn(0.005)
    return ac.Simulation(
        ac.box([[0], [1]], 4), model, initial, refine=ac.Refine(levels, where=where)
    )


def size_at(sim, x):
    points = np.sort(runs.coordinates(sim)[:, 0])
    return np.diff(points)[np.searchsorted(points, x) - 1]


def test_a_source_far_narrower_than_the_look_out_points():
    model = ac.AllenCahn(0.005, driving_force=0.3, source="60 * (abs(x - 0.3691) < 5e-4) * (t < 2)")
    unmarked, found, expected = (
        line(where, model).run(6, 0.05) for where in (None, "abs(x - 0.3691) < 5e-4", "1")
    )
    assert found.fraction == pytest.approx(expected.fraction, rel=1e-3)
    assert unmarked.fraction == pytest.approx(expected.fraction, rel=1e-3)
    assert expected.fraction > 1e-3
    assert found.vertices < expected.vertices / 3


def test_it_moves_and_ends_with_time():
    sim = line("(abs(x - 0.1 - 0.1 * t) < 1e-3) * (1 < t < 8)", levels=7)
    assert sim.last.vertices == 5
    for _ in range(40):
        t = sim.step(0.25).t
        assert not 1 < t < 8 or size_at(sim, 0.1 + 0.1 * t) == 2**-9
        assert sim.last.vertices < 150
    assert sim.last.vertices == 5


def test_a_case_file_on_two_ranks():
    case = """
        mesh = { box = [[0, 0], [1, 1]], cells = 4 }
        define.r = "sqrt((x - 0.4)^2 + (y - 0.6)^2)"
        refine = { levels = 5, where = "epsilon / 10 - abs(r - 0.1)" }
        model.epsilon = 0.01
        initial.phi = -1
        time = { end = 1, step = 0.1 }
    """
    processes.cli("run", runs.write_case(case), "--output", "out", ranks=2)
    grid, angles = runs.snapshot("out"), np.linspace(0, 6.28, 50)
    ring = 0.1 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) + [0.4, 0.6, 0]
    areas = grid.compute_cell_sizes()["Area"][grid.find_containing_cell(ring)]
    assert areas == pytest.approx(0.5 / 128**2)
    assert grid.n_points < 129**2 / 4
    assert runs.summary("out")["settings"]["refine"]["where"] == "epsilon / 10 - abs(r - 0.1)"


@pytest.mark.parametrize(
    ("where", "message"),
    [("phi > 0", "uses 'phi'"), ("x <", "where"), (np.sin, "must be a formula"), ([1], "where")],
)
def test_what_is_no_formula_in_space_and_time_is_refused(where, message):
    with pytest.raises(ac.InputError, match=message):
        ac.Refine(where=where)
