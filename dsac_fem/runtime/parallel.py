"""Keeping the ranks in step: failures, reductions and messages that all of them share."""

import functools
import logging
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from mpi4py import MPI

import numpy as np

from ..errors import ResultWarning, RunError

type Comm = MPI.Intracomm

_PATIENCE = 30.0  # seconds that a failed rank waits for the others before it aborts the job
_ALONE = nullcontext()


def together(comm: Comm) -> AbstractContextManager[None]:
    """An exception inside the block, on any rank, leaves the block on every rank. Collective."""
    return _ALONE if comm.size == 1 else _together(comm)


@contextmanager
def _together(comm: Comm) -> Iterator[None]:
    channel = _channel(comm)
    failure = None
    try:
        yield
    except Exception as error:
        if is_shared(error):
            raise
        failure = error
    first = _first_failed_rank(channel, failure)
    if first < comm.size:
        copy = channel.bcast(_portable(failure) if comm.rank == first else None, root=first)
        shared = failure if comm.rank == first else copy
        shared.on_all_ranks = True  # type: ignore[union-attr]
        raise shared  # type: ignore[misc]


class FirstTogether[**P, T]:
    """A function whose first call, which may compile, is `together`, and so collective."""

    def __init__(self, comm: Comm, function: Callable[P, T]) -> None:
        self._comm: Comm | None = comm
        self._function = function

    def __call__(self, *arguments: P.args, **options: P.kwargs) -> T:
        if self._comm is None:
            return self._function(*arguments, **options)
        with together(self._comm):
            result = self._function(*arguments, **options)
        self._comm = None
        return result


def is_shared(error: BaseException | None) -> bool:
    """Whether `together` has raised this error on every rank."""
    return getattr(error, "on_all_ranks", False)


def on_root[T](comm: Comm, action: Callable[[], T]) -> T | None:
    """Do something on rank 0 alone, which gets the result. All ranks get its failure."""
    with together(comm):
        return action() if comm.rank == 0 else None


def from_root[T](comm: Comm, action: Callable[[], T]) -> T:
    """Like `on_root`, but all ranks get the result."""
    return comm.bcast(on_root(comm, action))


def reduce(
    comm: Comm, sums: Sequence[float] = (), maxima: Sequence[float] = ()
) -> tuple[list[float], list[float]]:
    """Sums and maxima over all ranks in one message, the same to the last bit on each of them."""
    if comm.size == 1:
        return [*map(float, sums)], [*map(float, maxima)]
    mine, split = np.array([*sums, *maxima], dtype=np.float64), len(sums)
    rows = np.empty((comm.size, len(mine)))
    comm.Allgather(mine, rows)
    return rows[:, :split].sum(axis=0).tolist(), rows[:, split:].max(axis=0).tolist()


def total(comm: Comm, value: float) -> float:
    return reduce(comm, sums=[value])[0][0]


def largest(comm: Comm, values: np.ndarray) -> float:
    return reduce(comm, maxima=[values.max(initial=-np.inf)])[1][0]


def extent(comm: Comm, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two corners of the box around the points of all ranks, given one to a row."""
    low, high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
    corners = np.reshape(reduce(comm, maxima=[*-low, *high])[1], (2, -1))
    return -corners[0], corners[1]


def note(comm: Comm, message: str) -> None:
    on_root(comm, lambda: logging.getLogger("dsac_fem").info(message))


def warn(comm: Comm, message: str | Warning) -> None:
    on_root(comm, lambda: warnings.warn(message, ResultWarning, stacklevel=6))


@functools.cache
def _channel_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, channel: channel.Free())


def _channel(comm: Comm) -> Comm:
    """A communicator for failures alone, where they cannot be mistaken for other messages."""
    channel = comm.Get_attr(_channel_key())
    if channel is None:
        channel = comm.Dup()
        comm.Set_attr(_channel_key(), channel)
    return channel  # type: ignore[return-value]


def _first_failed_rank(channel: Comm, failure: Exception | None) -> int:
    first = np.array([channel.size if failure is None else channel.rank])
    request = channel.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
    if failure is None:
        request.Wait()
        return int(first[0])
    deadline = time.monotonic() + _PATIENCE
    while not request.Test():
        # The others may be inside a collective call that this rank left, and never arrive.
        if time.monotonic() > deadline:
            print(f"error on rank {channel.rank}: {failure!r}", file=sys.stderr, flush=True)
            channel.Abort(1)
        time.sleep(1e-3)
    return int(first[0])


def _portable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")
