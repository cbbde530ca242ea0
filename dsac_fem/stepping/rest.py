"""Telling when a run has come to rest."""

import math
from collections.abc import Callable

import numpy as np

from ..formula.graph import has_calls
from ..runtime import parallel
from .protocols import Stepper

_LEAST_LOOKS, _MOST_LOOKS = 2**8, 2**15  # at the time that is left, while its bounds say nothing
_STOPS = 16  # across a span with a pulse in it


class RestWatch:
    """φ_t comes from the equation, since a long step with a global S1 moves far less than τ φ_t.

    Args:
        threshold: The largest |φ_t| at rest.
        until: The end of the run.
        longest_step: That of its control. No run sees data more closely than its steps.
        wants_cells: Whether the data between two times will need cells that the mesh lacks.
    """

    def __init__(
        self,
        threshold: float,
        until: float,
        longest_step: float,
        wants_cells: Callable[[float, float], bool],
    ) -> None:
        self._wants_cells = wants_cells
        self._threshold, self._until, self._longest_step = threshold, until, longest_step
        self._speed = -math.inf  # after the step before
        self._action = -math.inf  # a time at which the data is known to move φ
        self._stops: list[float] = []

    def next_stop(self, t: float) -> float:
        """A time to land on, so that no step passes over a pulse in a Python function."""
        return min((stop for stop in self._stops if stop > t * (1 + 1e-9)), default=math.inf)

    def start(self, stepper: Stepper) -> None:
        """Where nothing moves yet, even the first step may be long. Collective."""
        if _is_opaque(stepper) and stepper.speed() < self._threshold:
            self._look_ahead(stepper)

    def is_at_rest(self, stepper: Stepper) -> bool:
        """To be asked after every step. Collective."""
        t, before = stepper.state.last.t, self._speed
        self._speed = stepper.speed()
        # What is slow but gathers speed is leaving an unstable state, or a zero of the mobility.
        if not self._speed < self._threshold or self._speed > before:
            return False
        is_due = stepper.model.data.depends_on_time and self._action <= t
        if is_due and (apart := self._look_ahead(stepper)):
            parallel.warn(
                stepper.comm,
                f"the run is taken to be at rest at t = {t:g}, but its data was only tried at "
                f"times {apart:.2g} apart from there on, so a shorter pulse can be missed",
            )
        return self._action <= t

    def _look_ahead(self, stepper: Stepper) -> float | None:
        """Halve spans until their bounds show that nothing happens, or a time that it does.

        Returns their length, if it gave up before they were as short as the steps.
        """
        last, outlook = stepper.state.last, stepper.outlook()
        t, is_opaque, until = last.t, _is_opaque(stepper), self._until
        response = max(stepper.model.reaction, 1 / (last.tau or math.inf))

        def may_move(start: float, end: float) -> bool:
            is_calm = outlook.speed(start, end, response) < self._threshold
            return not is_calm or self._wants_cells(start, end)

        self._action, self._stops = until if may_move(until, until) else t, []
        spans, width, looks = [(t, until)] * (is_opaque or may_move(t, until)), until - t, 0
        while spans and width > 4 * math.ulp(spans[0][1]):
            # A formula is followed into any narrow pulse, as long as few spans stay open.
            is_narrowing = not is_opaque and len(spans) < _LEAST_LOOKS and looks < 16 * _LEAST_LOOKS
            is_settled = self._action > t or width <= self._longest_step / 2
            if is_settled and looks >= _LEAST_LOOKS and not is_narrowing:
                return None
            if looks + len(spans) > _MOST_LOOKS:
                return width
            halves = []
            for start, end in spans:
                middle, looks = (start + end) / 2, looks + 1
                if may_move(middle, middle):
                    if is_opaque and end != self._action:  # both ends are calm
                        self._stops += np.linspace(start, end, _STOPS + 1).tolist()
                    self._action = middle
                    halves.append((start, middle))
                    break
                pair = (start, middle), (middle, end)
                halves += [half for half in pair if is_opaque or may_move(*half)]
            spans, width = halves, width / 2
        return None


def _is_opaque(stepper: Stepper) -> bool:
    """Whether only single times say anything of the data, and spans do not."""
    return any(has_calls(graph, "t") for graph in stepper.model.data.timed)
