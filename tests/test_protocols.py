"""A model that the package knows nothing of, in all the shared machinery."""

import numpy as np
import pytest

import dsac_fem as ac
from support import processes, runs
from support.heat import Heat

KAPPA = 0.01


def spot(x, t):
    """Far from the walls, it is exact."""
    return np.sqrt(0.1 / (0.1 + t)) * np.exp(-(x**2) / (4 * KAPPA * (0.1 + t)))


def simulation(kappa=KAPPA):
    domain, refine = ac.box([[-2], [2]], 8), ac.Refine(levels=8)
    return ac.Simulation(domain, Heat(kappa), lambda x: spot(x[0], 0), refine=refine)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_the_tolerance(tolerance):
    sim = ac.Simulation(ac.box([[-2], [2]], 2048), Heat(KAPPA), lambda x: spot(x[0], 0))
    sim.run(4, ac.Tolerance(tolerance))
    assert np.abs(sim.phi.x.array - spot(runs.coordinates(sim)[:, 0], 4)).max() < tolerance / 2
    assert sim.last.step < 6 / np.sqrt(tolerance)


def test_the_adaptive_mesh_and_the_result_folder():
    sim = simulation()
    sim.run(4, ac.Tolerance(1e-3), observers=[ac.Results("out", every=2)])
    run, x = ac.load("out"), np.linspace(-1, 1, 101)
    assert run.times.tolist() == [0, 2, 4]
    assert np.abs(run.sample(x) - spot(x, 4)).max() < 3e-3  # what u may vary by across a cell
    assert run.summary["remeshes"] > 1
    assert run.history["vertices"].max() < 8 * 2**8 / 4
    runs.assert_guarantees(run.history, (0, 1))
    x = np.sort(run.field().points[:, 0])
    assert run.history["squares"][-1] == pytest.approx(np.trapezoid(run.sample(x) ** 2, x))
    assert run.field()["kelvin"] == pytest.approx(273 + 100 * run.field()["phi"])
    assert run.summary["fields"] == [*sim.fields] == ["phi", "kelvin"]
    assert run.summary["settings"]["model"] == {"kappa": KAPPA}
    assert run.measures()["domains"].tolist() == [1, 0, 0]
    assert [path.name for path in ac.plot("out")] == ["fields.png", "history.png"]


def test_it_resumes_on_two_ranks():
    simulation().run(1.5, observers=[ac.Results("unbroken", every=1)])
    simulation().run(1, observers=[ac.Results("out", every=1)])
    with pytest.raises(ac.InputError, match="the model has changed, in kappa"):
        simulation(0.02).restore("out/checkpoint.h5")
    with pytest.raises(ac.InputError, match="its fields, which were u"):
        other = ac.Simulation(ac.box([[-2], [2]], 8), ac.AllenCahn(1), 0, refine=ac.Refine(8))
        other.restore("out/checkpoint.h5")
    code = """
        from mpi4py import MPI
        import dsac_fem as ac
        from test_protocols import simulation
        simulation().run(1.5, observers=[ac.Results("out", every=1, resume=True)])
    """
    processes.script(code, ranks=2)
    runs.assert_same_run("out", "unbroken")
    assert runs.history("out")["squares"] == pytest.approx(runs.history("unbroken")["squares"])


def test_rest_and_edits():
    sim = ac.Simulation(ac.box([[0], [1]], 32), Heat(1.0), "(1 + cos(pi * x)) / 2")
    sim.run(10, 0.01, steady=1e-3)
    assert sim.t == pytest.approx(np.log(np.pi**2 / 2 / 1e-3) / np.pi**2, abs=0.02)
    sim.fields["kelvin"].x.array[0] = 0
    with pytest.raises(ac.InputError, match="kelvin: was written to"):
        sim.step(0.1)
