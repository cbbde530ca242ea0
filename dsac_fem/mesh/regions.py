"""The regions that a model names, and the rest of the mesh."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import InputError
from ..runtime import lifetime, parallel
from .discretisation import Discretisation
from .domain import Domain

type Selection = np.ndarray | slice  # of unknowns or cells: their numbers, or `ALL`

ALL = slice(None)


class Regions:
    """Every cell belongs to one part. The rest has the name None, and may be empty. Collective.

    Attributes:
        cells: This rank's cells of each part.
        nodes: The unknowns that each part touches. They are `ALL` if the model names no region.
        mass: Each part's share of the mass of those.
    """

    def __init__(self, discretisation: Discretisation, names: Sequence[str]) -> None:
        owner = np.zeros(discretisation.cell_count, dtype=np.int32)
        for number, name in enumerate(names, 1):
            cells = discretisation.domain.cells(name)
            (count,), (other,) = parallel.reduce(
                discretisation.comm, [len(cells)], [owner[cells].max(initial=0)]
            )
            if other or not count:
                problem = f"shares cells with the region {names[int(other) - 1]}" if other else ""
                raise InputError(problem or "has no cells in the mesh", f"region.{name}")
            owner[cells] = number
        self.cells: dict[str | None, Selection] = {None: ALL}
        self.nodes: dict[str | None, Selection] = {None: ALL}
        self.mass: dict[str | None, np.ndarray] = {None: discretisation.mass}
        for number, part in enumerate([None, *names] if names else []):
            mass = discretisation.weighted_mass(owner == number)
            nodes = np.flatnonzero(mass)
            self.cells[part], self.nodes[part] = np.flatnonzero(owner == number), nodes
            self.mass[part] = mass[nodes]


def listed_name(domain: Domain, name: str | int) -> str:
    """The name in `domain.regions` of a region that may be given by its number. Collective."""
    if str(name) in domain.regions:
        return str(name)
    cells, comm = domain.cells(name), lifetime.comm_of(domain.mesh)
    return next(
        other
        for other in domain.regions
        if not parallel.total(comm, not np.array_equal(domain.cells(other), cells))
    )


def region_numbers(domain: Domain, preferred: Iterable[str | int]) -> np.ndarray:
    """Each owned cell's place among the regions, from 1. Where they overlap, the preferred win."""
    topology = domain.mesh.topology
    numbers = np.zeros(topology.index_map(topology.dim).size_local, dtype=np.int64)
    named = {listed_name(domain, name) for name in preferred}
    for number, name in sorted(enumerate(domain.regions, 1), key=lambda pair: pair[1] in named):
        numbers[domain.cells(name)] = number
    return numbers
