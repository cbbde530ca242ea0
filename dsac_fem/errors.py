"""What the package raises and warns of."""

import difflib
import signal
from collections.abc import Iterable

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class InputError(ValueError):
    """Bad input. The message names the cause; `key` is the argument or case key at fault."""

    def __init__(self, reason: str, key: str | None = None) -> None:
        super().__init__(reason)
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.args[0]}" if self.key else str(self.args[0])


class CoarseMesh(InputError):
    """The cells are too large for the interface. A case file refines them instead."""

    def __init__(self, fault: str, advised: float, key: str = "epsilon") -> None:
        super().__init__(
            f"{fault}, so it would be too slow or stick. Use cells of {advised:.2g} or less, or a "
            f"larger {key}; or give refine=Refine(), with which sim.phi and sim.domain are "
            'replaced at each remesh. With scheme=DsCN(space="paper"), it runs as it is',
            "domain",
        )
        self.fault = fault


class RunError(RuntimeError):
    """A step or its output failed. The simulation still holds its last good state."""


class Stopped(Exception):
    """A signal or the wall-time limit ended a run early, after a complete step."""


class ResultWarning(UserWarning):
    """The run can go on, but its result may not be what was meant."""


class SmallGrains(ResultWarning):
    """Many grains are too thin for the width. A case file halves the cells `levels` times."""

    def __init__(self, fault: str, levels: int) -> None:
        super().__init__(fault, levels)
        self.fault, self.levels = fault, levels

    def __str__(self) -> str:
        return (
            f"{self.fault}, so they shrink too fast. Use smaller cells and a smaller width, as "
            "[refine] with its size does"
        )


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(names)}"


def brief(value: object) -> str:
    """A user's value, short enough to quote in a message."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def place(point: Iterable[float]) -> str:
    """Coordinates, as a message gives them."""
    return f"({', '.join(f'{x:.6g}' for x in point)})"
