"""Runs on an adaptive mesh, against uniform ones and the guarantees."""

import json
import math
import shutil
import warnings
from pathlib import Path

import dolfinx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import dsac_fem as ac
from dsac_fem.adaptation import watch
from dsac_fem.analysis.fields import scene_for
from dsac_fem.analysis.run import Run
from dsac_fem.runtime import limits
from support import ROOT, processes, runs
from support.marks import full

pytestmark = pytest.mark.usefixtures("on_any_cells")

UNIT = [[0, 0], [1, 1]]
DISK = "tanh((0.7 - sqrt(x^2 + y^2)) / (sqrt(2) * epsilon))"


def adaptive(initial=DISK, levels=4, epsilon=0.015, scheme=None, **terms):
    model = ac.AllenCahn(epsilon, **terms)
    return ac.Simulation(ac.box(UNIT, 4), model, initial, scheme=scheme, refine=ac.Refine(levels))


def test_a_disk_shrinks_by_its_law_on_an_unstructured_mesh(geo):
    model = ac.AllenCahn(0.02)
    sim = ac.Simulation(ac.read_mesh(geo["disk"], size=0.3), model, DISK, refine=ac.Refine())
    records = runs.recorded(sim, 400, ac.Tolerance(1e-2))
    runs.assert_guarantees(records)
    lost = (records[0].fraction - records[-1].fraction) * sim.summary()["measure"]
    assert lost == pytest.approx(2 * math.pi * 0.02**2 * 400, rel=0.02)
    assert sim.summary()["remeshes"] > 1
    assert records[-1].vertices < 0.7 * records[0].vertices


def test_the_order_stays_two_across_remeshes():
    def final(tau):
        model = ac.AllenCahn(0.01, driving_force=-0.3)
        sim = ac.Simulation(
            ac.box([[0], [1]], 4), model, "tanh((0.7 - x) / 0.02)", refine=ac.Refine(7)
        )
        assert sim.run(100, tau).vertices < 200
        assert sim.summary()["remeshes"] >= 2
        return sim.last.mean

    coarse, middle, fine = map(final, (0.8, 0.4, 0.2))
    assert math.log2((coarse - middle) / (middle - fine)) == pytest.approx(2, abs=0.15)


def test_a_drop_between_the_coarse_vertices_is_found():
    sim = adaptive("where(sqrt((x - 0.37)^2 + (y - 0.62)^2) < 0.03, 1, -1)", 7, 0.005)
    assert sim.last.fraction == pytest.approx(math.pi * 0.03**2, rel=0.03)
    assert sim.last.vertices < 513**2 / 20


def test_a_source_that_starts_between_the_coarse_vertices_is_found():
    source = "(2 < t < 4) * (1 - t / 4) * 6 * exp(-((x - 0.37) / 0.02)^2)"
    model = ac.AllenCahn(0.005, source=source, bounds=(-2, 2))
    uniform = ac.Simulation(ac.box([[0], [1]], 512), model, -1).run(6)
    last = ac.Simulation(ac.box([[0], [1]], 4), model, -1, refine=ac.Refine(7)).run(6)
    assert last.fraction == pytest.approx(uniform.fraction, rel=0.02)
    assert uniform.fraction > 0.01


@pytest.mark.parametrize(("dimension", "levels", "epsilon"), [(1, 7, 0.002), (2, 3, 0.015)])
def test_noise_runs_as_on_the_uniform_box_and_sheds_vertices(dimension, levels, epsilon):
    model, noise = ac.AllenCahn(epsilon, driving_force=0.1), ac.Random(-0.1, 0.1, 3)
    box = {"corners": [[0] * dimension, [1] * dimension], "periodic": ["x"]}
    uniform = ac.Simulation(ac.box(cells=8 * 2**levels, **box), model, noise)
    sim = ac.Simulation(ac.box(cells=8, **box), model, noise, refine=ac.Refine(levels))
    assert (sim.last.vertices, sim.energy) == (uniform.last.vertices, pytest.approx(uniform.energy))
    assert sim.run(60, 0.25).energy == pytest.approx(uniform.run(60, 0.25).energy, rel=1e-3)
    assert sim.last.vertices < uniform.last.vertices / 2


