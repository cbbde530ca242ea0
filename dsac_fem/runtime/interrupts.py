"""Signals and the wall-time limit, which take effect between steps and on all ranks at once."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

from ..errors import STOP_SIGNALS, Stopped
from . import parallel
from .parallel import Comm

_OUT_OF_TIME = 1000  # beside the signal numbers
_INSISTING = 1.0  # seconds after which a second Ctrl-C is the user's, and not the launcher's echo


class Deferred:
    """Inside, Python's signal handlers wait: one that raised inside PETSc would break the solver.

    Leaving it is collective, and a signal that one rank got is then handled on all.
    """

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._signal, self._signalled = 0, 0.0
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {n: signal.signal(n, self._note) for n in self._numbers()}
        return self

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if error is None:
            if number := self._shared(self._signal):
                self._deliver(number)
        elif self._signal and not isinstance(error, Stopped):
            signal.raise_signal(self._signal)  # the program may catch the error, and go on

    def _numbers(self) -> list[signal.Signals]:
        return [number for number in STOP_SIGNALS if callable(signal.getsignal(number))]

    def _deliver(self, number: int) -> None:
        signal.raise_signal(number)

    def _shared(self, code: int) -> int:
        return (
            int(parallel.reduce(self._comm, maxima=[code])[1][0]) if self._comm.size > 1 else code
        )

    def _note(self, number: int, frame: FrameType | None) -> None:
        if not self._signal:
            self._signal, self._signalled = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._signalled > _INSISTING:
            self._insist()

    def _insist(self) -> None:
        if self._comm.size > 1:  # the other ranks may never come
            _die_of_ctrl_c()


class Interrupts(Deferred):
    """Inside, a signal or the wall time becomes `Stopped`."""

    def __init__(self, comm: Comm, wall_time: float | None) -> None:
        super().__init__(comm)
        self._asked = time.monotonic()
        self._deadline = None if wall_time is None else self._asked + wall_time
        self._longest_step = 0.0

    def reason(self) -> str | None:
        """Why all ranks should stop now, if any one of them should. Collective."""
        now = time.monotonic()
        self._longest_step, self._asked = max(self._longest_step, now - self._asked), now
        # Leave time for the next step and for the checkpoint after it.
        is_late = self._deadline is not None and now + 2 * self._longest_step >= self._deadline
        code = self._shared(self._signal or is_late * _OUT_OF_TIME)
        if code == _OUT_OF_TIME:
            return "the wall-time limit"
        return signal.Signals(code).name if code else None

    def _numbers(self) -> list[signal.Signals]:
        return list(STOP_SIGNALS)

    def _deliver(self, number: int) -> None:
        raise Stopped(f"stopped by {signal.Signals(number).name}, as the run reached its end")

    def _insist(self) -> None:
        _die_of_ctrl_c()


def _die_of_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.raise_signal(signal.SIGINT)
