"""Fields with the adaptive mesh, checkpoints, ranks, files and a loop of one's own."""

import json
import pickle
import shutil
from pathlib import Path

import dolfinx
import numpy as np
import pytest
from PIL import Image

import dsac_fem as ac
from support import ROOT, processes, runs
from support.dendrites import TILTED, Slow, random_case, state_of
from support.marks import full, full_except

pytestmark = pytest.mark.usefixtures("on_any_cells")

LOOSE = {"time.tolerance": 0.02}
ADAPTIVE = {"refine.levels": 2}


def snapshot_of(folder):
    """All fields, in an order that does not depend on the ranks."""
    grid = runs.snapshot(folder)
    order = np.lexsort(grid.points.T)
    return np.array([grid[name][order] for name in runs.summary(folder)["fields"]])


def assert_contents_kept(folder):
    history = ac.load(folder).history
    for name in runs.summary(folder)["guarantees"]["conserved"]:
        assert np.ptp(history[name]) < 1e-14


def adaptive_differences(seed):
    """For each field, the mean and the largest difference from the uniform run, over its range."""
    case = runs.write_case(random_case(seed))
    ac.run_case(case, output="adaptive", overrides=LOOSE | ADAPTIVE, overwrite=True)
    everywhere = LOOSE | ADAPTIVE | {"refine.where": "1"}
    ac.run_case(case, output="uniform", overrides=everywhere, overwrite=True)
    assert_contents_kept("adaptive")
    grid, adaptive, found = runs.snapshot("uniform"), ac.load("adaptive"), []
    points = grid.points[:, : adaptive.summary["dimension"]]
    for name in adaptive.summary["fields"]:
        miss = np.abs(adaptive.sample(points, field=name) - grid[name])
        found.append(np.array([miss.mean(), miss.max()]) / max(np.ptp(grid[name]), 0.1))
    return np.max(found, axis=0)


@pytest.mark.parametrize("seed", full_except(range(42), 1, 2))
def test_adaptive_against_uniform(seed):
    assert (adaptive_differences(seed) < [1e-3, 0.01]).all()


def test_a_diffusion_layer_gets_cells_of_a_middle_size_and_a_straight_field_none():
    def sizes(initial):
        model = ac.AllenCahn(0.5, fields={"u": ac.Field(initial, 1)})
        sim = ac.Simulation(ac.box([[0], [256]], 8), model, -1, refine=ac.Refine(levels=7))
        return np.diff(np.sort(runs.coordinates(sim)[:, 0]))

    assert sizes("300 + x").min() == 32
    layer = sizes("exp(-x / 30)")
    assert 0.25 < layer.min() <= 2
    assert layer.max() >= 16


@pytest.mark.parametrize("key", ["source", "flux", "value"])
def test_a_spot_between_the_coarse_vertices_is_found(key):
    spot = "(t > 0.5) * max(0, 1 - (x - 11)^2 - y^2)^2"
    given = {"flux": ac.Flux(spot), "value": ac.FixedValue(spot)}
    terms = {"boundaries": {"ymin": given[key]}} if key in given else {"source": spot}
    model, found = ac.AllenCahn(0.25, fields={"u": ac.Field(0, 0.1, **terms)}), []
    for cells, refine in ([3, 1], ac.Refine(levels=5)), ([96, 32], None):
        sim = ac.Simulation(ac.box([[0, 0], [24, 8]], cells), model, -1, refine=refine)
        found.append(sim.run(1, 0.1))
    assert found[0].content_u == pytest.approx(found[1].content_u, rel=1e-3)
    assert found[0].vertices < found[1].vertices / 3


