"""The sizes beyond which input is refused. They lie well above real use."""

import collections
import contextlib
import os
import resource
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError

CASE_BYTES = 16_000_000
FORMULA_LENGTH = 100_000
FORMULA_NESTING = 100
FORMULA_TERMS = 1_000_000  # with every name of [define] written out
DEFINITIONS = 10_000
STEPS = 1_000_000_000
SNAPSHOTS = 1_000_000

# The least that a run needs, by dimension of the cells.
_BYTES_PER_VERTEX = {1: 300, 2: 500, 3: 1200}
_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def require_memory(vertices: float, dimension: int, key: str, comm: Any = None) -> None:
    """Refuse a mesh that cannot fit, before anything is allocated for it.

    It is collective over the ranks that share the mesh. Without them, this process holds it.
    """
    needed = vertices * _BYTES_PER_VERTEX[dimension]
    available = memory(comm) if comm else min(_caps().values())
    if needed > available:
        raise InputError(
            f"a mesh of about {vertices:.2g} vertices needs over {needed / 1e9:.3g} GB of memory, "
            f"and {available / 1e9:.3g} GB are available; use larger cells",
            key,
        )


def memory(comm: Any) -> float:
    """The bytes that these ranks have together. Collective."""
    return sum(comm.allgather(_share(comm)))


def most_vertices(dimension: int, comm: Any) -> int:
    """That one rank's share of the memory holds, with the old mesh beside the new. Collective."""
    return int(_share(comm) / (4 * _BYTES_PER_VERTEX[dimension]))


def _share(comm: Any) -> float:
    """Each cap is divided among the ranks that are under it. Collective."""
    caps = _caps()
    users = collections.Counter(owner for owners in comm.allgather([*caps]) for owner in owners)
    return min(cap / users[owner] for owner, cap in caps.items())


def _caps() -> dict[tuple[str, str], int]:
    """The limits on this process's memory, by the machine and by what on it they hold for."""
    caps = {"machine": os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")}
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            caps[f"limit {kind} of process {os.getpid()}"] = cap
    for file in _cgroup_files():
        with contextlib.suppress(OSError, ValueError):  # it may say "max"
            caps[str(file)] = int(file.read_bytes())
    return {(os.uname().nodename, owner): cap for owner, cap in caps.items()}


def _cgroup_files() -> Iterator[Path]:
    """Those of this process's groups and of all above them, since SLURM limits the whole job."""
    lines = ["0::/"]
    with contextlib.suppress(OSError):
        lines = os.fsdecode(_MEMBERSHIPS.read_bytes()).splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            file = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1 or 2
            group = Path(name.lstrip("/"))
            yield from (_CGROUPS / controllers / part / file for part in (group, *group.parents))
