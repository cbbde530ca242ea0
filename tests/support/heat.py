"""The heat equation u_t = κ Δu, as the smallest model that the shared machinery can run."""

from dataclasses import dataclass

import numpy as np

import dsac_fem as ac
from dsac_fem.initial.values import Target, initial_values
from dsac_fem.linalg.linear import LinearSolver
from dsac_fem.linalg.product import Product
from dsac_fem.linalg.system import Aim, System
from dsac_fem.runtime import parallel
from dsac_fem.stepping.estimate import Estimate
from dsac_fem.stepping.levels import Levels
from dsac_fem.stepping.protocols import Model, Stepper
from dsac_fem.stepping.traits import Signal


@dataclass(frozen=True)
class Heat:
    kappa: float


@dataclass(frozen=True)
class HeatStep(ac.Step):
    squares: float = 0.0  # a column of its own: the integral of u²


class HeatModel(Model, of=Heat):
    record, bounds, energy_rounding = HeatStep, (0.0, 1.0), 1e-12

    def first_fields(self, initial):
        return {"u": Levels.of(initial_values(initial, Target(self.discretisation, self.bounds)))}

    def stepper(self, state):
        return HeatStepper(self, state)

    def fastest_rate(self, s1):
        return self.setup.model.kappa * self.stiffness.stiffest

    def signals(self, fields, last, initial):
        return [Signal(fields["u"][0], gap=1.0)]


class HeatStepper(Stepper):
    def __init__(self, model, state):
        super().__init__(model, state)
        self.u, self.mass = state.fields["u"], model.discretisation.mass
        product = Product(model.stiffness.matrix, model.stiffness.scale, self.comm)
        self.solver = LinearSolver(product, model.setup.solver, state.policy, state.solves)
        self.diffusion = System(model.setup.model.kappa, *np.zeros((3, len(self.mass))))
        self.refresh()

    def attempt(self, tau, t, leeway):
        theta, delta = self.method.parameters(tau, self.state.taus, False).theta, 0 * self.mass
        system = System(theta * self.diffusion.weight, self.mass / tau, -self.loss(0), delta)
        self.solver.solve(system, Aim(noise=1e-16))
        self.u[-1][:] = self.u[0] + delta
        return HeatStep(self.state.last.step + 1, t, tau, **self.measures(-1))

    def estimate(self, tau, degree):
        change, expected = self.u[-1] - self.u[0], 0 * self.mass
        self.u.extrapolate(tau, self.state.taus[:degree], expected)
        return Estimate(*(parallel.largest(self.comm, abs(v)) for v in (change - expected, change)))

    def measures(self, age=0):
        u, mesh = self.u[age], self.model.discretisation
        sums = [u @ self.loss(age) / 2, self.mass @ u / mesh.measure, self.mass @ u**2]
        (energy, mean, squares), (low, high) = parallel.reduce(self.comm, sums, [-u.min(), u.max()])
        found = {"energy": energy, "min": -low, "max": high, "mean": mean, "squares": squares}
        return found | {"vertices": mesh.vertices}

    def speed(self):
        return parallel.largest(self.comm, abs(self.loss(0) / self.mass))

    def outputs(self):
        return {"phi": self.u[0], "kelvin": 273 + 100 * self.u[0]}

    def loss(self, age):
        return self.solver.multiply(self.diffusion, self.u[age])
