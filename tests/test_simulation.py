import dolfinx
import numpy as np
import pytest

import dsac_fem as ac
from support import runs

MODEL = ac.AllenCahn(0.1, mobility="1 - phi^2")


def simulation(initial="0.8 * sin(9 * x * y)", model=MODEL):
    return ac.Simulation(ac.box([[0, 0], [1, 1]], 12), model, initial)


def test_a_loop_of_ones_own_equals_run():
    looped, ran = simulation(), simulation()
    with looped.observed_by(ac.Results("out", every=0.5)):
        for _ in range(10):
            looped.step(0.1)
    ran.run(1, 0.1)
    assert np.array_equal(looped.phi.x.array, ran.phi.x.array)
    assert runs.times("out") == [0, 0.5, 1]
    assert runs.summary("out")["status"] == "finished"


def test_values_written_into_phi_are_taken_up():
    sim = simulation()
    sim.step(0.1)
    sim.phi.x.array[:] *= 0.5
    fresh = ac.Simulation(sim.domain, MODEL, sim.phi)
    sim.step(0.1), fresh.step(0.1)
    assert sim.phi.x.array == pytest.approx(fresh.phi.x.array, abs=1e-8)
    sim.phi.x.array[0] = 2
    with pytest.raises(ac.InputError, match="outside the bounds"):
        sim.step(0.1)


def test_a_source_function_is_read_at_every_step():
    domain = ac.box([[0], [1]], 4)
    source = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1)))
    sim = ac.Simulation(domain, ac.AllenCahn(1, mobility=0, source=source), 0)
    for value in (1, -3):
        source.x.array[:] = value
        sim.step(0.1)
    assert sim.phi.x.array == pytest.approx(-0.2)


def test_a_failed_step_keeps_the_last_good_state():
    sim = simulation(model=ac.AllenCahn(0.1, source="log(0.5 - t) / 100"))
    with pytest.raises(ac.RunError, match=r"step 6, from t = 0\.5: the source is not finite"):
        sim.run(1, 0.1, observers=[ac.Results("out")])
    assert sim.t == 0.5
    assert sim.phi.x.array.max() == sim.last.max
    assert (runs.summary("out")["status"], runs.summary("out")["steps"]) == ("failed", 5)


def test_an_observer_of_ones_own():
    class Probe(ac.Observer):
        def start(self, sim):
            self.seen = []

        def observe(self, sim):
            self.seen.append(sim.t)

        def finish(self, sim, error):
            self.seen.append(error)

        def next_time(self, t):
            return 0.25 if t < 0.25 else np.inf

    probe = Probe()
    simulation().run(1, 1.0, observers=[probe])
    assert probe.seen == [0.25, 1, None]


def test_time_does_not_run_backwards():
    sim = simulation()
    sim.run(1, 0.5)
    with pytest.raises(ac.InputError, match="already at t = 1"):
        sim.run(0.5)


def test_a_checkpoint_has_what_was_written_into_phi():
    sim = ac.Simulation(ac.box([[0], [1]], 20), ac.AllenCahn(0.1), 0.5)
    sim.step(0.1)
    sim.phi.x.array[:] = -0.25
    sim.save("state")
    sim.restore("state")
    assert sim.last.mean == pytest.approx(-0.25)
