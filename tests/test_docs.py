import re
from pathlib import Path

import pytest

import dsac_fem as ac
from dsac_fem.case.keys import BOUNDARY, SECTIONS
from dsac_fem.cli import examples
from support import ROOT, processes, runs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = ("README.md", "python.md", "contributing.md")


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, opening):
    """The title, if any, and the content of each fenced block that opens so."""
    return re.findall(
        rf'^```{opening}(?: title="(.*?)")?\n((?s:.*?))^```', text(page), re.MULTILINE
    )


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in QUICK else pytest.mark.full)
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_examples_run_on_two_ranks(page):
    Path("meshes").symlink_to(ROOT / "meshes")
    code = "\n".join(content for _, content in blocks(page, "python"))
    done = processes.script(code, ranks=2)
    assert "Warning" not in done.stderr
    assert done.stdout or list(Path("results").glob("*/phi.pvd"))


def test_the_first_run():
    for title, content in blocks(ROOT / "docs/first-run.md", r"\w+"):
        if title != "commands":
            Path(title).write_text(content)
            continue
        for line in content.splitlines():
            launcher, _, arguments = line.partition("dsac-fem ")
            assert (
                "warning"
                not in processes.cli(*arguments.split(), ranks=2 if launcher else 1).stderr
            )
    assert runs.times("results/bowl")[-1] == 1000
    assert Path("results/bowl/fields.png").exists()
    runs.assert_guarantees(runs.history("results/bowl"))


def test_the_case_in_the_readme():
    Path("meshes").symlink_to(ROOT / "meshes")
    ((_, case),) = blocks(ROOT / "README.md", "toml")
    assert ac.run_case(runs.write_case(case), overrides={"time.end": 1}).t == 1


def test_every_key_name_and_example_is_documented():
    keys = [*BOUNDARY, *(key for keys in SECTIONS.values() for key in keys)]
    assert [key for key in keys if f"| `{key}` |" not in text(ROOT / "docs/case-files.md")] == []
    assert [name for name in ac.__all__ if f"`{name}" not in text(ROOT / "docs/python.md")] == [
        "__version__"
    ]
    manual = "".join(map(text, PAGES))
    assert [name for name in examples.cases() if not re.search(rf"{name}(\.toml|`)", manual)] == []
