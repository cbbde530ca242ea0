import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import pyvista
from scipy import ndimage

import dsac_fem as ac
from support import ROOT, processes, runs

pytestmark = pytest.mark.usefixtures("on_any_cells")

SQUARE, CUBE = [[0, 0], [1, 1]], [[0, 0, 0], [1, 1, 1]]
CORNER = "sqrt(min(x, 1 - x)^2 + min(y, 1 - y)^2)"
OLD = ROOT / "tests/fixtures/format_1/stopped"


def inside(distance, radius=0.3):
    return f"tanh(({radius} - {distance}) / (sqrt(2) * epsilon))"


def saved(domain, initial, model=None, until=0, **options):
    sim = ac.Simulation(domain, model or ac.AllenCahn(0.01), initial, **options)
    sim.run(until, 0.1, observers=[ac.Results("out", every=0.1)])
    return sim


def as_format_1(folder="out"):
    summary = runs.summary(folder)
    del summary["wells"], summary["region_wells"]
    Path(folder, "summary.json").write_text(json.dumps(summary | {"format": 1}))
    for path in Path(folder, "phi").iterdir():
        grid = pyvista.read(path)
        grid.point_data.pop("unknown", None)
        grid.save(path)


DISK = math.pi * 0.3**2, 2 * math.pi * 0.3, 1
SHAPES = {
    "disk": (lambda: ac.box(SQUARE, 64), inside("sqrt((x - 0.5)^2 + (y - 0.5)^2)"), DISK),
    "periodic corner": (lambda: ac.box(SQUARE, 64, periodic=["x", "y"]), inside(CORNER), DISK),
    "four corners": (lambda: ac.box(SQUARE, 64), inside(CORNER), (*DISK[:2], 4)),
    "ball": (
        lambda: ac.box(CUBE, 32),
        "tanh((0.4 - sqrt((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2)) / 0.03)",
        (4 / 3 * math.pi * 0.4**3, 4 * math.pi * 0.4**2, 1),
    ),
    "cap": (
        lambda: ac.read_mesh(ROOT / "meshes/sphere.geo", size=0.07),
        "tanh((1.1 - atan2(sqrt(x^2 + y^2), z)) / 0.1)",
        ((1 - math.cos(1.1)) / 2, 2 * math.pi * math.sin(1.1), 1),
    ),
    "ring": (lambda: ac.box([[0], [1]], 99, periodic=["x"]), inside("min(x, 1 - x)"), (0.6, 2, 1)),
    "front on vertices": (lambda: ac.box(SQUARE, 8), "x - 0.5", (0.5, 1, 1)),
    "nothing": (lambda: ac.box(CUBE, 2), -1, (0, 0, 0)),
}


@pytest.mark.parametrize("name", SHAPES)
def test_known_shapes(name):
    domain, initial, expected = SHAPES[name]
    now, stored = ac.measure(saved(domain(), initial)), ac.measure("out")
    assert list(now.values()) == pytest.approx([0, *expected], rel=0.01)
    assert {key: column[0] for key, column in stored.items()} == pytest.approx(now, rel=1e-12)


def test_an_adaptive_periodic_run():
    domain = ac.box(SQUARE, 8, periodic=["x", "y"])
    sim = saved(domain, inside(CORNER), until=0.1, refine=ac.Refine(levels=4))
    found = ac.measure("out")
    assert [found[key][0] for key in found] == pytest.approx([0, *DISK], rel=0.01)
    assert found["fraction"] == pytest.approx(runs.history("out")["fraction"], rel=1e-12)
    assert ac.measure(sim) == pytest.approx({key: found[key][-1] for key in found})


def test_the_fraction_takes_the_wells_of_each_region():
    Path("two.geo").write_text("""
        SetFactory("OpenCASCADE");
        Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1}; Coherence;
        Physical Surface("left", 5) = {1}; Physical Surface("right", 7) = {2};
    """)
    domain = ac.read_mesh("two.geo", size=0.2)
    model = ac.AllenCahn(0.2, regions={7: ac.Region(potential="(0.25 - phi^2)^2")})
    sim = saved(domain, "0.4 * cos(3 * x * y)", model, until=0.2)
    history = runs.history("out")["fraction"]
    assert ac.measure("out")["fraction"] == pytest.approx(history, rel=1e-12)
    assert ac.measure(sim)["fraction"] == pytest.approx(history[-1], rel=1e-12)


def test_domains_of_noise_against_image_labelling():
    sim = saved(ac.box(SQUARE, 30), ac.Random(-1, 0.6))
    grid = ac.load("out").field()
    image = np.asarray(grid["phi"])[np.lexsort(grid.points.T)].reshape(31, 31) > 0
    expected = ndimage.label(image, [[1, 1, 0], [1, 1, 1], [0, 1, 1]])[1]
    assert ac.measure(sim)["domains"] == ac.measure("out")["domains"][0] == expected


