"""The public `Observer`, and the observers that a simulation has at the moment."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from .errors import InputError, RunError, Stopped, brief
from .runtime import parallel
from .stepping.control.protocol import SAME_TIME


class Observer:
    """Watches a `Simulation`, `sim`. Override what you need; every rank calls each method."""

    def start(self, sim: Any) -> None:
        """Before the first step."""

    def observe(self, sim: Any) -> None:
        """After every accepted step."""

    def finish(self, sim: Any, error: BaseException | None) -> None:
        """After the last step, with the exception that ended the run early, if one did."""

    def abandon(self) -> None:
        """In place of `finish`, after an error on some ranks only. It must not be collective."""

    def next_time(self, t: float) -> float:
        """The first time after t that a step of `run` must land on."""
        return math.inf


class _Callback(Observer):
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def observe(self, sim: Any) -> None:
        self._function(sim)


class Observers:
    """Calls them so that an error in one, on any rank, is raised on all."""

    def __init__(self, comm: parallel.Comm) -> None:
        self._comm = comm
        self.present: list[Observer] = []
        self.blocks = 0  # of `added` that are open, which covers `start` and `finish` too

    @contextmanager
    def added(self, sim: Any, watchers: Iterable[Any]) -> Iterator[None]:
        with ExitStack() as finishers:
            self.blocks += 1
            finishers.callback(self._leave)
            for given in watchers:
                if not isinstance(given, Observer) and not callable(given):
                    raise InputError(
                        f"{brief(given)} is not an Observer or a function", "observers"
                    )
                observer = given if isinstance(given, Observer) else _Callback(given)
                with parallel.together(self._comm):
                    observer.start(sim)
                self.present.append(observer)
                finishers.push(functools.partial(self._finish, sim, observer))
            yield

    def observe(self, sim: Any) -> None:
        for observer in self.present:
            with parallel.together(self._comm):
                observer.observe(sim)

    def next_stop(self, t: float, until: float) -> float:
        """The first time to land on. Times that differ by rounding alone count as the latest."""
        if not self.present:
            return until
        with parallel.together(self._comm):
            stops = [float(observer.next_time(t)) for observer in self.present]
            if not all(stop > t for stop in stops):
                raise InputError(f"next_time({t:g}) must be a later time", "observers")
        first = min([until, *stops])
        reach = first + SAME_TIME * (first - t) + 4 * math.ulp(first)
        return min(until, max(stop for stop in (until, *stops) if stop <= reach))

    def _leave(self) -> None:
        self.blocks -= 1

    def _finish(
        self, sim: Any, observer: Observer, _: Any, error: BaseException | None, __: Any
    ) -> None:
        self.present.remove(observer)
        # After any other error, the other ranks may be elsewhere, and nothing collective is safe.
        is_everywhere = error is None or isinstance(error, RunError | Stopped | InputError)
        if is_everywhere or self._comm.size == 1 or parallel.is_shared(error):
            with parallel.together(self._comm):
                observer.finish(sim, error)
        else:
            observer.abandon()
