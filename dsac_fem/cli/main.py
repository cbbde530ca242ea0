"""The entry point: one message and one exit status for each way to end."""

import contextlib
import gc
import importlib
import io
import logging
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import STOP_SIGNALS, InputError, ResultWarning, RunError, Stopped
from ..runtime.environment import launcher_rank, require_dolfinx
from . import commands
from .arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    # Read when NumPy loads. Idle BLAS threads cost start-up time and fight the other ranks.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    _take_signals()
    try:
        with contextlib.redirect_stdout(sys.stdout if _is_first() else io.StringIO()):
            arguments = parser().parse_args(argv)
        arguments.started = started
        _show_notes(quiet=getattr(arguments, "quiet", False))
        if arguments.command in ("run", "check"):
            _load_solver()
        commands.COMMANDS[arguments.command](arguments)
    except InputError as error:
        return _end(2, f"error: {error}")
    except Stopped as stop:
        return _end(
            1, f"{stop}. The checkpoint is written; to resume, run the same command with --resume"
        )
    except (RunError, ImportError) as error:
        return _end(1, f"error: {error}")
    except Exception as error:
        return _crash(error)
    return 0


def _load_solver() -> None:
    """Looking for garbage among the modules, now and at the exit, takes a tenth of a short run."""
    gc.disable()
    try:
        require_dolfinx()
        _take_signals()  # back from PETSc, which would report each one as a crash
        importlib.import_module("..case.running", __package__)
    finally:
        gc.freeze()
        gc.enable()


def _show_notes(quiet: bool) -> None:
    notes = logging.getLogger("dsac_fem")
    notes.addHandler(logging.StreamHandler(sys.stderr))
    notes.setLevel(logging.WARNING if quiet else logging.INFO)
    notes.propagate = False
    plain = warnings.formatwarning

    def worded(message: Any, category: type[Warning], *place: Any, **more: Any) -> str:
        is_ours = issubclass(category, ResultWarning)
        return f"warning: {message}\n" if is_ours else plain(message, category, *place, **more)

    warnings.formatwarning = worded


def _world() -> Any:
    """MPI's world, if this process has joined one with others."""
    mpi = sys.modules.get("mpi4py.MPI")
    world = getattr(mpi, "COMM_WORLD", None)
    return world if world is not None and world.size > 1 else None


def _is_first() -> bool:
    return _world().rank == 0 if _world() else launcher_rank() == 0


def _end(status: int, message: str) -> int:
    if _is_first():
        print(f"dsac-fem: {message}", file=sys.stderr, flush=True)
    elif not _world():
        time.sleep(1)  # a launcher kills the first process, message and all, when another fails
    return status


def _crash(error: Exception) -> int:
    """A failure that the other ranks may know nothing of."""
    if isinstance(error, MemoryError | OSError):
        message = (
            "out of memory; use a coarser mesh or more nodes"
            if isinstance(error, MemoryError)
            else error
        )
    else:
        message = f"this is a defect in dsac-fem\n{''.join(traceback.format_exception(error))}"
    if getattr(error, "on_all_ranks", False) or not _world():
        return _end(1, f"error: {message}")
    print(f"dsac-fem: error on rank {_world().rank}: {message}", file=sys.stderr, flush=True)
    time.sleep(0.2)  # for the launcher to pass the message on
    _world().Abort(1)
    return 1


def _take_signals() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, _stop_at_once)
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)


def _stop_at_once(number: int, frame: Any) -> None:
    """Outside the time loop, which has handlers of its own, there is no state to save."""
    if launcher_rank() == 0:
        name = signal.Signals(number).name
        os.write(
            2, f"dsac-fem: stopped by {name}, outside the time loop; nothing is lost\n".encode()
        )
    else:
        time.sleep(1)
    os._exit(1)
