"""The public `Observer`."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .simulation import Simulation


class Observer:
    """Watches a simulation. Override what you need; every rank calls each method."""

    def start(self, sim: "Simulation") -> None:
        """Before the first step."""

    def observe(self, sim: "Simulation") -> None:
        """After every accepted step."""

    def finish(self, sim: "Simulation", error: BaseException | None) -> None:
        """After the last step, with the exception that ended the run early, if one did."""

    def next_time(self, t: float) -> float:
        """The first time after t that a step of `run` must land on."""
        return math.inf

    _may_edit_phi = True

    def _abandon(self) -> None:
        """Instead of `finish`, when only this rank is known to have failed."""


class Callback(Observer):
    def __init__(self, function: Callable[["Simulation"], Any]) -> None:
        self._function = function

    def observe(self, sim: "Simulation") -> None:
        self._function(sim)