@pytest.mark.parametrize("conserve", [None, "volume"])
def test_a_variational_field_keeps_its_laws_across_remeshes(conserve):
    potential = TILTED.format("2 * u") + " - u^2 - u^4"
    field = ac.Field("-0.5 + x / 300", 1, content="variational")
    model = ac.AllenCahn(1, potential=potential, conserve=conserve, fields={"u": field})
    initial = "tanh(6 - abs(x - 40))"
    sim = ac.Simulation(ac.box([[0], [102.4]], 8), model, initial, refine=ac.Refine(levels=5))
    records = runs.recorded(sim, 300, ac.Tolerance(0.05))
    assert sim.summary()["remeshes"] > 0
    runs.assert_guarantees(records)
    for name in sim.summary()["guarantees"]["conserved"]:
        name = "fraction" if name == "volume" else name
        assert np.ptp([getattr(record, name) for record in records]) < 1e-12


@pytest.mark.parametrize("seed", full_except(range(28), 4, 8))
def test_resumed_against_unbroken(seed):
    case, given = runs.write_case(random_case(seed)), LOOSE | ADAPTIVE
    steps = ac.run_case(case, output="unbroken", overrides=given).last.step

    def stop(sim):
        if sim.last.step == 1 + seed * 37 % (steps - 1):
            raise ac.Stopped("by the test")

    with pytest.raises(ac.Stopped):
        ac.run_case(case, output="out", overrides=given, observers=[stop])
    ac.run_case(case, output="out", overrides=given, resume=True)
    runs.assert_same_run("out", "unbroken")
    assert np.abs(snapshot_of("out") - snapshot_of("unbroken")).max() < 1e-7


ON_RANKS = """
    import json, sys
    import dsac_fem as ac
    given = json.loads(sys.argv[1])
    ac.run_case("case.toml", output="whole", overrides=given)
    ac.run_case("case.toml", output="resumed", overrides=given, resume=True)
    try:
        ac.run_case("case.toml", output="bad", overrides=given | json.loads(sys.argv[2]))
    except ac.RunError as error:
        print(error, flush=True)
"""


@pytest.mark.parametrize(
    ("seed", "ranks"),
    [(5, 2), *(full(s, 3) for s in range(14))],
)
def test_on_several_ranks_and_resumed_on_others(seed, ranks):
    case = runs.write_case(random_case(seed))
    end = 1 if ranks == 2 else 4
    given = ADAPTIVE | {"time.step": 0.25, "time.end": end, "output.every": end / 2}
    if seed == 5:
        given |= {"mesh.periodic": ["y"], "solver.preconditioner": "amg"}
    if ranks == 2:
        given |= {"mesh.box": [[0, 0], [19.2, 19.2]], "mesh.cells": 6}
    name = [*ac.run_case(case, output="alone", overrides=given).fields][1]
    ac.run_case(case, output="resumed", overrides=given | {"time.end": end / 2})
    bad = {f"field.{name}.conductivity": "1 - 9 * t * (x + y + z < 1)"}
    done = processes.script(ON_RANKS, json.dumps(given), json.dumps(bad), ranks=ranks)
    assert done.stdout.count(f"field.{name}.conductivity: is negative at (0") == ranks
    for folder in "whole", "resumed":
        assert np.abs(snapshot_of(folder) - snapshot_of("alone")).max() < 1e-6
        assert_contents_kept(folder)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"model.anisotropy": "1 + 0.01 * nx"}, "anisotropy"),
        ({"field.u.content": "u - phi / 3"}, "field.u.content"),
        ({"field.u.conductivity": "1 + t"}, "field.u.conductivity"),
        ({"field.u.boundary.xmin.flux": 1}, "field.u.boundary.xmin.flux"),
        ({"model.potential": TILTED.format("2 * u + u^2")}, "potential"),
        ({"field.w": {"initial": 0, "conductivity": 1}}, "its fields"),
    ],
)
def test_another_model_does_not_resume_nor_does_other_initial_data(change, named):
    given = {"time.end": 0, "mesh.cells": 2, "field.u.initial": 0}
    given |= {"model.potential": TILTED.format("2 * u")}
    ac.run_case(runs.write_case(random_case(0)), overrides=given)
    with pytest.raises(ac.InputError, match=f"the model has changed, in .*{named}"):
        ac.run_case("case.toml", overrides=given | change, resume=True)
    with pytest.raises(ac.InputError, match="initial data has changed"):
        ac.run_case("case.toml", overrides=given | {"field.u.initial": 0.1}, resume=True)


