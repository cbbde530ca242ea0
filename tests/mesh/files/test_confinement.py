"""A geometry runs no command and changes no file."""

import contextlib
from pathlib import Path

import pytest

import dsac_fem as ac
from support import runs
from support.marks import full_except

SHAPE = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 1, 1};\nMesh.MeshSizeMax = 0.5;\n'
DEEDS = {
    "command": 'SystemCall "touch marker.txt";',
    "command in the background": 'NonBlockingSystemCall "touch marker.txt";',
    "solver": 'OnelabRun("touch", "touch marker.txt");',
    "printing": 'Printf("x") > "notes.txt";',
    "appending": 'Printf("x") >> StrCat("no", "tes.txt");',
    "included": 'Include StrCat("oth", "er.txt");',
    "merged": 'Merge "other.geo";',
    "deleting": 'DeleteFile "notes.txt";',
    "renaming": 'RenameFile("notes.txt", "marker.txt");',
    "a folder": 'CreateDir "folder";',
    "saving": 'Mesh 2; Mesh.Format = 1; Save "notes.txt";',
    "a log": 'General.LogFileName = "notes.txt"; Print "notes.txt";',
    "a field": 'Field[1] = ExternalProcess; Field[1].CommandLine = "touch marker.txt";\n'
    "Background Field = 1;",
    "options": "",
}


@pytest.mark.parametrize("deed", full_except(DEEDS, "printing", "included", "saving"))
def test_it_leaves_the_folder_as_it_is(deed):
    Path("notes.txt").write_text("mine")
    for name in "other.txt", "other.geo", *["part.geo.opt"] * (deed == "options"):
        Path(name).write_text(DEEDS["command"] + "\n")
    Path("part.geo").write_text(f"{SHAPE}{DEEDS[deed]}\n")
    before = runs.contents("."), sorted(Path().iterdir())
    with contextlib.suppress(ac.InputError):
        assert ac.check("part.geo")["measure"] == pytest.approx(1)
    assert (runs.contents("."), sorted(Path().iterdir())) == before


def test_a_command_is_refused_by_name():
    Path("part.geo").write_text(f"{DEEDS['command']}\n{SHAPE}")
    with pytest.raises(ac.InputError, match="tries to run a command"):
        ac.read_mesh("part.geo")
    assert not Path("marker.txt").exists()


@pytest.mark.parametrize("verbosity", [5, 2, 0])
def test_one_that_saves_its_mesh_still_opens(verbosity):
    Path("part.geo").write_text(
        f'General.Verbosity = {verbosity};\n{SHAPE}Mesh 2; Save Sprintf("part%g.msh", 1); Exit;\n'
    )
    assert ac.check("part.geo")["measure"] == pytest.approx(1)
    assert not [*Path().glob("*.msh")]
