"""Running the command line and scripts, alone or under MPI, always with a time-out."""

import atexit
import contextlib
import functools
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

TIMEOUT = 120  # seconds; a full-size test gets more
MPIRUN = shutil.which(
    "mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)
# Ranks that wait give their core up, as tests run side by side on few cores.
_SHARING = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1"}
CLI = ("-m", "dsac_fem")
_OF_A_RUN = "mpi4py.MPI", "dsac_fem.cli.main", "dsac_fem.case.running", "scipy.spatial", "pytest"


@functools.cache
def warm_python(*modules):
    """A command that acts as a Python which has imported these; see warm.py."""
    folder, helper = Path(tempfile.mkdtemp()), Path(__file__).with_name("warm.py")
    with socket.socket(socket.AF_UNIX) as door:
        door.bind(address := str(folder / "door"))
        door.listen()
        command = [sys.executable, "-P", helper, "--serve", str(door.fileno()), *modules]
        server = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[door.fileno()])
    atexit.register(shutil.rmtree, folder)
    atexit.register(server.communicate)
    stand_in = shlex.join([sys.executable, "-I", "-S", str(helper), address])
    (folder / "python").write_text(f'#!/bin/sh\nexec {stand_in} "$@"\n')
    (folder / "python").chmod(0o700)
    return folder / "python"


def give_way():
    """From now on, ranks that start warm get the cores first. One that waited would stall all."""
    warm_python(*_OF_A_RUN)
    os.nice(19)


def start(*arguments, ranks=1, env=None, is_warm=False, **options):
    python = warm_python(*_OF_A_RUN) if is_warm else sys.executable
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, python, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=os.environ | _SHARING | (env or {}),
        **options,
    )


def family(pid):
    """The process and all its descendants. The launcher gives each rank a session of its own."""
    with contextlib.suppress(OSError):
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return [pid, *(member for child in children for member in family(int(child)))]
    return [pid]


def kill(process):
    for pid in reversed(family(process.pid)):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.communicate()


def finish(process, timeout=None):
    try:
        out, err = process.communicate(timeout=timeout or TIMEOUT)
    except subprocess.TimeoutExpired:
        kill(process)
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def cli(*arguments, status=0, timeout=None, **options):
    options.setdefault("is_warm", arguments[0] in ("run", "check"))
    done = finish(start(*CLI, *arguments, **options), timeout)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def script(code, *arguments, status=0, is_warm=True, **options):
    """It may import `support`."""
    Path("script.py").write_text(textwrap.dedent(code))
    paths = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    env = {"PYTHONPATH": paths} | options.pop("env", {})
    done = finish(start("script.py", *arguments, env=env, is_warm=is_warm, **options))
    assert done.returncode == status, done.stdout + done.stderr
    return done


def refusal(*arguments, status=2, **options):
    """The one message of a command that fails cleanly."""
    done = cli(*arguments, status=status, **options)
    assert "Traceback" not in done.stdout + done.stderr
    messages = [line for line in done.stderr.splitlines() if line.startswith("dsac-fem:")]
    assert len(messages) == 1, done.stderr
    return messages[0]
