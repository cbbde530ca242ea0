"""The corrected space on coarse cells, and what becomes of a mesh that is too coarse for it."""

import logging
import math
from pathlib import Path

import pytest
from scipy.integrate import quad

import dsac_fem as ac
from support import coarse, processes, runs
from support.marks import full, full_except
from support.meshes import bad_mesh

TENSION = 8**0.5 / 3
PAPER = ac.DsCN(space="paper")
DISK = "tanh((20 - sqrt(x^2 + y^2 + z^2)) / sqrt(2))"
COARSE = """
    [mesh]
    box = [[0], [1]]
    cells = 64
    [model]
    epsilon = 0.01
    driving_force = 0.1
    [initial]
    phi = "tanh((0.2 - x) / (sqrt(2) * epsilon))"
    [time]
    end = 100
"""


def meshed(size, side, algorithm=6, dimension=2):
    body = "Rectangle(1) = {0, 0, 0, s, s};" if dimension == 2 else "Box(1) = {0, 0, 0, s, s, s};"
    Path("part.geo").write_text(
        f'SetFactory("OpenCASCADE"); s = {side}; {body} Mesh.Algorithm = {algorithm};\n'
        f"Mesh.MeshSizeMin = {size};\n"
    )
    return ac.read_mesh("part.geo", size=size)


def rate_of_disk(domain, end=100, model=None, **options):
    """That at which R² falls, over the law's."""
    sim = ac.Simulation(domain, model or ac.AllenCahn(1), DISK, **options)
    measure, dimension = sim.summary()["measure"], sim.summary()["dimension"]
    early, late = (
        (sim.run(t).fraction * measure * 2 * dimension / math.pi) ** (2 / dimension)
        for t in (end / 10, end)
    )
    return (early - late) / (0.9 * end) / (2 * dimension - 2)


@pytest.mark.parametrize(("size", "plain"), [full(0.7, 0.974), (1, 0.943)])
def test_a_disk_shrinks_by_its_law_on_a_grid(size, plain):
    domain = ac.box([[0, 0], [28, 28]], round(28 / size))
    assert rate_of_disk(domain) == pytest.approx(1, abs=0.003)
    assert rate_of_disk(domain, scheme=PAPER) == pytest.approx(plain, abs=0.005)


@pytest.mark.parametrize(
    ("algorithm", "dimension", "within"), [(6, 2, 0.005), full(5, 2, 0.015), full(6, 3, 0.005)]
)
def test_the_advised_cell_is_resolved_and_right(algorithm, dimension, within):
    first = meshed(1.5, 26, algorithm, dimension)
    report = ac.Simulation(first, ac.AllenCahn(1, exact=0, source=0)).report()
    assert not report["resolved"]
    domain = meshed(report["advised_cell_size"], 26, algorithm, dimension)
    assert rate_of_disk(domain, 100 / (dimension - 1) ** 2) == pytest.approx(1, abs=within)


@pytest.mark.parametrize("dimension", [2, full(3)])
def test_the_default_refinement_is_right(dimension):
    domain = ac.box([[0] * dimension, [27] * dimension], 4)
    assert rate_of_disk(domain, 40, refine=ac.Refine()) == pytest.approx(1, abs=0.005)


POTENTIALS = {  # each with its upper well, the lower one being its negative
    "quartic": ("(1 - phi^2)^2 / 4", 1),
    "wide": ("(9 - phi^2)^2 / 50", 3),
    "sextic": ("(1 - phi^2)^2 * (1 + phi^2) / 4", 1),
    "deep quench": (
        "0.1 * ((1 + phi) * log(1 + phi) + (1 - phi) * log(1 - phi)) - phi^2 / 2",
        0.9999091,
    ),
}


@pytest.mark.parametrize("radius", [full(20), 400])
@pytest.mark.parametrize("name", full_except(POTENTIALS, "sextic"))
def test_a_front_moves_by_its_law_on_the_largest_cells_that_are_resolved(name, radius):
    """It is driven as by a curvature of that radius, in units of ε."""
    text, well = POTENTIALS[name]
    at = eval(f"lambda phi: {text.replace('^', '**')}", {"log": math.log})
    tension = quad(lambda u: math.sqrt(max(2 * (at(u) - at(well)), 0)), -well, well)[0]
    model = ac.AllenCahn(1, potential=text, driving_force=tension / radius)
    for cells in range(20, 200):
        try:
            sim = ac.Simulation(ac.box([[0], [40]], cells), model, f"0.999 * {well} * tanh(10 - x)")
            break
        except ac.InputError:
            continue
    assert 20 < cells < 150
    start, time = sim.run(2 * radius).fraction, 40 / cells * 12 * radius
    assert (sim.run(sim.t + time).fraction - start) * 40 == pytest.approx(time / radius, rel=0.015)


