import meshio
import numpy as np
import pytest

import dsac_fem as ac
from support import processes

FUNCTIONS = """
    from mpi4py import MPI
    import dolfinx, numpy as np, pytest
    import dsac_fem as ac

    def wave(x):
        return np.sin(5 * x[0] + 3 * x[1] - 4 * x[2]) / 2

    def source(comm, shape, dimension, degree):
        kind = dolfinx.mesh.CellType[shape]
        if dimension == 1:
            mesh = dolfinx.mesh.create_unit_interval(comm, 5)
        elif dimension == 2:
            mesh = dolfinx.mesh.create_unit_square(comm, 5, 4, kind)
        else:
            mesh = dolfinx.mesh.create_unit_cube(comm, 3, 2, 3, kind)
        mesh.geometry.x[:] **= 2
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", degree)))
        function.interpolate(wave)
        return function

    model = ac.AllenCahn(1)
    for case in [("interval", 1, 3), ("triangle", 2, 3), ("quadrilateral", 2, 2),
                 ("tetrahedron", 3, 2), ("hexahedron", 3, 2)]:
        function = source(MPI.COMM_WORLD, *case)
        phi = ac.Simulation(ac.box([[0] * case[1], [1] * case[1]], 7), model, function).phi
        x = phi.function_space.tabulate_dof_coordinates()
        whole = source(MPI.COMM_SELF, *case)
        mesh, geometry = whole.function_space.mesh, dolfinx.geometry
        near = geometry.compute_collisions_points(geometry.bb_tree(mesh, case[1], padding=1e-9), x)
        cells = geometry.compute_colliding_cells(mesh, near, x)
        expected = whole.eval(x, cells.array[cells.offsets[:-1]]).ravel()
        assert np.abs(phi.x.array - expected).max() < 1e-12, case
    with pytest.raises(ac.InputError, match="initial"):
        ac.Simulation(ac.box([[0, 0, 0], [1.1, 1, 1]], 3), model, function)
"""


def test_functions_on_other_meshes_agree_with_dolfinx_in_serial():
    processes.script(FUNCTIONS, ranks=2)


def test_a_point_in_a_large_cell_beside_many_small_ones():
    x = np.append(np.linspace(0, 0.01, 400), 1)
    values, lines = np.cos(1e3 * x), np.column_stack([np.arange(400), np.arange(400) + 1])
    meshio.Mesh(np.outer(x, [1, 0, 0]), [("line", lines)], {"c": values}).write("a.vtu")
    phi = ac.Simulation(ac.box([[0], [1]], 30), ac.AllenCahn(0.1), ac.FromFile("a.vtu")).phi
    at = phi.function_space.tabulate_dof_coordinates()[:, 0]
    assert phi.x.array == pytest.approx(np.interp(at, x, values), abs=1e-12)


def test_rounding_excuses_no_gap_on_a_box_or_a_larger_disk(geo):
    model, front = ac.AllenCahn(0.05), "tanh(x / 0.07)"
    pairs = [
        (ac.box([[-1, -1], [1, 1]], 4), ac.box([[-1, -1], [1, 1.05]], 20)),
        (ac.read_mesh(geo["disk"], size=0.3), ac.read_mesh(geo["disk"], size=0.1, scale=1.08)),
    ]
    for coarse, larger in pairs:
        old = ac.Simulation(coarse, model, front, refine=ac.Refine())
        with pytest.raises(ac.InputError, match="initial"):
            ac.Simulation(larger, model, old.phi)
    old.run(1e-6, observers=[ac.Results("old")])
    with pytest.raises(ac.InputError, match="does not cover"):
        ac.Simulation(larger, model, ac.FromFile("old"))
