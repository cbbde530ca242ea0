"""Initial data in several parts and times."""

from pathlib import Path

import numpy as np
import pytest
import pyvista

import dsac_fem as ac
from support.runs import coordinates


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
    sim = ac.Simulation(
        ac.box([[0, 0], [1, 1]], 4), ac.AllenCahn(0.1), ac.FromFile(file, field=field)
    )
    return *coordinates(sim).T[:2].round(12), sim.phi.x.array.copy()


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
