"""Initial data in several parts and times."""

from pathlib import Path

import numpy as np
import pytest
import pyvista

import dsac_fem as ac
from support.meshes import field_in

pytestmark = pytest.mark.usefixtures("in_this_process")


def half(left, factor):
    grid = pyvista.ImageData(dimensions=(2, 2, 1), spacing=(0.5, 1, 1), origin=(left, 0, 0))
    grid.point_data["nodal"] = factor * grid.points @ [0.5, 0.25, 0]
    grid.cell_data["phase"] = [factor * (left + 0.25)]
    return grid


def write_series(entries):
    rows = []
    for k, (time, grid) in enumerate(entries):
        grid.save(f"{k}.vti")
        when = "" if time is None else f'timestep="{time}"'
        rows.append(f'<DataSet {when} part="{k}" file="{k}.vti"/>')
    Path("run.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{"".join(rows)}</Collection></VTKFile>'
    )


def start(file, field):
    x, y = np.mgrid[0:1:5j, 0:1:5j].reshape(2, -1)
    return x, y, field_in(file, field).sample(np.column_stack([x, y, 0 * x]))


def test_all_parts_of_the_last_time():
    write_series([(2, half(0, 1)), (2, half(0.5, 1)), (1, half(0, -1)), (1, half(0.5, -1))])
    x, y, phi = start("run.pvd", "nodal")
    assert phi == pytest.approx(x / 2 + y / 4)
    x, _, phi = start("run.pvd", "phase")
    assert phi == pytest.approx(0.5 + np.sign(x - 0.5) / 4)


def test_parts_without_times():
    write_series([(None, half(0, 1)), (None, half(0.5, 1))])
    x, _, phi = start("run.pvd", "phase")
    assert phi == pytest.approx(0.5 + np.sign(x - 0.5) / 4)


def test_a_missing_part_is_named():
    write_series([(1, half(0, 1)), (1, half(0.5, 1))])
    Path("0.vti").unlink()
    with pytest.raises(ac.InputError, match=r"0\.vti"):
        start("run.pvd", "phase")


@pytest.mark.parametrize("kind", ["Spatial", "Temporal"])
def test_cell_data_of_xdmf_grids_with_meshes_of_their_own(kind):
    """In time, the mesh is mirrored from one state to the next."""
    left, right = half(0, 1), half(0.5, 1)
    whole = left.merge(right)
    mirrored = whole.reflect((1, 0, 0), point=(0.5, 0, 0))
    grids = ""
    for k, grid in enumerate([left, right] if kind == "Spatial" else [mirrored, whole]):
        pyvista.save_meshio(f"{k}.xdmf", grid.cast_to_unstructured_grid().triangulate())
        text = Path(f"{k}.xdmf").read_text().partition("<Domain>")[2].partition("</Domain>")[0]
        when = f'<Time Value="{k}"/>' if kind == "Temporal" else ""
        grids += text.replace('Name="Grid">', f'Name="Grid" GridType="Uniform">{when}')
    Path("a.xdmf").write_text(
        f'<Xdmf Version="3.0"><Domain><Grid GridType="Collection" CollectionType="{kind}">'
        f"{grids}</Grid></Domain></Xdmf>"
    )
    x = np.array([[0.1, 0.5, 0], [0.9, 0.5, 0]])
    assert field_in("a.xdmf", "phase").sample(x) == pytest.approx([0.25, 0.75])
