"""Regions keep their cells when vertices are welded and bodies are glued."""

from pathlib import Path

import meshio
import numpy as np
import pytest

from dsac_fem.readers.meshes.choosing import read_file


def moments(mesh):
    """The measure of each region, and the x of its centre."""
    corners = mesh.points[mesh.cells]
    dimension = corners.shape[2]
    sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (2, 6)[dimension - 2]
    x = corners[:, :, 0].mean(axis=1)
    return {
        name: pytest.approx((sizes[at].sum(), np.average(x[at], weights=sizes[at])))
        for name, at in mesh.regions.items()
    }


def test_welding_that_closes_and_repeats_cells():
    sliver = [(1, 0), (1 + 1e-15, 0), (1, 1)]
    lower, upper = [(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]
    quad = [(1, 0), (3, 0), (3, 1), (1, 1)]
    points = np.pad(np.array(sliver + lower + lower + upper + quad), ((0, 0), (0, 1)))
    cells = [("triangle", np.arange(12).reshape(4, 3)), ("quad", [[12, 13, 14, 15]])]
    meshio.Mesh(points, cells, cell_data={"region": [[9, 1, 1, 2], [3]]}).write("apart.vtu")
    mesh = read_file(Path("apart.vtu"), Path.cwd(), join=True)
    assert (len(mesh.points), len(mesh.cells)) == (6, 4)
    assert moments(mesh) == {"1": (0.5, 2 / 3), "2": (0.5, 1 / 3), "3": (2, 2)}


@pytest.mark.parametrize("left", [1, 0.5, -0.5], ids=["touching", "overlapping", "inside"])
@pytest.mark.parametrize(
    ("body", "kind", "depth"), [("Rectangle", "Surface", ""), ("Box", "Volume", ", 1")]
)
def test_glued_bodies(left, body, kind, depth):
    Path("two.geo").write_text(
        f'SetFactory("OpenCASCADE"); Mesh.MeshSizeMin = 1;\n'
        f"{body}(1) = {{0, 0, 0, 1, 1{depth}}}; {body}(2) = {{{left}, 0, 0, 2, 1{depth}}};\n"
        f'Physical {kind}("small", 7) = {{1}}; Physical {kind}("large", 3) = {{2}};\n'
    )
    mesh = read_file(Path("two.geo"), Path.cwd(), join=True)
    assert moments(mesh) == {"small": (1, 0.5), "large": (2, left + 1)}
    assert mesh.region_aliases == {"7": "small", "3": "large"}
    common = np.intersect1d(*mesh.regions.values())
    assert bool(len(common)) == (left < 1)
