"""A loop of your own: a crystal melts in a warm chamber, and another grows in a cold one.

The phase field gets a source from the temperature, and the heat equation, which is an ordinary
DOLFINx problem, gets one from the phase field.  Run it as:  mpirun -n 2 python coupled_heat.py
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import dolfinx
import ufl
from dolfinx.fem.petsc import LinearProblem

import dsac_fem as ac

GEOMETRY = Path(__file__).parent.parent / "meshes" / "dumbbell.geo"
LATENT_HEAT, CONDUCTIVITY, COUPLING, TAU = 0.25, 2e-3, 0.3, 0.1


def melt(size=0.015, end=50.0, output="results/coupled_heat"):
    """Returns the records of the steps and the enthalpy, which the coupling conserves."""
    domain = ac.read_mesh(GEOMETRY, size=size)
    space = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1))
    temperature, drive, phi_before = (dolfinx.fem.Function(space) for _ in range(3))
    temperature.interpolate(lambda x: -0.8 * x[0])  # above melting on the left, below on the right

    # The solid is phi = 1. The simulation reads `drive` at every step.
    model = ac.AllenCahn(epsilon=0.02, source=drive)
    sim = ac.Simulation(
        domain,
        model,
        "tanh((0.2 - sqrt((abs(x) - 0.6)^2 + y^2)) / (sqrt(2) * epsilon))",
        scheme=ac.DsCN(s1="local"),  # on steps of your own, the default is the paper's S1
    )

    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    heat = LinearProblem(
        (u * v + TAU * CONDUCTIVITY * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx,
        (temperature + LATENT_HEAT * (sim.phi - phi_before)) * v * ufl.dx,
        u=temperature,
        petsc_options_prefix="heat_",
        petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-12},
    )
    enthalpy = dolfinx.fem.form((temperature - LATENT_HEAT * sim.phi) * ufl.dx)

    records = []
    with sim.observed_by(ac.Results(output, every=end / 5, overwrite=True)):
        for _ in range(round(end / TAU)):
            phi_before.x.array[:] = sim.phi.x.array
            drive.x.array[:] = -COUPLING * temperature.x.array * (1 - sim.phi.x.array**2)
            step = sim.step(TAU)
            heat.solve()
            records.append(
                (step, domain.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(enthalpy)))
            )
    return records


if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--output", default="results/coupled_heat")
    folder = flags.parse_args().output
    enthalpies = [enthalpy for _, enthalpy in melt(output=folder)]
    if MPI.COMM_WORLD.rank == 0:
        print(f"The enthalpy went from {enthalpies[0]:.9f} to {enthalpies[-1]:.9f}.")
        print(*ac.plot(folder), sep="\n")
