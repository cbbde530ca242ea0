"""Our meshes and solvers, as DOLFINx and PETSc expect them."""

import meshio
import numpy as np
import pytest

import dsac_fem as ac
from support import processes
from support.marks import full

MESHES = """
    import sys
    from mpi4py import MPI
    import dolfinx, numpy as np, pytest, ufl
    import dsac_fem as ac

    def figures(comm):
        domains = [ac.box([[0] * d, [1] * d], 3, comm=comm) for d in (2, 3)]
        domains += [ac.read_mesh(sys.argv[1], size=size, comm=comm) for size in (0.2, 0.9)]
        model, front = ac.AllenCahn(0.05), "tanh((0.4 - x) / 0.07)"
        for coarse in (ac.box([[0, 0], [1, 1]], 3, periodic=["y"], comm=comm), domains[1]):
            domains.append(ac.Simulation(coarse, model, front, refine=ac.Refine(1)).domain)
        for domain in domains:
            mesh, d = domain.mesh, domain.mesh.topology.dim
            ids, owned = mesh.geometry.input_global_indices, mesh.geometry.index_map().size_local
            everyone = np.concatenate(comm.allgather(ids[:owned]))
            assert sorted(everyone) == list(range(len(everyone)))
            rows = ids[mesh.geometry.dofmaps[0]]
            tagged = dolfinx.io.distribute_entity_data(mesh, d, rows, np.ones(len(rows), np.int32))
            cells = mesh.topology.connectivity(d, 0).array.reshape(-1, d + 1)
            assert {*map(frozenset, cells)} <= {*map(frozenset, tagged[0].reshape(-1, d + 1))}
            yield float(np.concatenate(comm.allgather(mesh.geometry.x[:owned, 0])) @ everyone)
            yield domain.pairs.sum()
            u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
            u.interpolate(lambda x: np.sin(3 * x[0] + x[1]))
            kinks = ufl.jump(ufl.grad(u), ufl.FacetNormal(mesh)) ** 2 * ufl.dS + u * ufl.ds
            yield comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(kinks)))

    together = list(figures(MPI.COMM_WORLD))
    assert together == pytest.approx(list(figures(MPI.COMM_SELF)), rel=1e-12)
"""


@pytest.mark.parametrize("ranks", [2, full(5)])
def test_input_numbers_and_inner_facets_are_as_on_one_rank(geo, ranks):
    processes.script(MESHES, geo["disk"], ranks=ranks)


def test_a_petsc_without_its_later_methods():
    code = """
        import warnings
        from mpi4py import MPI
        import dolfinx
        from petsc4py import PETSc

        class Options(PETSc.Options):
            used = property(lambda self: object().used)

        PETSc.Options = Options
        del PETSc.garbage_cleanup
        import dsac_fem as ac

        solver = ac.Solver(petsc={"ksp_rtol": 1e-9, "ksp_rtoll": 1})
        with warnings.catch_warnings(record=True) as said:
            sim = ac.Simulation(ac.box([[0], [1]], 50), ac.AllenCahn(0.1), 0.5, solver=solver)
            assert sim.step(0.1).mean > 0.5
        unused = [str(w.message) for w in said if "does not use" in str(w.message)]
        assert sim.comm.rank or (len(unused) == 1 and "ksp_rtoll" in unused[0])
    """
    processes.script(code, ranks=2)


def test_rounding_that_join_welds_is_periodic_too_and_no_more():
    def block(left, right):
        x, y = np.meshgrid(np.linspace(left, right, 8), np.linspace(0, 1.3, 8))
        return np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])

    n = np.arange(64).reshape(8, 8)
    quads = np.stack([n[:-1, :-1], n[:-1, 1:], n[1:, 1:], n[1:, :-1]], axis=2).reshape(-1, 4)
    points = np.vstack([block(0, 0.6), block(0.6, 1.7).astype(np.float32)])
    cells = [("quad", np.vstack([quads, quads + 64]))]
    meshio.write("two.vtu", meshio.Mesh(points, cells))
    points[64 + 15, 1] += 1e-4
    meshio.write("off.vtu", meshio.Mesh(points, cells))
    with pytest.raises(ac.InputError, match="matching vertices"):
        ac.read_mesh("off.vtu", join=True, periodic=["x"])
    code = """
        import dsac_fem as ac
        domain = ac.read_mesh("two.vtu", join=True, periodic=["x"])
        assert ac.Simulation(domain, ac.AllenCahn(0.3), 0.1).report()["unknowns"] == 112
    """
    processes.script(code, ranks=2)
