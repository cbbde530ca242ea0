"""The caches of compiled code, damaged or shared, and compilers that lack something or fail."""

import os
import platform
import shutil
from pathlib import Path

import pytest

import dsac_fem as ac
from dsac_fem.runtime import cache, native
from support import processes

SOURCE = "int answer(void) { return %d; }"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


def answer(number):
    return native.library.__wrapped__(SOURCE % number).answer()


def compiler(script):
    Path("cc").write_text(f'#!/bin/sh\necho "$@" >> calls\n{script}\n')
    Path("cc").chmod(0o755)
    return str(Path("cc").absolute())


def replace(file, data):
    """As another file, since this process has the old one mapped."""
    file.unlink()
    file.write_bytes(data)


@pytest.mark.parametrize("damage", ["empty", "cut", "zeroed", "foreign", "no seal"])
def test_a_damaged_library_is_built_again(folder, damage):
    answer(1)
    (library,) = folder.glob("*.so")
    answer(2)
    (other,) = {*folder.glob("*.so")} - {library}
    data = library.read_bytes()
    damaged = {"empty": b"", "cut": data[:4096], "zeroed": data[:999] + bytes(len(data) - 999)}
    replace(library, damaged.get(damage, other.read_bytes()))
    if damage == "foreign":
        shutil.copy(other.with_suffix(".sha256"), library.with_suffix(".sha256"))
    if damage == "no seal":
        library.with_suffix(".sha256").unlink()
    assert answer(1) == 1
    assert cache.is_sealed(library)


def test_a_sound_library_needs_no_compiler(folder, monkeypatch):
    answer(1)
    monkeypatch.setenv("CC", "false")
    assert answer(1) == 1
    with pytest.raises(ac.RunError, match="set CC"):
        answer(2)


def test_another_c_library_has_another_folder(monkeypatch):
    ours = cache._system.__wrapped__()
    monkeypatch.setattr(platform, "libc_ver", lambda: ("glibc", "2.17"))
    assert cache._system.__wrapped__() != ours


@pytest.mark.parametrize(("lacking", "is_said"), [("-lmvec", False), ("-march=native", True)])
def test_a_flag_that_fails_costs_no_others(folder, monkeypatch, caplog, lacking, is_said):
    monkeypatch.setenv("CC", compiler(f'case "$*" in *{lacking}*) exit 1;; esac; exec gcc "$@"'))
    assert answer(1) == 1
    taken = Path("calls").read_text().splitlines()[-1].split()
    assert {"-ftree-vectorize", "-fopenmp-simd"} <= {*taken}
    assert ("-march=native" in taken, "slower" in caplog.text) == (not is_said, is_said)


def test_damaged_forms_are_built_again_in_the_cache_of_every_rank():
    code = """
        import os
        os.environ["XDG_CACHE_HOME"] = os.path.abspath(f"cache {os.environ['PMI_RANK']}")
        import dsac_fem as ac
        domain = ac.box([[0], [3]], 4)
        from dsac_fem.mesh.discretisation import Discretisation
        mesh = Discretisation(domain)
        assert abs(mesh.measure - 3) + abs(mesh.stiffness.trace - 32 / 3) < 1e-13
    """
    processes.script(code, ranks=2, is_warm=False)
    first, second = (sorted(Path(f"cache {rank}").rglob("libffcx*.so")) for rank in (0, 1))
    assert [file.name for file in first] == [file.name for file in second]
    os.truncate(first[0], 4096)
    first[1].unlink()
    os.truncate(second[0], 0)
    next(second[1].parent.glob(second[1].name.partition(".")[0] + ".c")).unlink()
    processes.script(code, ranks=2, is_warm=False)


def test_a_compiler_that_fails_on_one_rank_at_any_point_ends_all():
    code = """
        import itertools
        from mpi4py import MPI
        import dsac_fem as ac
        from dsac_fem.formula import kernel
        from dsac_fem.runtime import native

        comm, usual, seen = MPI.COMM_WORLD, native.library, set()
        kernel.WORTH_COMPILING = 0 if comm.rank else 1e9

        def library(source, *flags):
            # On rank 1, it fails the first time for each source.
            if comm.rank and source not in seen:
                seen.add(source)
                raise ac.RunError("no compiler")
            return usual(source, *flags)

        def retried(action):
            for failures in itertools.count():
                try:
                    return action(), failures
                except (ac.RunError, ac.InputError) as error:
                    assert all("no compiler" in text for text in comm.allgather(str(error)))

        native.library = library
        model = ac.AllenCahn(0.3, conserve="volume", driving_force="0.1 * sin(t * x)")
        start = lambda **more: ac.Simulation(ac.box([[0], [1]], 4), model, "x / 2", **more)
        sim, at_first = retried(start)
        _, in_steps = retried(lambda: sim.run(1e-9))
        _, adaptive = retried(lambda: start(refine=ac.Refine(0)))
        assert at_first >= 2 and in_steps >= 5 and adaptive >= 3
    """
    processes.script(code, ranks=2)
