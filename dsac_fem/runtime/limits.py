"""The sizes beyond which input is refused. They lie well above real use."""

import os
import resource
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
_BYTES_PER_VERTEX = {1: 300, 2: 500, 3: 1500}


def require_memory(vertices: float, dimension: int, key: str, machines: int = 1) -> None:
    """Refuse a mesh that cannot fit, before anything is allocated for it."""
    needed = vertices * _BYTES_PER_VERTEX[dimension]
    available = machines * _memory()
    if needed > available:
        raise InputError(
            f"a mesh of about {vertices:.2g} vertices needs over {needed / 1e9:.3g} GB of memory, "
            f"and {available / 1e9:.3g} GB are available; use larger cells",
            key,
        )


def most_vertices(dimension: int, comm: Any) -> int:
    """That one rank's share of its machine holds, with the old mesh beside the new. Collective."""
    names = comm.allgather(os.uname().nodename)
    return int(_memory() / names.count(names[comm.rank]) / (4 * _BYTES_PER_VERTEX[dimension]))


def _memory() -> int:
    caps = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        caps.append(address_space)
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (text := container.read_text().strip()).isdigit():
        caps.append(int(text))
    return min(caps)
