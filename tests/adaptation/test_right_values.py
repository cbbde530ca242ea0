from pathlib import Path

import pytest

from support import processes, right_values
from support.marks import full


@pytest.fixture
def folder(geo):
    Path("holes.geo").write_text(right_values.HOLES)
    return geo["disk"].parent


@pytest.mark.parametrize("name", right_values.ALL)
def test_on_one_rank(name, folder):
    right_values.ALL[name](folder)


@pytest.mark.parametrize(
    "names",
    [
        [
            "a_run_resumed_with_other_levels",
        ],
        full(list(right_values.ALL)),
    ],
)
def test_on_two_ranks(names, folder):
    code = """
        import sys
        from support import right_values
        for name in sys.argv[2:]:
            right_values.ALL[name](sys.argv[1])
    """
    processes.script(code, folder, *names, ranks=2)
