"""A Python that has done its imports, which are most of the time that a short run takes.

`serve` imports some modules once, without starting MPI. This file, run with Python's arguments,
then stands in for `python`, also under mpirun: the server forks a process that takes over its
files, folder, environment and limits, and whose exit status it passes on. If it is killed, so is
that process. Tests of other signals, of MPI_Abort and of the imports need a real Python.
"""

import marshal
import os
import resource
import socket
import sys

LIMITS = resource.RLIMIT_AS, resource.RLIMIT_CPU, resource.RLIMIT_FSIZE


def stand_in(address, *arguments):
    files = [0, 1, 2, *map(int, os.environ.get("PMI_FD", "").split())]
    with socket.socket(socket.AF_UNIX) as line:
        line.connect(address)
        socket.send_fds(line, [b"."], files)
        setting = os.getcwd(), dict(os.environ), [*map(resource.getrlimit, LIMITS)]
        line.sendall(marshal.dumps((setting, arguments)))
        os._exit((line.recv(1) or b"\xff")[0])


def serve(listening, *modules):
    """Until its standard input ends. Only the forked processes get to the end of this."""
    import gc
    import select
    import signal

    start = _imported(modules)
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(fileno=int(listening)) as door:
        while True:
            if sys.stdin in select.select([door, sys.stdin], [], [])[0]:
                os._exit(0)
            line = door.accept()[0]
            if not os.fork():
                break
            line.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    received = socket.recv_fds(line, 1, 4)[1]
    setting, arguments = marshal.load(line.makefile("rb"))
    if child := os.fork():
        _watch(child, line)
    line.close()
    _take_over(received, *setting)
    start()
    _run(*arguments)


def _imported(modules):
    """Returns what starts MPI and PETSc, if the modules need them."""
    import importlib

    if has_mpi := "mpi4py.MPI" in modules:
        import mpi4py

        import petsc4py.lib

        mpi4py.rc(initialize=False, finalize=True)
        importlib.import_module("mpi4py.MPI")
        petsc4py.PETSc = petsc4py.lib.ImportPETSc()
    for name in modules:
        importlib.import_module(name)

    def start():
        if has_mpi:
            mpi4py.MPI.Init_thread()
            petsc4py.init()

    return start


def _watch(child, line):
    import contextlib
    import signal
    import threading

    def kill():
        line.recv(1)
        with contextlib.suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL)

    threading.Thread(target=kill, daemon=True).start()
    try:
        line.sendall(bytes([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) % 256]))
    finally:
        os._exit(0)


def _take_over(received, folder, environment, limits):
    for number, file in enumerate(received[:3]):
        os.dup2(file, number)
        os.close(file)
    for kind, limit in zip(LIMITS, limits, strict=True):
        resource.setrlimit(kind, limit)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if "PMI_FD" in environment:  # the line to mpirun
        os.environ["PMI_FD"] = str(received[3])
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))


def _run(*arguments):
    import runpy

    if os.environ.get("ON_ANY_CELLS") and "mpi4py.MPI" in sys.modules:
        kept = runpy.run_path(os.path.join(os.path.dirname(__file__), "coarse.py"))["allowed"]()
        kept.__enter__()
    first, *rest = arguments[arguments[0] == "-P" :]
    if first == "-m":
        sys.argv = rest
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    else:
        sys.argv = [first, *rest]
        runpy.run_path(first, run_name="__main__")


if __name__ == "__main__":
    serve(*sys.argv[2:]) if sys.argv[1] == "--serve" else stand_in(*sys.argv[1:])