def test_periodic_sides_are_no_sides():
    """The same crystal in the middle, and across the corner."""
    model = ac.AllenCahn(
        1,
        anisotropy="1 + 0.05 * cos(4 * theta + 1)",
        potential=TILTED.format("3 * u"),
        fields={"u": ac.Field(-0.4, "2 - phi", content="u - phi / 2", antitrapping=0.3)},
    )
    found = []
    for shift in 0, 6:
        initial = f"tanh(2 * cos((x - {shift}) * pi / 6) + 3 * cos((y - {shift}) * pi / 6) - 1)"
        sim = ac.Simulation(ac.box([[0, 0], [12, 12]], 12, periodic=["x", "y"]), model, initial)
        sim.run(1, 0.25)
        found.append(state_of(sim)[:, np.lexsort((runs.coordinates(sim).T.round(6) + shift) % 12)])
        found[-1] = np.unique(found[-1].round(6), axis=1)
    assert found[0] == pytest.approx(found[1], abs=2e-6)


def test_regions_have_their_own_variational_content():
    box = ac.box([[0], [8]], 8)
    domain = ac.Domain(box.mesh, regions={"dense": lambda x: x[0] > 1.99})
    field = ac.Field("x", 1, content="variational")
    regions = {"dense": ac.Region(potential="(1 - phi^2)^2 / 4 - 3 * u^2 / 2")}
    model = ac.AllenCahn(
        1, potential="(1 - phi^2)^2 / 4 - u^2 / 2", regions=regions, fields={"u": field}
    )
    sim = ac.Simulation(domain, model, 1)
    assert sim.last.content_u == pytest.approx((2 + 3 * 30) / 8)
    sim.step(1e12)
    assert sim.fields["u"].x.array == pytest.approx((2 + 3 * 30) / (2 + 3 * 6))


def test_multigrid_takes_over_where_diffusion_is_stiff():
    found = {}
    for choice in "jacobi", "auto":
        field = ac.Field(
            "exp(-x - y)", 1e4, content="u - phi / 2", boundaries={"xmax": ac.FixedValue(0)}
        )
        model = ac.AllenCahn(1, potential=TILTED.format("3 * u"), fields={"u": field})
        domain, solver = ac.box([[0, 0], [40, 40]], 140), ac.Solver(choice)
        sim = ac.Simulation(domain, model, "tanh(20 - x - y)", solver=solver, scheme=ac.DsBE())
        found[choice] = sim.run(2, 0.5).iterations, state_of(sim)
    assert found["auto"][0] < found["jacobi"][0] / 3
    assert np.abs(found["auto"][1] - found["jacobi"][1]).max() < 1e-6


WITH_A_POLYNOMIAL = """
from mpi4py import MPI
import dsac_fem as ac
from dsac_fem.linalg import chebyshev

def run(comm):
    cold = {"xmax": ac.FixedValue(0)}
    field = ac.Field("exp(-x - y)", 30, content="u - phi / 2", boundaries=cold)
    model = ac.AllenCahn(1, driving_force="-u", fields={"u": field})
    domain = ac.box([[0, 0], [24, 24]], 30, comm=comm)
    sim = ac.Simulation(domain, model, "tanh(12 - x - y)", solver=ac.Solver("jacobi"))
    last = sim.run(2, 0.5)
    return sim.summary()["iterations"], last.energy

shared, alone = run(MPI.COMM_WORLD), run(MPI.COMM_SELF)
chebyshev._OF_CONDITION = 0
plain = run(MPI.COMM_SELF)
assert max(shared[0], alone[0]) < plain[0] / 2, (shared, alone, plain)
assert abs(shared[0] - alone[0]) <= 4, (shared, alone)
assert max(abs(shared[1] / plain[1] - 1), abs(alone[1] / plain[1] - 1)) < 1e-7
"""


def test_the_polynomial_halves_the_iterations_on_any_ranks_and_changes_no_result():
    processes.script(WITH_A_POLYNOMIAL, ranks=2)


