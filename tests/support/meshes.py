"""Making and reading meshes, and measuring what was read."""

import itertools
from collections import Counter
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy.spatial import Delaunay

from dsac_fem.initial import fields
from dsac_fem.initial.sources import Source
from dsac_fem.mesh.building import create_mesh
from dsac_fem.readers.meshes.choosing import read_file
from dsac_fem.readers.meshes.grids import Grid


def read(path, size=None):
    """In this process, which is quicker."""
    scratch = Path("scratch", Path(path).name)
    scratch.mkdir(parents=True)
    found = read_file(Path(path), scratch, size)
    return found.mesh() if isinstance(found, Grid) else found


def field_in(path, name=None):
    return fields.field_in(Source().read(Path(path), "file", is_data=True), name, 1, Path(path))


def measure(points, cells):
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum() / (1, 1, 2, 6)[edges.shape[1]]


def outer_facets(mesh):
    sides = itertools.combinations(range(mesh.cells.shape[1]), mesh.cells.shape[1] - 1)
    counts = Counter(tuple(sorted(f)) for side in sides for f in mesh.cells[:, side].tolist())
    assert max(counts.values()) <= 2
    return np.array([facet for facet, count in counts.items() if count == 1])


def bad_mesh(dimension, seed):
    """Between random points, and squashed, so that many cells are obtuse or slivers."""
    points = np.random.default_rng(seed).uniform(0, 1, (40 * dimension, dimension))
    if dimension == 1:
        return create_mesh(MPI.COMM_SELF, np.sort(points, axis=0), np.arange(39)[:, None] + [0, 1])
    cells = Delaunay(points).simplices.astype(np.int64)
    points[:, 0] *= 3
    return create_mesh(MPI.COMM_SELF, points, cells)
