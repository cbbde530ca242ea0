import ast
import re
import sys
from pathlib import Path

import dolfinx
import pytest

import dsac_fem as ac
from dsac_fem.readers import isolation

_OPENS = r"^(?!os\.|Image\.|gmsh\.)(.*\.)?(open|read_text|write_text)$"
_SAFE = r"resources|utf-8|ascii|latin|'[rwax]\+?b\+?'"


def test_no_text_file_is_opened_in_the_encoding_of_the_locale():
    """VTK may leave the C locale behind, in which the comments of our C files are not text."""
    sources = (path.read_text("utf-8") for path in Path(ac.__file__).parent.rglob("*.py"))
    calls = [
        ast.unparse(node)
        for source in sources
        if "_text(" in source or "open(" in source
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and re.search(_OPENS, ast.unparse(node.func))
    ]
    assert len(calls) > 10
    assert [call for call in calls if not re.search(_SAFE, call)] == []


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
