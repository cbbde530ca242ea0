"""One region number for each cell."""

from collections.abc import Iterable

import numpy as np

from .domain import Domain
from .partition import listed_name


def region_numbers(domain: Domain, preferred: Iterable[str | int]) -> np.ndarray:
    """Each owned cell's place among the regions, from 1. Where they overlap, the preferred win."""
    topology = domain.mesh.topology
    numbers = np.zeros(topology.index_map(topology.dim).size_local, dtype=np.int64)
    named = {listed_name(domain, name) for name in preferred}
    for number, name in sorted(enumerate(domain.regions, 1), key=lambda pair: pair[1] in named):
        numbers[domain.cells(name)] = number
    return numbers
