"""Memory limits, as they are meant."""

from pathlib import Path

from mpi4py import MPI

import pytest

import dsac_fem as ac
from dsac_fem.runtime import limits
from support import processes


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        (
            "0::/slurm/job/step/task",
            {"slurm/job/memory.max": 4e6, "slurm/job/step/memory.max": "max"},
        ),
        ("0::/", {"memory.max": 4e6}),
        ("0::/not/in/the/container", {"memory.max": 4e6}),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job/step\n0::/",
            {
                "memory/slurm/job/memory.limit_in_bytes": 4e6,
                "memory/memory.limit_in_bytes": 2.0**63 - 4096,
                "memory/other/memory.limit_in_bytes": 1e3,
            },
        ),
    ],
)
def test_the_group_of_a_job_counts(monkeypatch, memberships, files):
    Path("own").write_text(memberships + "\n")
    for name, cap in files.items():
        Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name).write_text(f"{cap if cap == 'max' else int(cap)}\n")
    monkeypatch.setattr(limits, "_MEMBERSHIPS", Path("own"))
    monkeypatch.setattr(limits, "_CGROUPS", Path("groups"))
    assert limits.most_vertices(2, MPI.COMM_WORLD) == 2000
    with pytest.raises(ac.InputError, match=r"0\.004 GB are available"):
        ac.box([[0, 0], [1, 1]], 100)


def test_ranks_share_a_group_but_not_a_limit_on_each_process():
    code = """
        import resource
        from pathlib import Path
        from mpi4py import MPI
        import pytest
        from dsac_fem.runtime import limits

        comm = MPI.COMM_WORLD
        resource.setrlimit(resource.RLIMIT_AS, (10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))
        assert limits.most_vertices(2, comm) == 500_000
        limits.require_memory(3e6, 2, "cells", comm)
        with pytest.raises(Exception, match="2 GB are available"):
            limits.require_memory(5e6, 2, "cells", comm)
        limits._MEMBERSHIPS, limits._CGROUPS = Path("no such file"), Path(".")
        assert limits.most_vertices(2, comm) == 1000
    """
    Path("memory.max").write_text("4000000")
    processes.script(code, ranks=2)
