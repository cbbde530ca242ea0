"""Whole processes, with one thread for each rank."""

import os
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent.resolve()
THREADS = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
DSAC = [sys.executable, "-m", "dsac_fem"]


def process(*command):
    """The seconds that it takes, and what it prints."""
    path = f"{Path(command[0]).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | THREADS | {"PATH": path, "FIPY_SOLVERS": "scipy"}
    started = time.perf_counter()
    done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    return time.perf_counter() - started, done.stdout
