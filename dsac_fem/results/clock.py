"""Where the wall time of a run goes, and how much of it checkpoints may take."""

import time

# Checkpoints at output times may take this share of the wall time, and one second besides.
_CHECKPOINT_SHARE, _CHECKPOINT_GRANT = 0.05, 1.0


class Clock:
    def __init__(self, seconds: dict[str, float]) -> None:
        self.seconds = seconds
        self._lap = self._checkpointed = time.perf_counter()
        self._credit = _CHECKPOINT_GRANT

    def charge(self, account: str) -> None:
        """Put the time since the last call on this account."""
        now = time.perf_counter()
        self.seconds[account] += now - self._lap
        self._lap = now

    def wants_checkpoint(self, longest_wait: float, at_output_time: bool) -> bool:
        waited = time.perf_counter() - self._checkpointed
        credit = self._credit + waited * _CHECKPOINT_SHARE
        if is_wanted := waited >= longest_wait or (at_output_time and credit > 0):
            self._credit = min(credit, _CHECKPOINT_GRANT)
        return is_wanted

    def checkpointed(self, started: float) -> None:
        self._checkpointed = time.perf_counter()
        self._credit -= self._checkpointed - started
