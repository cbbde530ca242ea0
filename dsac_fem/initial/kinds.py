"""The public kinds of initial data."""

import os
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError, brief
from ..runtime import arguments

_UNITS = "degrees", "radians"


@dataclass(frozen=True)
class Random:
    """Uniform noise between `low` and `high`: the same field on any number of ranks."""

    low: float
    high: float
    seed: int = 0

    def __post_init__(self) -> None:
        arguments.interval((self.low, self.high), "random")
        object.__setattr__(self, "seed", arguments.whole(self.seed, "seed", 0))


@dataclass(frozen=True)
class Nuclei:
    """Balls of the upper phase at random places in the mesh, which are those of `Voronoi`.

    Each has the tanh profile of the model's interface. Where they overlap, their sum is capped.
    """

    count: int
    radius: float
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", arguments.whole(self.count, "nuclei.count", 1))
        object.__setattr__(self, "radius", arguments.positive(self.radius, "nuclei.radius"))
        object.__setattr__(self, "seed", arguments.whole(self.seed, "seed", 0))


@dataclass(frozen=True)
class FromFile:
    """An image or a stack, a .npy array, a field in a mesh file, or a result's last state.

    For grains these hold ids, and the file may also be a map from EBSD, DREAM.3D or Neper.

    Attributes:
        path: The file or folder.
        field: The name of the point or cell field. By default "phi", for grains a usual name of
            ids, or the only one there is.
        range: The values that the darkest and brightest pixel, or the least and greatest value
            of an array or field, are mapped to. By default those are taken as they are, and an
            image spans the bounds, keeping 5% of their span from one where the mobility is zero.
        scale: A factor on the coordinates of a field, as in `read_mesh`.
        threshold: For a map without ids, the degrees that part two grains. By default 5.
        smallest: For such a map, the fewest pixels of a grain. By default 10.
        angles: "degrees" or "radians", for a scan whose angles may not be in its format's unit.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    field: str | None = None
    range: tuple[float, float] | None = None
    scale: float = 1.0
    threshold: float | None = None
    smallest: int | None = None
    angles: str | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            arguments.positive(self.threshold, "threshold")
        if self.smallest is not None:
            object.__setattr__(self, "smallest", arguments.whole(self.smallest, "smallest", 1))
        if self.angles is not None:
            if (unit := arguments.keyword(self.angles, *_UNITS)) not in _UNITS:
                raise InputError(f'must be "degrees" or "radians", not {brief(unit)}', "angles")
            object.__setattr__(self, "angles", unit)
        arguments.positive(self.scale, "initial.scale")
        if self.field is not None and not isinstance(self.field, str):
            raise InputError(f"must be a name, not {brief(self.field)}", "field")
        if self.range is not None:
            ends = [
                arguments.number(end, "range") for end in arguments.sequence(self.range, "range")
            ]
            if len(ends) != 2:
                raise InputError("must be two numbers", "range")