@pytest.mark.full
def test_coarsening_in_2d_is_as_on_the_first_mesh_kept_fixed():
    model, scheme = ac.AllenCahn(0.005), ac.DsCN(s1="local")
    domain = ac.box(UNIT, 8, periodic=["x", "y"])
    sim = ac.Simulation(domain, model, ac.Random(-0.1, 0.1, 1), scheme=scheme, refine=ac.Refine(5))
    fixed = ac.Simulation(sim.domain, model, sim.phi, scheme=scheme)
    assert sim.last.vertices == 257**2
    for until in (100, 400):
        found, expected = sim.run(until, 0.5), fixed.run(until, 0.5)
        print(until, found.vertices, found.energy, expected.energy)
        assert found.energy == pytest.approx(expected.energy, rel=1e-6)
    assert sim.last.vertices < 0.6 * 257**2


@settings(max_examples=4)
@given(
    seed=st.integers(0, 10**6),
    conserve=st.sampled_from([None, "volume", "volume"]),
    mobility=st.sampled_from(["1", "1 - phi^2"]),
    scheme=st.sampled_from([ac.DsBE(), ac.DsCN(), ac.DsCN(s1="local")]),
    exponents=st.lists(st.floats(-2, 3), min_size=4, max_size=6),
)
def test_guarantees_with_a_remesh_at_every_step(
    domains, seed, conserve, mobility, scheme, exponents
):
    x, y = np.random.default_rng(seed).uniform(-0.7, 0.7, 2)
    walls = {"rim": ac.ContactAngle(60)}
    model = ac.AllenCahn(0.03, mobility=mobility, conserve=conserve, boundaries=walls)
    initial = f"0.999 * tanh((0.3 - sqrt((x - {x})^2 + (y - {y})^2)) / 0.08)"
    sim = ac.Simulation(domains["disk"], model, initial, scheme=scheme, refine=ac.Refine(2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(watch, "_PATIENCE", 0)
        records = [sim.last, *(sim.step(10**exponent) for exponent in exponents)]
    assert sim.summary()["remeshes"]
    runs.assert_guarantees(records)
    assert not conserve or np.ptp([record.fraction for record in records]) < 1e-12


def test_a_refinement_that_sees_more_of_the_data_is_taken_and_said_once():
    # Nothing moves in the lower phase until the front arrives, so the spots start on coarse cells.
    spots = "exp(-((x - 0.56) / 0.02)^2) + exp(-((x - 0.845) / 0.02)^2)"
    potential = f"(1 - phi^2)^2 / 4 + 0.3 * ({spots})"
    model, front = (
        ac.AllenCahn(0.005, potential=potential, driving_force=0.5),
        "tanh((0.1 - x) / 0.007)",
    )
    local = ac.DsCN(s1="local")
    sim = ac.Simulation(ac.box([[0], [1]], 4), model, front, scheme=local, refine=ac.Refine(7))
    with pytest.warns(ac.ResultWarning) as said:
        records = runs.recorded(sim, 280, 0.5)
    (message,) = (str(warning.message) for warning in said)
    assert "refining the mesh raised the energy" in message
    rises = np.flatnonzero(np.diff([record.energy for record in records]) > 1e-15)
    assert len(rises) > 1
    assert all(records[k + 1].vertices > records[k].vertices for k in rises)
    uniform = ac.Simulation(ac.box([[0], [1]], 512), model, front, scheme=local).run(280, 0.5)
    assert sim.last.fraction == pytest.approx(uniform.fraction, rel=5e-3)  # its own error


def test_with_even_data_a_refinement_is_paid_for_by_relaxing():
    """Where F is concave, new vertices raise the energy by more than these short steps lower it."""
    sim = ac.Simulation(ac.box([[0], [1]], 8), ac.AllenCahn(0.01), 0, refine=ac.Refine(4))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(watch, "_PATIENCE", np.inf)
        sim.phi.interpolate(lambda x: 0.3 + 0.004 * np.cos(8 * np.pi * x[0]))
        before = sim.step(1e-12)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        after = sim.step(1e-12)
    assert (before.vertices, after.vertices) == (9, 129)
    assert after.energy <= before.energy + 1e-16
    assert after.mean == pytest.approx(before.mean, abs=3e-4)


def test_a_refinement_before_the_first_step_keeps_the_volume():
    force = "(t > 0) * exp(-((x - 0.87) / 0.02)^2)"
    model = ac.AllenCahn(0.005, driving_force=force, conserve="volume")
    front = "0.9 * tanh((0.3 - x) / 0.02) + 0.004 * x"
    sim = ac.Simulation(ac.box([[0], [1]], 4), model, front, refine=ac.Refine(7))
    first, second = sim.last, sim.step(0.01)
    assert second.vertices > first.vertices
    assert second.fraction == pytest.approx(first.fraction, abs=1e-13)


def test_coarsening_that_would_raise_the_energy_waits():
    # On the coarse cells, whose vertices are on its crests, this term would be counted higher.
    model = ac.AllenCahn(0.01, potential="(1 - phi^2)^2 / 4 + cos(8 * pi * x)")
    noise = ac.Random(0.5, 1, 1)
    sim = ac.Simulation(ac.box([[0], [1]], 4), model, noise, refine=ac.Refine(5))
    runs.assert_guarantees(runs.recorded(sim, 30, 0.5))
    assert sim.last.vertices == 129
    even = ac.Simulation(ac.box([[0], [1]], 4), ac.AllenCahn(0.01), noise, refine=sim.refine)
    assert even.run(30, 0.5).vertices < 10


@settings(max_examples=3)
@given(
    stops=st.sets(st.integers(1, 100), min_size=2, max_size=2),
    steps=st.sampled_from([ac.Tolerance(1e-2), 0.2, ac.Adaptive(0.05, 0.3, 1e4)]),
    source=st.sampled_from([None, "2 * (3 < t < 5) * exp(-((x - 0.37) / 0.02)^2)"]),
)
def test_a_resumed_run_has_the_steps_and_meshes_of_the_unbroken_one(stops, steps, source):
    def start():
        model = ac.AllenCahn(0.003, driving_force="0.3 + 0.2 * x", source=source)
        return ac.Simulation(
            ac.box([[0], [1]], 4), model, ac.Random(-1, -0.1, 2), refine=ac.Refine()
        )

    def keep(sim):
        whole.append((sim.last.t, sim.last.vertices))
        if sim.last.step in stops:
            sim.save(f"state {sim.last.step}")

    whole, sim = [], start()
    sim.run(30, steps, observers=[keep])
    assert sim.summary()["remeshes"] > 1
    for stop in stops:
        (sim := start()).restore(f"state {stop}")
        resumed = [(record.t, record.vertices) for record in runs.recorded(sim, 30, steps)]
        assert resumed[1:] == whole[stop:]


def test_a_run_whose_wells_vary_resumes_with_other_levels():
    tilted = "(1 - phi^2)^2 / 4 - 0.3 * phi * exp(-((x - 0.37) / 0.03)^2)"
    first, second = (
        ac.Simulation(
            ac.box([[0], [1]], 4),
            ac.AllenCahn(0.01, potential=tilted),
            -1,
            refine=ac.Refine(levels),
        )
        for levels in (5, 7)
    )
    assert first.summary()["bounds"] != second.summary()["bounds"]
    first.run(1)
    first.save("state")
    second.restore("state")
    assert second.run(3).mean == pytest.approx(first.run(3).mean, abs=1e-3)


def test_other_initial_data_does_not_resume_and_the_same_does():
    adaptive().run(0.1, 0.1, observers=[ac.Results("out")])
    assert adaptive().run(0.2, 0.1, observers=[ac.Results("out", resume=True)]).step == 2
    other = adaptive(DISK.replace("0.7", "0.701"))
    with pytest.raises(ac.InputError, match="initial data has changed"):
        other.run(0.3, 0.1, observers=[ac.Results("out", resume=True)])


def test_regions_boundaries_and_a_function_on_the_coarse_mesh():
    def final(cells, refine):
        mesh = ac.box(UNIT, cells).mesh
        sides = {"floor": lambda x: x[1] == 0, "roof": lambda x: x[1] == 1}
        domain = ac.Domain(mesh, sides, regions={"slow": lambda x: x[0] <= 0.5 + 1e-9})
        heat = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
        heat.interpolate(lambda x: -0.1 - 0.1 * x[1])
        model = ac.AllenCahn(
            0.02,
            driving_force=heat,
            regions={"slow": ac.Region(mobility=0.3)},
            boundaries={"floor": ac.ContactAngle(60), "roof": ac.FixedValue(-1)},
        )
        return ac.Simulation(domain, model, DISK, refine=refine).run(50, ac.Tolerance(1e-2))

    last, uniform = final(4, ac.Refine(4)), final(64, None)
    assert (last.fraction, last.energy) == pytest.approx(
        (uniform.fraction, uniform.energy), rel=0.02
    )


def test_an_edit_is_resolved_before_the_next_step():
    sim = adaptive(-1)
    assert sim.last.vertices == 25
    sim.phi.interpolate(lambda x: np.tanh(10 * (x[0] - 0.5)))
    assert sim.step(0.1).vertices > 500


@pytest.mark.parametrize("levels", [2, 4])
def test_a_run_resumes_with_other_levels_on_the_cells_that_it_had(levels):
    first, second = (adaptive(DISK, n, 0.04, conserve="volume") for n in (3, levels))
    saved = first.step(0.1)
    first.save("state")
    for _ in range(2):
        second.restore("state")
        second.save("state")
    assert second.energy == pytest.approx(saved.energy, rel=1e-12)
    assert second.step(0.1).energy < saved.energy
    assert second.last.fraction == pytest.approx(saved.fraction, abs=1e-12)


def test_a_refined_mesh_kept_fixed_refuses_the_checkpoint_of_another():
    sim = adaptive(-1)
    fixed = ac.Simulation(sim.domain, sim.model, -1)
    adaptive(DISK, 3).save("state")
    with pytest.raises(ac.InputError, match="mesh has changed, in its refinement"):
        fixed.restore("state")


def test_a_source_that_a_constant_switches_on_is_found():
    def final(cells, refine):
        domain = ac.box([[0], [1]], cells)
        power = dolfinx.fem.Constant(domain.mesh, 0.0)
        source = ac.Formula("power * exp(-((x - 0.37) / 0.02)^2)", {"power": power})
        model = ac.AllenCahn(0.005, source=source, bounds=(-2, 2))
        sim = ac.Simulation(domain, model, -1, refine=refine)
        sim.run(1)
        power.value = 3
        return sim.run(3).fraction

    assert final(4, ac.Refine(7)) == pytest.approx(uniform := final(512, None), rel=0.02)
    assert uniform > 0.01


CORNER = """
    import json, sys
    import dsac_fem as ac

    found = []
    for d, levels, epsilon, until in json.loads(sys.argv[1]):
        for centre in (0.5, 0.0):
            gaps = (f"min(abs({a} - {centre}), 1 - abs({a} - {centre}))" for a in "xyz"[:d])
            r = " + ".join(f"{gap}^2" for gap in gaps)
            domain = ac.box([[0] * d, [1] * d], 4, periodic=list("xyz"[:d]))
            drop = f"tanh((0.3 - sqrt({r})) / (sqrt(2) * epsilon))"
            model = ac.AllenCahn(epsilon, driving_force=-0.2)
            sim = ac.Simulation(domain, model, drop, refine=ac.Refine(levels))
            last, summary = sim.run(until, 1.0), sim.summary()
            found.append([last.energy, last.fraction, summary["unknowns"], summary["remeshes"]])
    if sim.comm.rank == 0:
        print(json.dumps(found))
"""


@pytest.mark.parametrize(
    ("case", "ranks"),
    [
        ([2, 3, 0.03, 22], (1, 2)),
        full([3, 3, 0.02, 30], (1, 2, 3)),
        full([2, 5, 0.01, 70], (1, 3)),
    ],
)
def test_a_drop_across_a_periodic_corner_is_like_one_in_the_middle(case, ranks):
    runs_ = [json.loads(processes.script(CORNER, [case], ranks=n).stdout) for n in ranks]
    assert runs_[0][0][3] > 0
    for found in np.concatenate(runs_):
        assert found == pytest.approx(runs_[0][0], rel=1e-6)


CASE = """
mesh = { box = [[0, 0], [1, 1]], cells = 4, periodic = ["x"] }
refine.levels = 4
model = { epsilon = 0.015, driving_force = -0.3 }
boundary.ymin.contact_angle = 70
initial.phi = "tanh((0.45 - sqrt((x - 0.5)^2 + y^2)) / 0.02)"
time = { end = 60, step = 2 }
output.every = 20
"""


def test_a_run_resumes_on_other_ranks_and_serves_as_initial_data():
    ac.run_case(runs.write_case(CASE), output="whole")
    assert ac.run_case("case.toml", output="out", overrides={"time.end": 40}).summary()["remeshes"]
    processes.cli("run", "case.toml", "--output", "out", "--resume", ranks=2)
    runs.assert_same_run("out", "whole")
    history = runs.history("out")
    runs.assert_guarantees(history)
    assert runs.snapshot("out").n_points == history["vertices"][-1] != history["vertices"][0]
    again = adaptive(ac.FromFile("out"))
    assert again.last.mean == pytest.approx(history["mean"][-1], abs=1e-4)
    with pytest.raises(ac.InputError, match=r"\[refine\], which was on"):
        ac.run_case(
            runs.write_case(CASE.replace("refine.levels = 4", "")), output="out", resume=True
        )


def test_the_stored_folder_of_format_2_resumes():
    shutil.copytree(ROOT / "tests/fixtures/format_2", "stored")
    assert runs.summary("stored/stopped")["remeshes"]
    ac.run_case("stored/case.toml", output="stored/stopped", resume=True)
    ac.run_case("stored/case.toml", output="whole", overrides={"scheme.space": "paper"})
    runs.assert_same_run("stored/stopped", "whole")


def test_a_mesh_that_outgrows_memory_ends_the_run_with_a_checkpoint(monkeypatch):
    usual = limits.most_vertices

    def shrink(sim):
        monkeypatch.setattr(limits, "most_vertices", lambda *_: 100)

    with pytest.raises(ac.RunError, match="more than memory holds"):
        ac.run_case(runs.write_case(CASE), output="out", observers=[shrink])
    stopped = runs.summary("out")
    with pytest.raises(ac.InputError, match=r"refine: .* more than memory holds"):
        ac.run_case("case.toml", output="other")
    monkeypatch.setattr(limits, "most_vertices", usual)
    seen = []
    ac.run_case(
        "case.toml", output="out", resume=True, observers=[lambda s: seen.append(s.last.step)]
    )
    assert (stopped["status"], seen[0]) == ("failed", stopped["steps"] + 1)


def test_check_judges_by_the_finest_cells():
    assert ac.check(runs.write_case(CASE), overrides={"refine.levels": 5})["resolved"]
    (warning,) = ac.check("case.toml", overrides={"refine.levels": 2})["warnings"]
    assert "[refine]" in warning


def test_no_edge_at_the_interface_is_longer_than_size(domains):
    model = ac.AllenCahn(0.05)
    sim = ac.Simulation(domains["sphere"], model, "tanh(z / 0.07)", refine=ac.Refine(size=0.06))
    dofs = sim.phi.function_space.dofmap.list
    corners = runs.coordinates(sim)[dofs[np.abs(sim.phi.x.array[dofs]).min(axis=1) < 0.9]]
    assert 0.02 < np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max() <= 0.06


@pytest.mark.parametrize(
    ("domain", "terms", "message"),
    [
        ({"cells": 2, "periodic": ["x"]}, {}, "three cells along a periodic axis"),
        ({"cells": 4}, {"potential": "phi^2"}, "no interface to resolve"),
    ],
)
def test_what_cannot_work_is_refused(domain, terms, message):
    with pytest.raises(ac.InputError, match=message):
        ac.Simulation(ac.box(UNIT, **domain), ac.AllenCahn(0.1, **terms), 0, refine=ac.Refine())


@pytest.mark.full
def test_pictures_show_the_cells_of_each_snapshot():
    ac.run_case(runs.write_case(CASE), output="out", overrides={"time.end": 40})
    run = Run(Path("out"))
    with scene_for(run) as scene:
        meshed = [scene.render(run.grid(n)).astype(int) for n in (0, -1)]
    run.is_adaptive = False
    with scene_for(run) as scene:
        plain = [scene.render(run.grid(n)).astype(int) for n in (0, -1)]
    first, last = ((abs(b - a).max(axis=2) > 10).mean() for a, b in zip(meshed, plain, strict=True))
    assert first > last > 0.02
    with Image.open(ac.plot("out", movie=True)[-1]) as movie:
        assert movie.n_frames == 3