@pytest.mark.full
def test_three_ranks_agree_with_the_snapshots():
    code = """
        import math
        import dsac_fem as ac
        for name, cells, refine in (("noise", 30, None), ("tiny", 1, None), ("fine", 6, 2)):
            domain = ac.box([[0, 0], [1, 1]], cells, periodic=["x", "y"] * (cells > 1))
            initial = "cos(4 * pi * x) + cos(6 * pi * y) - 1" if refine else ac.Random(-1, 0.6)
            initial = f"tanh(9 * ({initial}))" if refine else initial
            refine = refine and ac.Refine(levels=refine)
            sim = ac.Simulation(domain, ac.AllenCahn(0.02), initial, refine=refine)
            sim.run(0, observers=[ac.Results(name)])
            now, stored = ac.measure(sim), ac.measure(name)
            assert all(math.isclose(now[key], stored[key][0]) for key in now), (now, stored)
        assert now["domains"] == 6
    """
    processes.script(code, ranks=3)


@pytest.mark.parametrize("axes", ["x", "y", "xy"])
def test_format_1_from_a_script_has_its_periodic_sides_and_wells_found(axes):
    model = ac.AllenCahn(0.03, potential="phi^2 * (1 - phi)^2", bounds=(-0.1, 1.5))
    saved(ac.box(SQUARE, 16, periodic=list(axes)), ac.Random(0, 0.9), model, until=0.1)
    expected = ac.measure("out")
    as_format_1()
    for key, column in ac.measure("out").items():
        assert column == pytest.approx(expected[key], rel=1e-12)


def test_format_1_warns_if_its_sides_cannot_be_told():
    saved(ac.box(SQUARE, 4, periodic=["x"]), 1)
    as_format_1()
    with pytest.warns(ac.ResultWarning, match="which sides are periodic"):
        ac.measure("out")


def test_a_released_folder_without_mpi_or_dolfinx():
    shutil.copytree(OLD, "old")
    code = """
        import sys
        sys.modules.update(mpi4py=None, dolfinx=None, petsc4py=None, ufl=None)
        import dsac_fem as ac
        from dsac_fem.cli.main import main
        run = ac.load("old")
        assert len(set(run.field(1)["unknown"])) == 38 and run.contour(0).n_cells
        left, right = run.sample([[0, 0.33], [1, 0.33]], 1)
        assert abs(left - right) < 1e-9
        sys.exit(main(["measure", "old"]))
    """
    printed = processes.script(code, is_warm=False).stdout
    assert printed == Path("old/measures.csv").read_text()
    assert printed.startswith("t,fraction,interface,domains\n")
    assert np.loadtxt(printed.splitlines()[1:], delimiter=",")[:, 0].tolist() == [0, 1]


def test_a_run_in_progress():
    seen = []

    def look(sim):
        run = ac.load("out")
        assert run.summary["status"] == "running"
        seen.append((run.measures()["fraction"][-1], sim.last.fraction))

    sim = ac.Simulation(ac.box(SQUARE, 4), ac.AllenCahn(0.3), "x * y")
    sim.run(0.2, 0.1, observers=[ac.Results("out", every=0.1), look])
    found, expected = np.transpose(seen)
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_samples_and_the_contour_of_a_linear_field(dimension):
    slope = np.array([0.5, 0.2, 0.1])[:dimension]
    domain = ac.box([[0] * dimension, [1] * dimension], 5)
    saved(domain, lambda x: slope @ x[:dimension] - 0.33)
    run, points = ac.load("out"), np.random.default_rng(0).random((500, dimension))
    points[:2] = [[0], [1]]
    assert run.sample(points, 0) == pytest.approx(points @ slope - 0.33, abs=1e-12)
    assert np.isnan(run.sample([[1.001] * dimension])).all()
    assert np.asarray(run.contour(0).points)[:, :dimension] @ slope == pytest.approx(0.33)


def test_samples_on_a_sphere():
    saved(ac.read_mesh(ROOT / "meshes/sphere.geo", size=0.2), "z")
    run, points = ac.load("out"), np.random.default_rng(0).normal(size=(50, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    assert run.sample(points) == pytest.approx(points[:, 2], abs=0.02)
    assert np.isnan(run.sample(0.8 * points)).all()


def test_bad_requests():
    saved(ac.box(SQUARE, 2), "x", until=0.4)
    run = ac.load("out")
    assert run.field(0.3).n_points == 9
    for request, message in (
        (lambda: run.field(0.25), r"nearest are at t = 0\.2 and t = 0\.3\."),
        (lambda: run.contour(7), r"last is at t = 0\.4"),
        (lambda: run.field(-1), "first is at t = 0"),
        (lambda: run.sample(np.zeros((2, 9))), "a row of 2 coordinates"),
        (lambda: run.sample([[0, np.nan]]), "finite"),
        (lambda: ac.load("nowhere"), "no results in nowhere"),
        (lambda: ac.measure(3), "a Simulation or a result folder"),
    ):
        with pytest.raises(ac.InputError, match=message):
            request()


@pytest.mark.full
def test_the_growth_law():
    import growth_law

    growth_law.quench("out")
    assert 0.4 < growth_law.growth("out")[2][0] < 0.55
