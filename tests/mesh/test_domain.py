import logging

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest

import dsac_fem as ac
from support import geometries, processes, runs

pytestmark = pytest.mark.usefixtures("on_any_cells")

MODEL = ac.AllenCahn(0.1, mobility="1 - phi^2")


@pytest.mark.parametrize("shape", [(7,), (5, 4), (4, 3, 5), (2, 1)])
def test_a_periodic_box_has_the_finite_difference_stencil(shape):
    axes = range(len(shape))
    domain = ac.box(
        [[0] * len(shape), np.divide(shape, 10)], shape, periodic=list("xyz"[: len(shape)])
    )
    discretisation = ac.Simulation(domain, MODEL, 0)._stepper.model.discretisation
    grid = np.random.default_rng(0).random(shape)
    expected = (
        sum(2 * grid - np.roll(grid, 1, axis) - np.roll(grid, -1, axis) for axis in axes) * 100
    )
    index = tuple(np.round(10 * discretisation.numbering.coordinates()[: len(shape)]).astype(int))
    x, y = discretisation.stiffness.matrix.createVecs()
    x.array[:] = grid[index]
    discretisation.stiffness.matrix.mult(x, y)
    assert y.array / discretisation.mass == pytest.approx(expected[index], abs=1e-10)
    assert discretisation.stiffness.bad_edges == 0


def test_gmshs_periodic_section_equals_matching_by_coordinates(tmp_path):
    path = geometries.save(geometries.SQUARE + geometries.PERIODIC, tmp_path / "a.msh")
    meshio.write("a.vtu", meshio.Mesh((m := meshio.read(path)).points, [m.cells[-1]]))
    by_file, by_axes = ac.read_mesh(path), ac.read_mesh("a.vtu", periodic=["x", "y"])
    assert len(by_file.pairs) == 11
    assert np.array_equal(by_file.pairs, by_axes.pairs)


def test_sides_that_do_not_match(geo):
    with pytest.raises(ac.InputError, match="matching vertices"):
        ac.read_mesh(geo["disk"], size=0.3, periodic=["x"])


def test_conversions_are_said_in_one_line(tmp_path, caplog):
    path = geometries.save(geometries.SQUARE + "Recombine Surface{1};", tmp_path / "a.msh", order=2)
    with caplog.at_level(logging.INFO, "dsac_fem"):
        ac.read_mesh(path)
    assert caplog.messages == [
        "a.msh: reduced higher-order cells to their corners; split quad cells into triangles"
    ]


def test_boundaries_by_name_number_tag_and_marker(geo):
    domain = ac.read_mesh(geo["square"], scale=2)
    floor = domain.facets("floor")
    tags = dolfinx.mesh.meshtags(domain.mesh, 1, floor, 5)
    assert domain.boundaries == ("floor", "9")
    assert dolfinx.mesh.compute_midpoints(domain.mesh, 1, domain.facets(9))[:, 1] == pytest.approx(
        2
    )
    assert np.array_equal(domain.facets(7), floor)
    assert np.array_equal(ac.Domain(domain.mesh, tags).facets(5), floor)
    assert np.array_equal(ac.Domain(domain.mesh, {"a": lambda x: x[1] < 1e-9}).facets("a"), floor)


def test_unsupported_dolfinx_meshes():
    quads = dolfinx.mesh.create_unit_square(
        MPI.COMM_SELF, 2, 2, dolfinx.mesh.CellType.quadrilateral
    )
    single = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2, dtype=np.float32)
    for mesh, message in (
        (quads, "quadrilateral"),
        (single, "single precision"),
        ("a.msh", "DOLFINx mesh"),
    ):
        with pytest.raises(ac.InputError, match=message):
            ac.Simulation(mesh, MODEL, 0)


def test_xdmf_is_read_in_slices_with_its_facet_tags():
    mesh = ac.box([[0, 0], [2, 1]], [250, 200])
    tags = dolfinx.mesh.meshtags(mesh.mesh, 1, mesh.facets("ymin"), 3)
    with dolfinx.io.XDMFFile(mesh.mesh.comm, "a.xdmf", "w") as file:
        file.write_mesh(mesh.mesh)
        file.write_meshtags(tags, mesh.mesh.geometry)
    common = {"time.end": 0.2, "model.epsilon": 0.01}
    box = {"mesh.box": [[0, 0], [2, 1]], "mesh.cells": [250, 200], "boundary.ymin.value": 0.5}
    direct = ac.run_case(
        runs.write_case(), output="box", overrides=common | box | {"initial.phi": "sin(9 * x)"}
    )
    read = {"mesh.file": "a.xdmf", "boundary.3.value": 0.5, "initial.phi": "sin(9 * x)"}
    processes.cli("run", "case.toml", "--output", "read", *runs.sets(common | read), ranks=2)
    assert runs.summary("read")["energy"] == pytest.approx(direct.energy, rel=1e-9)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("step", [0.1, 20, None])
@pytest.mark.parametrize("preconditioner", ["auto", "amg"])
def test_any_units(dimension, step, preconditioner):
    def field(length, mobility):
        domain = ac.box([[0] * dimension, [length] * dimension], 16 if dimension == 2 else 6)
        domain = ac.Domain(domain.mesh, {"wall": domain.facets("ymin")}, periodic=["x"])
        model = ac.AllenCahn(
            0.06 * length,
            mobility=f"{mobility} * (1 - phi^2)",
            boundaries={"wall": ac.ContactAngle(70)},
        )
        sim = ac.Simulation(domain, model, ac.Random(-0.8, 0.8), solver=ac.Solver(preconditioner))
        sim.run(max(2, 4 * (step or 0)) / mobility, step and step / mobility)
        return sim.phi.x.array, sim.last.step

    (unit, steps), (tiny, tiny_steps) = field(1, 1), field(30e-9, 1e10)
    assert np.abs(unit - tiny).max() < 1e-6
    assert steps == tiny_steps
