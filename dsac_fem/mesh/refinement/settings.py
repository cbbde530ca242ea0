"""The public `Refine`."""

from dataclasses import dataclass

from ...errors import InputError
from ...formula.formula import Formula, graph_of
from ...runtime import arguments

MOST_LEVELS = 30


@dataclass(frozen=True)
class Refine:
    """An adaptive mesh, of which the given one is the coarsest.

    With neither `levels` nor `size`, the finest cells resolve the interface.

    Attributes:
        levels: Cells at an interface are 2^levels times smaller than the coarse ones.
        size: Or they have no edge longer than this.
        where: A formula in `x y z t`. The cells are the finest wherever it is positive.
    """

    levels: int | None = None
    size: float | None = None
    where: str | Formula | None = None

    def __post_init__(self) -> None:
        if self.levels is not None and self.size is not None:
            raise InputError("levels and size exclude each other; keep one", "refine")
        if callable(self.where):
            raise InputError(
                "must be a formula, as a narrow part of a function could be missed", "refine.where"
            )
        if self.where is not None:
            graph_of(self.where, "refine.where", "xyzt", 1.0)
        if self.size is not None:
            arguments.positive(self.size, "refine.size")
        if self.levels is not None:
            object.__setattr__(self, "levels", arguments.whole(self.levels, "refine.levels", 0))
        if (self.levels or 0) > MOST_LEVELS:
            raise InputError(f"must not exceed {MOST_LEVELS}", "refine.levels")