def test_a_loop_of_ones_own_writes_into_a_field_and_a_source():
    domain = ac.box([[0], [10]], 20)
    power = dolfinx.fem.Constant(domain.mesh, 0.0)
    field = ac.Field(0, 1, content="2 * u - phi", source=ac.Formula("2 * P", {"P": power}))
    sim = ac.Simulation(
        domain, ac.AllenCahn(1, driving_force="-u", fields={"u": field}), "tanh(5 - x)"
    )
    mass, u = Slow(sim.phi.function_space, 1, None).mass, sim.fields["u"]
    for number in range(6):
        power.value = number / 10
        u.x.array[:] -= 0.05
        step = sim.step(0.5)
    assert step.content_u == pytest.approx(1.5 - 0.6, abs=1e-13)
    assert mass @ (2 * u.x.array - sim.phi.x.array) / 10 == pytest.approx(step.content_u, abs=1e-13)
    assert pickle.loads(pickle.dumps(step)) == step
    u.x.array[3] = np.nan
    with pytest.raises(ac.InputError, match="u: is not finite at"):
        sim.step(0.5)


@pytest.mark.parametrize("refine", [None, ac.Refine(levels=4)])
def test_a_run_is_not_at_rest_while_a_field_moves_or_a_pulse_is_to_come(refine):
    source = "max(0, 1 - (t - 30)^2) * max(0, 1 - (x - 5)^2)"
    model = ac.AllenCahn(0.25, fields={"u": ac.Field(1, 20, source=source)})
    sim = ac.Simulation(ac.box([[0], [16]], 2 if refine else 32), model, 1, refine=refine)
    last = sim.run(100, ac.Tolerance(0.02), steady=1e-4)
    assert 32 < last.t < 100
    assert last.content_u - 1 == pytest.approx((4 / 3) ** 2 / 16, rel=0.1)
    assert np.ptp(sim.fields["u"].x.array) < 1e-4


def test_the_files_of_a_run_and_a_run_from_them():
    case = runs.write_case(random_case(2))
    given = {"mesh.cells": 24, "time.step": 0.5, "time.end": 1, "field.u.boundary.xmax.value": -0.6}
    sim = ac.run_case(case, output="out", overrides=given)
    run, points = ac.load("out"), runs.coordinates(sim)[:, :2]
    assert run.summary["fields"] == ["phi", "u", "c"]
    assert run.summary["guarantees"] == {
        "bounds": True,
        "energy": False,
        "conserved": ["content_c"],
    }
    assert run.summary["settings"]["field"]["u"]["boundary"] == {"xmax": {"value": -0.6}}
    assert runs.history("out").dtype.names[-3:] == ("vertices", "content_u", "content_c")
    assert run.sample(points, field="c") == pytest.approx(sim.fields["c"].x.array)
    assert run.measures()["domains"].tolist() == [1, 1]
    assert ac.check(case, overrides=given)["fields"] == ["u", "c"]

    files = {f"{table}.file": "out" for table in ("initial", "field.u", "field.c")}
    again = ac.run_case(case, output="again", overrides=given | files | {"time.end": 0})
    assert state_of(again) == pytest.approx(state_of(sim), abs=1e-12)

    paths = ac.plot("out", field="u", times=[1], movie=True)
    assert [path.name for path in paths] == ["fields_u.png", "history.png", "u.gif"]
    pixels = np.asarray(Image.open(paths[0]).convert("RGB"), int).reshape(-1, 3)
    for colour in (0, 0, 4), (252, 253, 191), (56, 189, 248):  # the ends of the scale; the front
        assert (np.abs(pixels - colour).sum(axis=1) < 40).sum() > 30
    with pytest.raises(ac.InputError, match="unknown field 'U'; did you mean 'u'"):
        ac.plot("out", field="U")
    assert Path(ac.plot(sim, field="c")[0]).exists()


