import sys
from pathlib import Path

import dolfinx
import pytest

import dsac_fem as ac
from dsac_fem.mesh.files import isolation


@pytest.mark.parametrize("version", ["0.10.0.post2", "0.9.0"])
def test_an_old_dolfinx_is_named(monkeypatch, version):
    monkeypatch.setattr(dolfinx, "__version__", version)
    monkeypatch.delitem(vars(ac), "Simulation", raising=False)
    with pytest.raises(ImportError, match=f"needs DOLFINx 0.11 or newer, and this is {version}"):
        from dsac_fem import Simulation  # noqa: F401


def test_without_gmsh_only_its_files_are_refused(monkeypatch, tmp_path, geo):
    Path("gmsh.py").write_text("raise ModuleNotFoundError('No module named gmsh')")
    Path("a.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(isolation, "sys", sys)  # a real Python, which has not imported gmsh
    with pytest.raises(ac.InputError, match=r"needs gmsh.*python-gmsh"):
        ac.read_mesh(geo["square"])
    assert len(ac.read_mesh("a.off").mesh.geometry.x) == 3
