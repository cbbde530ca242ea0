"""Bisection: conforming, nested, and the mesh that DOLFINx itself would build."""

import collections
import itertools

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import dsac_fem as ac
from dsac_fem.mesh.building import create_mesh
from dsac_fem.mesh.refinement.coarse import Coarse
from dsac_fem.mesh.refinement.domain import RefinedDomain
from dsac_fem.mesh.refinement.interpolation import Interpolation
from dsac_fem.mesh.refinement.trees import Trees
from dsac_fem.readers.meshes.simplices import measures
from support import processes, runs
from support.marks import full

pytestmark = pytest.mark.usefixtures("on_any_cells")


def random_trees(domain, seed, levels=2):
    coarse = Coarse(domain)
    finest = np.full(len(coarse.ids), levels * coarse.dimension)
    rng = np.random.default_rng(seed)
    least = rng.integers(0, finest + 1) * (rng.random(len(finest)) < 0.2)
    return Trees(coarse, finest, np.ones(len(finest)), least=least)


def lone_facets(names):
    facets = (
        tuple(sorted(f)) for cell in names for f in itertools.combinations(cell, len(cell) - 1)
    )
    return [facet for facet, count in collections.Counter(facets).items() if count == 1]


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), dimension=st.sampled_from([2, 3]))
def test_any_mesh_stays_conforming_and_carries_a_linear_field(seed, dimension):
    points = np.random.default_rng(seed).random((20, dimension))
    hull = Delaunay(points)
    domain = ac.Domain(create_mesh(MPI.COMM_SELF, points, hull.simplices))
    trees, other = random_trees(domain, seed), random_trees(domain, seed + 1)
    points = np.pad(points, ((0, 0), (0, 3 - dimension)))
    # A hanging vertex would leave lone facets inside, and so more of them than the outer area.
    area = measures(trees.points[np.array(lone_facets(trees.cells))]).sum()
    assert area == pytest.approx(measures(points[hull.convex_hull]).sum())
    assert measures(trees.points[trees.cells]).sum() == pytest.approx(
        measures(points[hull.simplices]).sum()
    )
    found = np.transpose([*map(Interpolation(trees, other), trees.points.T)])
    assert found == pytest.approx(other.points)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_periodic_box_stays_closed_and_oriented(dimension):
    corners = [[0] * dimension, [1] * dimension]
    trees = random_trees(ac.box(corners, 3, periodic=list("xyz"[:dimension])), 4)
    assert trees.generations.min() < trees.generations.max()
    assert lone_facets(trees.keys[trees.cells]) == []
    edges = np.diff(trees.points[trees.cells][..., :dimension], axis=1)
    assert (np.linalg.det(edges) > 0).all()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_assembled_mesh_is_dolfinxs_own(dimension):
    trees = random_trees(ac.box([[0] * dimension, [1] * dimension], 3), 4)
    mesh = create_mesh(MPI.COMM_SELF, trees.points[:, :dimension], trees.cells.astype(np.int64))
    sides = {"xmin": lambda x: x[0] == 0, "xmax": lambda x: x[0] == 1}
    walls = {"xmin": ac.ContactAngle(50), "xmax": ac.FixedValue(0.3)}
    found = []
    for domain in (RefinedDomain(trees), ac.Domain(mesh, sides)):
        sim = ac.Simulation(domain, ac.AllenCahn(0.3, boundaries=walls), "0.8 * sin(4 * x + y - z)")
        sim.run(0.4, 0.1)
        found.append(
            np.append(sim.phi.x.array[np.lexsort(runs.coordinates(sim).round(9).T)], sim.energy)
        )
    assert found[0] == pytest.approx(found[1], abs=1e-7)


ROUGH = """
    import itertools
    from mpi4py import MPI
    import numpy as np
    import dsac_fem as ac
    from dsac_fem.adaptation import marking
    from dsac_fem.mesh.refinement.coarse import Coarse
    from dsac_fem.mesh.refinement.trees import Trees

    def meshes(comm, d, periodic, seed):
        coarse = Coarse(ac.box([[0] * d, [1] * d], 3, periodic=periodic, comm=comm))
        ones, rng = np.ones(len(coarse.ids), np.int64), np.random.default_rng(seed)
        trees = Trees(coarse, 3 * d * ones, ones)
        for band in 0, 0.05, 0.1:
            middles = trees.points[trees.cells].mean(axis=1)
            waves = np.sin(middles @ rng.normal(0, 9, (3, 4)) + rng.random(4)).prod(axis=1)
            excess = (12 * waves.clip(0) ** 2 + 0.1) / 2 ** (trees.generations / d)
            wishes = [marking.wishes(trees, excess, band, keeps_cells=False)]
            trees = Trees(coarse, trees.finest, trees.leaves, wishes=wishes, band=band)
            yield set(np.concatenate(comm.allgather(trees.keys)).tolist())

    for case in itertools.product([2, 3], [[], ["x"]], range(2)):
        together, alone = (list(meshes(comm, *case)) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
        assert together == alone and alone[0] != alone[-1], case
"""


@pytest.mark.parametrize("ranks", [2, full(3)])
def test_rough_wishes_give_one_mesh_on_any_ranks(ranks):
    processes.script(ROUGH, ranks=ranks)