def test_regions_with_other_potentials_have_their_own_corrections():
    domain = ac.Domain(ac.box([[0], [80]], 100).mesh, regions={"right": lambda x: x[0] > 39.9})
    region = ac.Region(potential="(1 - phi^2)^2 * (1 + phi^2) / 4", epsilon=1.3)
    model = ac.AllenCahn(1, regions={"right": region})
    sim = ac.Simulation(domain, model, "tanh((20 - abs(x - 40)) / 1.5)")
    other = 1.3 * quad(lambda u: (1 - u * u) * math.sqrt((1 + u * u) / 2), -1, 1)[0]
    assert sim.run(20).energy == pytest.approx(TENSION + other, rel=1e-3)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_masses_add_up_on_any_mesh(dimension):
    with coarse.allowed():
        plain, own = (
            ac.Simulation(bad_mesh(dimension, 3), ac.AllenCahn(1), 0, scheme=scheme)
            for scheme in (PAPER, None)
        )
    assert own.summary()["measure"] == pytest.approx(plain.summary()["measure"], rel=1e-12)
    assert own._stepper.model.discretisation.mass.min() > 0


def test_a_coarse_mesh_is_refused_in_python_with_the_ways_out():
    given = ac.box([[0], [1]], 64), ac.AllenCahn(0.01), "x"
    with pytest.raises(ac.InputError, match=r'cells of 0.0085 .* refine=Refine.*space="paper"'):
        ac.Simulation(*given)
    for options in {"scheme": PAPER}, {"refine": ac.Refine(0)}:
        with pytest.warns(ac.ResultWarning, match="does not resolve"):
            assert ac.Simulation(*given, **options).last.vertices == 65
    with pytest.warns(ac.ResultWarning, match="does not resolve"):
        ac.Simulation(given[0], ac.AllenCahn(0.01, exact="x / 2"))


def test_one_cell_that_is_far_too_large_or_too_long_is_not_resolved():
    line = ac.box([[0], [1]], 1000)
    line.mesh.geometry.x[:, 0] += 0.02 * (line.mesh.geometry.x[:, 0] > 0.5005)
    for domain in line, ac.box([[0, 0], [1, 0.02]], [70, 20]):
        with pytest.raises(ac.InputError, match="does not resolve"):
            ac.Simulation(domain, ac.AllenCahn(0.01), 0)


def test_a_case_file_refines_it_and_resumes(caplog):
    with caplog.at_level(logging.INFO, "dsac_fem"):
        ac.run_case(runs.write_case(COARSE), output="out", overrides={"time.end": 50})
    assert "so it is refined" in caplog.text
    sim = ac.run_case("case.toml", output="out", resume=True)
    assert sim.last.fraction - 0.2 == pytest.approx(0.01 * 0.1 * 100 / TENSION, rel=0.005)


@pytest.mark.parametrize("more", [{}, {"mesh.cells": 128}, {"refine": {}}])
def test_a_run_in_the_papers_space_goes_on_in_it(more):
    def run(folder, end, **scheme):
        overrides = more | {"time": {"end": end, "step": 0.5}, "scheme": scheme}
        return ac.run_case(runs.write_case(COARSE), output=folder, overrides=overrides, resume=True)

    run("out", 5, space="paper")
    with pytest.raises(ac.InputError, match='its space, which was "paper"'):
        run("out", 10, space="corrected")
    resumed, whole = run("out", 10), run("whole", 10, space="paper")
    assert runs.summary("out")["space"] == "paper"
    assert resumed.phi.x.array == pytest.approx(whole.phi.x.array, abs=1e-12)


def test_the_default_space():
    schemes = ac.DsCN(), ac.DsBE(s1=2), ac.DsCN(s1="paper"), ac.DsBE(safeguards=False)
    spaces = [
        ac.Simulation(ac.box([[0], [1]], 2), ac.AllenCahn(1), 0, scheme=scheme).report()["space"]
        for scheme in schemes
    ]
    assert spaces == ["corrected", "corrected", "paper", "paper"]


def test_dsbe_keeps_the_papers_theorems_without_safeguards():
    scheme = ac.DsBE(space="corrected", safeguards=False)
    sim = ac.Simulation(
        ac.box([[0, 0], [16, 16]], 16), ac.AllenCahn(1), ac.Random(-1, 1), scheme=scheme
    )
    records = [sim.last, *(sim.step(tau) for tau in (0.01, 1e3, 1, 1e6, 10))]
    runs.assert_guarantees(records, (-1 - 1e-7, 1 + 1e-7))


@pytest.mark.full
def test_the_rows_give_the_same_on_a_processor_with_shorter_vectors():
    code = """
        import dsac_fem as ac
        sim = ac.Simulation(ac.box([[0, 0], [20, 13]], [21, 13]), ac.AllenCahn(1), ac.Random(-1, 1))
        print(sim.run(2, 0.1).energy)
    """
    short = code.replace(
        "import dsac", "from dsac_fem.runtime import native; native._CHOICES[:] = [[]]; import dsac"
    )
    energies = [float(processes.script(own).stdout) for own in (code, short)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-12)
