"""The public kinds of initial data."""

import os
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError, brief
from ..runtime import arguments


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
class FromFile:
    """An image or a stack, a .npy array, a field in a mesh file, or a result's last snapshot.

    Attributes:
        path: The file or folder.
        field: The name of the point or cell field. By default "phi", or the only one there is.
        range: The values that the darkest and brightest pixel, or the least and greatest value
            of an array or field, are mapped to. By default those are taken as they are, and an
            image spans the bounds, keeping 5% of their span from one where the mobility is zero.
        scale: A factor on the coordinates of a field, as in `read_mesh`.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    field: str | None = None
    range: tuple[float, float] | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        arguments.positive(self.scale, "initial.scale")
        if self.field is not None and not isinstance(self.field, str):
            raise InputError(f"must be a name, not {brief(self.field)}", "field")
        if self.range is not None:
            ends = [
                arguments.number(end, "range") for end in arguments.sequence(self.range, "range")
            ]
            if len(ends) != 2:
                raise InputError("must be two numbers", "range")