@pytest.mark.parametrize("ranks", [full(n) for n in (1, 2)])
def test_the_dendrite_of_the_benchmarks(ranks):
    case = ROOT / "benchmarks/cases/dendrite.toml"
    processes.cli("run", case, "--output", "out", "--set", "scheme.space='paper'", ranks=ranks)
    run, x = ac.load("out"), np.linspace(40, 30, 2001)
    tip = np.interp(0, run.sample(np.column_stack([x, 0 * x])), x)
    assert tip == pytest.approx(35.193, rel=1e-3)
    assert run.summary["steps"] < 800
    assert_contents_kept("out")


def test_a_stored_folder_with_fields_resumes():
    """Every later release must pass this test with the fixture as it is."""
    fixture = ROOT / "tests/fixtures/format_2/fields"
    shutil.copytree(fixture / "stopped", "out")
    kept = runs.history("out").tolist()
    last = ac.run_case(fixture / "case.toml", output="out", resume=True).last
    assert runs.history("out")[: len(kept)].tolist() == kept
    assert_contents_kept("out")
    expected = json.loads((fixture / "unbroken.json").read_text())
    assert {name: getattr(last, name) for name in expected} == pytest.approx(expected, rel=1e-4)


def test_a_remesh_leaves_the_temperature_even_across_two_materials():
    """The border of the regions gets new vertices, when `where` reaches it."""
    domain = ac.Domain(ac.box([[0], [8]], 4).mesh, regions={"dense": lambda x: x[0] > 3.99})
    regions = {"dense": ac.Region(potential="(1 - phi^2)^2 / 4 - 3 * T^2 / 2")}
    fields = {"T": ac.Field(300, 1e-6, content="variational")}
    model = ac.AllenCahn(1, potential="(1 - phi^2)^2 / 4 - T^2 / 2", regions=regions, fields=fields)
    sim = ac.Simulation(domain, model, 1, refine=ac.Refine(levels=2, where="t > 0.5"))
    assert sim.run(1, 0.25).vertices == 17
    assert sim.fields["T"].x.array == pytest.approx(300, abs=1e-9)


def test_the_content_of_dropped_vertices_stays_where_it_was():
    """On the right the field is straight, so coarsening loses nothing there."""
    model = ac.AllenCahn(1, fields={"u": ac.Field("100 * x + max(0, 8 - x)^2 / 20", 0)})
    sim = ac.Simulation(ac.box([[0], [32]], 8), model, 1, refine=ac.Refine(3, where="t < 1"))
    first, last = sim.last, sim.run(10, 0.5)
    assert (first.vertices, last.vertices) == (65, 9)
    assert last.content_u == pytest.approx(first.content_u, rel=1e-15)
    x = runs.coordinates(sim)[:, 0]
    assert sim.fields["u"].x.array[x > 9] == pytest.approx(100 * x[x > 9], abs=1e-10)


def test_a_field_that_has_decayed_resumes_with_the_range_that_it_had():
    model = ac.AllenCahn(1, fields={"u": ac.Field("cos(pi * x)", 1)})
    whole, resumed = (ac.Simulation(ac.box([[0], [1]], 4), model, 1) for _ in range(2))
    whole.run(1, ac.Tolerance(0.03))
    whole.save("state.h5")
    resumed.restore("state.h5")
    assert resumed.run(3, ac.Tolerance(0.03)).step == whole.run(3, ac.Tolerance(0.03)).step


def test_restoring_the_volume_on_finer_cells_keeps_the_content():
    heat = ac.Field(-0.1, 1, content="u - phi / 2")
    model = ac.AllenCahn(1, driving_force="-u", conserve="volume", fields={"u": heat})
    coarse, fine = (
        ac.Simulation(ac.box([[0], [25.6]], 4), model, "tanh(7 - x)", refine=ac.Refine(levels))
        for levels in (2, 4)
    )
    first = coarse.step(0.1)
    coarse.save("state.h5")
    fine.restore("state.h5")
    last = fine.run(1, 0.1)
    assert last.vertices > first.vertices
    assert [last.fraction, last.content_u] == pytest.approx(
        [first.fraction, first.content_u], abs=1e-13
    )
