import base64
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import pyvista

import dsac_fem as ac
from support import processes, runs

WRITER = """
from pathlib import Path
from mpi4py import MPI
import dolfinx, numpy as np
from dsac_fem import Domain
from dsac_fem.mesh.piece import piece_of
from dsac_fem.results.snapshots import write_snapshot

comm = MPI.COMM_WORLD
meshes = [dolfinx.mesh.create_unit_interval(comm, n) for n in range(1, 8)]
meshes += [dolfinx.mesh.create_unit_square(comm, 5, 4)]
meshes += [dolfinx.mesh.create_unit_cube(comm, 2, 3, 2)]
for number, mesh in enumerate(meshes):
    phi = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)), name='<"φ">')
    phi.x.array[:] = phi.function_space.tabulate_dof_coordinates() @ [1, 2, 3]
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    middles = mesh.geometry.x[mesh.geometry.dofmaps[0][:count], 0].mean(axis=1)
    piece = piece_of(Domain(mesh), [phi], (), {})
    piece.cell_data["region"] = np.rint(840 * middles).astype(np.int64)
    write_snapshot(Path(f"{number}.vtu"), comm, piece)
"""


def test_three_readers_agree_on_what_three_ranks_wrote():
    """The small meshes leave ranks empty, or with less than one group of base64."""
    processes.script(WRITER, ranks=3)
    sizes = [(n + 1, n) for n in range(1, 8)] + [(30, 40), (36, 72)]
    for number, size in enumerate(sizes):
        path = f"{number}.vtu"
        for array in ElementTree.parse(path).iter("DataArray"):
            data = base64.b64decode(array.text, validate=True)
            assert np.frombuffer(data[:8], np.uint64)[0] == len(data) - 8
        grid, mesh = pyvista.read(path), meshio.read(path)
        assert (grid.n_points, grid.n_cells) == size
        assert grid['<"φ">'] == pytest.approx(grid.points @ [1, 2, 3])
        assert grid["region"] == pytest.approx(840 * grid.cell_centers().points[:, 0])
        assert np.array_equal(mesh.points, grid.points)
        assert np.array_equal(mesh.cells[0].data.ravel(), grid.cell_connectivity)
        assert np.array_equal(mesh.point_data['<"φ">'], grid['<"φ">'])
        assert np.array_equal(mesh.cell_data["region"][0], grid["region"])
        assert "unknown" not in grid.point_data


def test_periodic_images_share_an_unknown_and_phi_is_the_initial_data():
    periodic = {"mesh.periodic": ["x", "y"], "time.end": 0.1}
    processes.cli("run", runs.write_case(), "--output", "out", *runs.sets(periodic), ranks=2)
    grid = runs.snapshot("out")
    places = np.rint(16 * grid.points[:, :2]) % 16 @ [1, 16]
    assert grid["unknown"].dtype == np.int64
    assert len(set(zip(places, grid["unknown"], strict=True))) == len(set(grid["unknown"])) == 256

    runs.write_case(runs.CASE.replace("random = [-0.8, 0.8]", 'file = "out"'))
    ac.run_case("case.toml", output="next", overrides=periodic)
    assert np.array_equal(runs.field("next", 0), runs.field("out"))
