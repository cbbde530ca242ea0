import gc
import importlib
import os
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

# Read when NumPy loads. Idle BLAS threads would take the core of the other worker.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("support")

import dsac_fem as ac  # noqa: E402
from dsac_fem.readers import formats, isolation  # noqa: E402
from support import coarse, geometries, processes  # noqa: E402

importlib.import_module("mpi4py.MPI")  # before any test imports DOLFINx

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

FULL_TIMEOUT = 3600  # seconds, for a full-size test and for each process that it starts


def pytest_collection_finish():
    gc.freeze()  # or each collection goes through every module


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("full"):
            item.add_marker(pytest.mark.timeout(FULL_TIMEOUT))


@pytest.fixture(scope="session", autouse=True)
def warm_reader():
    """Each file is read by a process of its own. Commands and scripts start a real one."""
    python = processes.warm_python("dsac_fem.readers.formats", "gmsh", "meshio", "scipy.spatial")
    isolation.sys = SimpleNamespace(executable=python, path=sys.path)


@pytest.fixture(scope="session", autouse=True)
def ranks_first(warm_reader, worker_id):
    if worker_id != "master":
        processes.give_way()


@pytest.fixture(scope="session")
def geo(tmp_path_factory):
    """The path of each geometry in support.geometries."""
    folder = tmp_path_factory.mktemp("geometries")
    for name, text in geometries.SCRIPTS.items():
        (folder / f"{name}.geo").write_text(text)
    return {name: folder / f"{name}.geo" for name in geometries.SCRIPTS}


@pytest.fixture(scope="session")
def domains(geo):
    sizes = {"disk": 0.12, "ball": 0.25, "sphere": 0.2}
    return {name: ac.read_mesh(geo[name], size=size) for name, size in sizes.items()}


@pytest.fixture
def in_this_process(monkeypatch):
    """Files are read without a process of their own, which is quicker. Lists them."""
    paths = []

    def load(path, key="file", **options):
        paths.append(path.name)
        with tempfile.TemporaryDirectory() as scratch, formats.named(path, key):
            return formats.read(path, Path(scratch), **options)

    monkeypatch.setattr(isolation, "load", load)
    return paths


@pytest.fixture
def on_any_cells(monkeypatch):
    monkeypatch.setenv("ON_ANY_CELLS", "1")  # for the processes that start warm
    with coarse.allowed():
        yield


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def with_time_for_full_size(request, monkeypatch):
    if request.node.get_closest_marker("full"):
        monkeypatch.setattr(processes, "TIMEOUT", FULL_TIMEOUT)
