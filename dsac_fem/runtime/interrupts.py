"""Signals and the wall-time limit, which end a run after a complete step."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

from ..errors import STOP_SIGNALS
from . import parallel
from .parallel import Comm

_OUT_OF_TIME = 1000  # beside the signal numbers
_INSISTING = 1.0  # seconds after which a second Ctrl-C is the user's, and not the launcher's echo


class Interrupts:
    """While it is entered, a signal is noted instead of ending the process."""

    def __init__(self, comm: Comm, wall_time: float | None) -> None:
        self._comm = comm
        self._asked = time.monotonic()
        self._deadline = None if wall_time is None else self._asked + wall_time
        self._longest_step = 0.0
        self._signal, self._signalled = 0, 0.0
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in STOP_SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def reason(self) -> str | None:
        """Why all ranks should stop now, if any one of them should. Collective."""
        now = time.monotonic()
        self._longest_step, self._asked = max(self._longest_step, now - self._asked), now
        # Leave time for the next step and for the checkpoint after it.
        is_late = self._deadline is not None and now + 2 * self._longest_step >= self._deadline
        (code,) = parallel.reduce(self._comm, maxima=[self._signal or is_late * _OUT_OF_TIME])[1]
        if code == _OUT_OF_TIME:
            return "the wall-time limit"
        return signal.Signals(int(code)).name if code else None

    def _note(self, number: int, frame: FrameType | None) -> None:
        if not self._signal:
            self._signal, self._signalled = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._signalled > _INSISTING:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
