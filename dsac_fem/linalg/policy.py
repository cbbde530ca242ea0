"""When to use multigrid, and when to rebuild it. Only iteration counts decide, so runs repeat.

Costs are in Jacobi iterations. Each rule pays for a set-up once going without has cost as much,
which never loses more than that set-up.
"""

from dataclasses import dataclass

_CYCLE = 22  # one multigrid iteration: measured as 15 on unstructured meshes and 23 on grids
_SET_UP = 580  # building the hierarchy
_TYPICAL_CYCLES = 13
_FIRST_WAIT, _LONGEST_WAIT = 4, 64  # multigrid solves between two trials of Jacobi


@dataclass
class Experience:
    """What the solves so far have shown. It outlives the solver."""

    on_multigrid: bool = False
    jacobi_excess: float = 0  # what Jacobi has lately cost beyond multigrid
    multigrid_cost: float = _CYCLE * _TYPICAL_CYCLES  # of a solve, lately
    wait: int = _FIRST_WAIT
    waited: int = 0


@dataclass
class Policy:
    """Picks the preconditioner of the next attempt, and how many iterations that may take."""

    setting: str
    past: Experience
    fresh_cycles: int | None = None  # the fewest since the hierarchy was built
    stale_excess: int = 0  # cycles that its age has cost

    def choose(self) -> tuple[str, int | None]:
        if self.setting == "jacobi":
            return "jacobi", None
        if self.setting == "auto" and not self.past.on_multigrid:
            return "jacobi", int(self.past.multigrid_cost + _SET_UP - self.past.jacobi_excess) + 1
        if self.setting == "auto" and self.past.waited >= self.past.wait:
            return "jacobi", int(self.past.multigrid_cost) + 1
        if self.fresh_cycles is None:
            return "amg", None
        return "amg", self.fresh_cycles + _SET_UP // _CYCLE

    @property
    def needs_hierarchy(self) -> bool:
        return self.fresh_cycles is None

    def record(self, kind: str, iterations: int, converged: bool) -> None:
        if kind == "amg":
            self._record_multigrid(iterations, converged)
        elif self.past.on_multigrid:
            self.past.on_multigrid, self.past.jacobi_excess = not converged, 0
            self.past.waited, self.past.wait = 0, min(2 * self.past.wait, _LONGEST_WAIT)
        else:
            self.past.jacobi_excess = max(
                0, self.past.jacobi_excess + iterations - self.past.multigrid_cost
            )
            if not converged or self.past.jacobi_excess >= _SET_UP:
                self.past.on_multigrid, self.past.waited, self.past.wait = True, 0, _FIRST_WAIT

    def _record_multigrid(self, cycles: int, converged: bool) -> None:
        self.past.waited += 1
        self.past.multigrid_cost += (_CYCLE * (cycles + 2) - self.past.multigrid_cost) / 4
        if self.fresh_cycles is None:
            self.fresh_cycles, self.stale_excess = max(cycles, _TYPICAL_CYCLES), 0
        self.stale_excess += max(0, cycles - self.fresh_cycles)
        if not converged or self.stale_excess * _CYCLE >= _SET_UP:
            self.fresh_cycles = None
