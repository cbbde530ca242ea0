"""Running the command line and scripts, alone or under MPI, always with a time-out."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

TIMEOUT = 120
MPIRUN = shutil.which(
    "mpirun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)
# Ranks that wait give their core up, as tests run side by side on few cores.
_SHARING = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
CLI = ("-m", "dsac_fem")


def start(*arguments, ranks=1, env=None, **options):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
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


def finish(process, timeout=TIMEOUT):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def cli(*arguments, status=0, timeout=TIMEOUT, **options):
    done = finish(start(*CLI, *arguments, **options), timeout)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def script(code, *arguments, status=0, **options):
    """It may import `support`."""
    Path("script.py").write_text(textwrap.dedent(code))
    paths = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    env = {"PYTHONPATH": paths} | options.pop("env", {})
    done = finish(start("script.py", *arguments, env=env, **options))
    assert done.returncode == status, done.stdout + done.stderr
    return done


def refusal(*arguments, status=2, **options):
    """The one message of a command that fails cleanly."""
    done = cli(*arguments, status=status, **options)
    assert "Traceback" not in done.stdout + done.stderr
    messages = [line for line in done.stderr.splitlines() if line.startswith("dsac-fem:")]
    assert len(messages) == 1, done.stderr
    return messages[0]
