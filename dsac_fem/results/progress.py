"""The public `Progress`."""

import sys
import time
from typing import Any

from ..observer import Observer
from ..record import Step
from ..simulation import Simulation
from ..storage import history

_LOG_SECONDS = 30.0
_LOG_LINES = 10


class Progress(Observer):
    """A progress bar on a terminal, and plain lines in a log. Rank 0 writes to standard error.

    Args:
        bar: Whether to draw the bar. By default it is drawn if standard error is a terminal,
            which under `mpirun` it is not.
    """

    def __init__(self, bar: bool | None = None) -> None:
        self._wants_bar = bar
        self._bar: Any = None

    def start(self, sim: Simulation) -> None:
        self._logged, self._marks = time.monotonic(), 0
        self._first, self._until = sim.t, sim.until
        wants_bar = sys.stderr.isatty() if self._wants_bar is None else self._wants_bar
        if sim.comm.rank == 0 and wants_bar:
            from tqdm import tqdm

            share = "{percentage:3.0f}%|{bar}| " if self._until else ""
            clock = "{elapsed}<{remaining}" if self._until else "{elapsed}"
            self._bar = tqdm(
                total=self._until or None,
                initial=sim.t,
                bar_format=share + "{desc} [" + clock + "]",
                desc=self._line(sim),
                miniters=0,
                ncols=None if sys.stderr.isatty() else 80,
            )

    def observe(self, sim: Simulation) -> None:
        if self._bar is not None:
            self._bar.set_description_str(self._line(sim), refresh=False)
            self._bar.n = sim.t
            self._bar.update(0)
        elif sim.comm.rank == 0:
            done = (sim.t - self._first) / (self._until - self._first) if self._until else 0
            marks = int(_LOG_LINES * done + 1e-9)
            if marks > self._marks or time.monotonic() - self._logged > _LOG_SECONDS:
                self._logged, self._marks = time.monotonic(), marks
                extrema = "" if _more(sim) else f"  phi in [{sim.last.min:.6g}, {sim.last.max:.6g}]"
                print(
                    f"{self._line(sim)}  tau {sim.last.tau:.3g}{extrema}",
                    file=sys.stderr,
                    flush=True,
                )

    def finish(self, sim: Simulation, error: BaseException | None) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _line(self, sim: Simulation) -> str:
        return f"t {sim.t:.5g}  step {sim.last.step}  energy {sim.energy:.6g}{_more(sim)}"


def _more(sim: Simulation) -> str:
    """What the model records beyond a `Step`, such as the number of grains."""
    names = history.columns(sim.last)[len(history.columns(Step)) :]
    return "".join(f"  {name} {getattr(sim.last, name):.6g}" for name in names)
