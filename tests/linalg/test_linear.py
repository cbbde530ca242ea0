import numpy as np
import pytest
from petsc4py import PETSc

import dsac_fem as ac
from dsac_fem.linalg.product import Product
from dsac_fem.mesh.discretisation import Discretisation
from support import processes, runs


def run(preconditioner, steps, epsilon=0.05, cells=48, **petsc):
    model = ac.AllenCahn(epsilon, mobility="1 - phi^2")
    domain = ac.box([[0, 0], [1, 1]], cells)
    sim = ac.Simulation(
        domain, model, "0.9 * sin(7 * x) * cos(5 * y)", solver=ac.Solver(preconditioner, petsc)
    )
    sim.run(sum(steps), steps)
    return sim.phi.x.array, sim.summary()["solves"]


@pytest.mark.parametrize("tau", [0.1, 2])
def test_preconditioners_agree(tau):
    exact, _ = run("auto", [tau] * 20, ksp_type="preonly", pc_type="lu")
    for preconditioner in ("auto", "amg", "jacobi"):
        phi, solves = run(preconditioner, [tau] * 20)
        assert np.abs(phi - exact).max() < 5e-8
        assert preconditioner == "auto" or solves[preconditioner] == sum(solves.values())


def test_auto_moves_to_multigrid_and_back():
    _, mild = run("auto", [1e-4] * 10, epsilon=0.5, cells=192)
    _, both = run("auto", [1] * 6 + [1e-4] * 60, epsilon=0.5, cells=192)
    assert mild["amg"] == 0
    assert 4 <= both["amg"] < 30


@pytest.mark.parametrize("preconditioner", ["auto", "amg", "jacobi"])
def test_a_solve_that_does_not_converge_is_an_error(preconditioner):
    with pytest.raises(ac.RunError, match="did not converge: DIVERGED_MAX_IT"):
        run(preconditioner, [1.0], ksp_max_it=1)


@pytest.mark.parametrize(
    ("petsc", "works"),
    [
        ({"pc_type": "gamg"}, True),
        ({"pc_type": "sor", "ksp_type": "gmres"}, True),
        ({"ksp_norm_type": "unpreconditioned"}, False),
        ({"ksp_type": "preonly"}, False),
        ({"pc_type": "none"}, False),
        ({"ksp_pc_side": "right"}, False),
    ],
)
def test_options_give_the_right_answer_or_an_error(petsc, works):
    def field(petsc):
        model = ac.AllenCahn(0.1, boundaries={"xmin": ac.FixedValue("0.5 * sin(t)")})
        sim = ac.Simulation(
            ac.box([[0, 0], [1, 1]], 16), model, "x * y", solver=ac.Solver(petsc=petsc)
        )
        sim.run(1, 0.1)
        return sim.phi.x.array

    if works:
        assert field(petsc) == pytest.approx(field({}), abs=1e-7)
    else:
        with pytest.raises(ac.RunError, match="linear solve"):
            field(petsc)


def test_options_are_checked_and_stay_private():
    before = PETSc.Options().getAll()
    with pytest.warns(ac.ResultWarning, match="ksp_rtoll"):
        run("amg", [0.1], ksp_rtoll=1e-3)
    with pytest.raises(ac.InputError, match="nonsense"):
        run("auto", [0.1], ksp_type="nonsense")
    assert PETSc.Options().getAll() == before


def test_petsc_options_from_the_environment():
    message = processes.refusal(
        "run", runs.write_case(), status=1, env={"PETSC_OPTIONS": "-ksp_max_it 1"}
    )
    assert "did not converge" in message


@pytest.mark.parametrize("shape", ["grid", "ball", "tiny"])
def test_the_kernel_gives_petscs_product(domains, shape):
    boxes = {"grid": ([[0, 0], [0.7, 1]], 61), "tiny": ([[0], [1]], 2)}
    discretisation = Discretisation(domains.get(shape) or ac.box(*boxes[shape]))
    stiffness = discretisation.stiffness
    x, expected = stiffness.matrix.createVecs()
    x.setRandom()
    found = expected.duplicate()
    stiffness.matrix.mult(x, expected)
    Product(stiffness.matrix, stiffness.scale, discretisation.comm).multiply(x, found)
    found.scale(stiffness.scale)
    assert np.abs(found.array - expected.array).max() < 1e-12 * np.abs(expected.array).max()


def test_only_a_misspelt_option_is_reported():
    with pytest.warns(ac.ResultWarning) as caught:
        run("auto", [0.1], ksp_rtol=1e-10, ksp_type="gmres", pc_type="sor", ksp_rtoll=1e-10)
    assert [str(warning.message) for warning in caught] == [
        "PETSc does not use the option 'ksp_rtoll'; is it misspelt?"
    ]
