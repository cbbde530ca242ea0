import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx.fem.petsc import LinearProblem

import dsac_fem as ac


def solve(form):
    options = {"ksp_type": "preonly", "pc_type": "lu"}
    return LinearProblem(
        *ufl.system(form), petsc_options_prefix="t_", petsc_options=options
    ).solve()


@pytest.mark.parametrize(
    ("shape", "terms"),
    [
        ("ball", {"mobility": lambda phi: np.maximum(0, 0.5 - phi**2)}),
        (
            "disk",
            {
                "mobility": "1 - phi^2",
                "source": "0.1 * cos(x + t)",
                "boundaries": {"rim": ac.ContactAngle(50)},
            },
        ),
    ],
)
@pytest.mark.parametrize("s1", [None, "local"])
def test_forms_give_the_fast_paths_answer(domains, shape, terms, s1):
    model, scheme = ac.AllenCahn(0.2, **terms), ac.DsCN(s1=s1, s2=0.7)
    sim = ac.Simulation(domains[shape], model, "0.8 * sin(3 * x + y)", scheme=scheme)
    start, walls = sim.phi.copy(), {"rim": ufl.ds}
    tau = dolfinx.fem.Constant(start.function_space.mesh, 0.2)

    first = solve(ac.dsbe_form(model, start, tau, s1=s1, walls=walls))
    sim.step(0.2)
    assert np.abs(first.x.array - sim.phi.x.array).max() < 1e-7

    second = solve(ac.dscn_form(model, first, start, 0.3, tau, t=0.2, s1=s1, s2=0.7, walls=walls))
    sim.step(0.3)
    assert np.abs(second.x.array - sim.phi.x.array).max() < 1e-7
    assert np.abs(second.x.array - first.x.array).max() > 1e-2


def test_a_function_that_ufl_cannot_express(domains):
    model = ac.AllenCahn(0.2, mobility=lambda phi: np.interp(phi, [-1, 1], [1, 2]))
    with pytest.raises(ac.InputError, match="mobility"):
        ac.dsbe_form(model, ac.Simulation(domains["disk"], model, 0).phi, 0.1)
