"""The forms, assembled by plain DOLFINx, against a step of the solver."""

import itertools

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dsac_fem as ac
from support.marks import full

pytestmark = pytest.mark.usefixtures("on_any_cells")

FLORY_HUGGINS = "0.4 * ((1 + phi) * log(1 + phi) + (1 - phi) * log(1 - phi)) - phi^2 / 2"
CHOICES = {
    "dimension": [2, 1, 3],
    "scheme": ["DsBE", "DsCN"],
    "s1": [None, "local", 3.0],
    "conserve": [None, "volume", "mass"],
    "epsilon": [0.2, "0.15 + 0.1 * x + 0.05 * y^2", "P2"],
    "potential": ["(1 - phi^2)^2 / 4", "(1 + x + y - y^2) * (1 - phi^2)^2 / 4", FLORY_HUGGINS],
    "mobility": [1, "(1 - phi^2) * (1 + x * t)", "max(0, 0.3 - phi)", lambda phi: 1 + phi**2],
    "driving_force": [None, "0.2 * cos(3 * x + t)"],
    "source": [None, "0.1 * sin(x + 2 * t)"],
    "angle": [None, 40, 125],
    "fixed": [None, "0.2 + t / 4"],
    "region": [False, True],
    "periodic": [False, True],
}
MIXES = st.fixed_dictionaries({key: st.sampled_from(values) for key, values in CHOICES.items()})
EVERYTHING = {key: values[-1] for key, values in CHOICES.items()} | {"dimension": 2}
WALLS = {"epsilon": CHOICES["epsilon"][1], "potential": CHOICES["potential"][1], "angle": 40}


def solved(form, space, pairs, fixed, values):
    """With the periodic images joined, and these degrees of freedom fixed."""
    a, rhs = dolfinx.fem.form(ufl.system(form), jit_options={"cffi_extra_compile_args": ["-O0"]})
    nodes = np.empty(space.dofmap.index_map.size_local, int)
    nodes[space.dofmap.list] = space.mesh.geometry.dofmaps[0]
    leader = dict(pairs.tolist())
    names = [leader.get(k, k) for k in space.mesh.geometry.input_global_indices[nodes].tolist()]
    unknown = np.unique(names, return_inverse=True)[1]
    join = np.eye(unknown.max() + 1)[unknown]
    matrix = join.T @ dolfinx.fem.assemble_matrix(a).to_dense() @ join
    vector = join.T @ dolfinx.fem.assemble_vector(rhs).array
    matrix[unknown[fixed]], vector[unknown[fixed]] = join[fixed], values
    return join @ np.linalg.solve(matrix, vector)


def measure_of(domain, name):
    mesh = domain.mesh
    tags = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, domain.facets(name), 1)
    return ufl.ds(1, domain=mesh, subdomain_data=tags)


def assert_the_form_gives_the_step(mix):
    d, periodic = mix["dimension"], ["y"] * (mix["periodic"] and mix["dimension"] > 1)
    box = ac.box([[0] * d, [1] * d], (12, 6, 4)[d - 1], periodic=periodic)
    sides, regions = {n: box.facets(n) for n in ("xmin", "xmax")}, {"left": lambda x: x[0] < 0.51}
    domain, unjoined = (ac.Domain(box.mesh, sides, p, regions=regions) for p in (periodic, ()))
    epsilon = mix["epsilon"]
    if epsilon == "P2":
        epsilon = dolfinx.fem.Function(dolfinx.fem.functionspace(box.mesh, ("P", 2)))
        epsilon.interpolate(lambda x: 0.15 + 0.1 * np.sin(3 * x[0] + x[1]) ** 2)
    model = ac.AllenCahn(
        epsilon,
        **{k: mix[k] for k in ("potential", "mobility", "driving_force", "source", "conserve")},
        boundaries=({"xmin": ac.ContactAngle(mix["angle"])} if mix["angle"] else {})
        | ({"xmax": ac.FixedValue(mix["fixed"])} if mix["fixed"] else {}),
        regions={"left": ac.Region(epsilon="1.5 * epsilon", mobility=0.5)} if mix["region"] else {},
    )
    scheme = ac.DsCN(s1=mix["s1"], s2=0.7) if mix["scheme"] == "DsCN" else ac.DsBE(s1=mix["s1"])
    initial, solver = "0.4 * sin(5 * x + 2 * pi * y)", ac.Solver(petsc={"ksp_rtol": 1e-12})
    sim = ac.Simulation(domain, model, initial, scheme=scheme, solver=solver)
    previous, before = sim.phi.copy(), sim.step(0.05)
    start, step = sim.phi.copy(), sim.step(0.08)
    assert not step.fallback and not step.overshoot

    common = {"t": 0.05, "walls": {"xmin": measure_of(domain, "xmin")}, "domain": unjoined}

    def form(multiplier, s1):
        given = common | {"multiplier": dolfinx.fem.Constant(box.mesh, multiplier), "s1": s1}
        if mix["scheme"] == "DsBE":
            return ac.dsbe_form(model, start, 0.08, **given)
        tau = dolfinx.fem.Constant(box.mesh, 0.08)
        return ac.dscn_form(model, start, previous, tau, 0.05, s2=0.7, **given)

    residual = form(step.multiplier, mix["s1"])
    if mix["s1"] == "local" and mix["conserve"] == "volume":  # S1 has λ of the step before
        change = form(step.multiplier, 0.0) - form(before.multiplier, 0.0)
        residual = form(before.multiplier, "local") + change
    space = start.function_space
    fixed = np.flatnonzero(space.tabulate_dof_coordinates()[:, 0] > (0.999 if mix["fixed"] else 2))
    found = solved(residual, space, domain.pairs, fixed, 0.2 + 0.13 / 4)
    assert np.abs(found - start.x.array).max() > 1e-3
    assert np.abs(found - sim.phi.x.array).max() < 1e-8


@settings(max_examples=5)
@given(MIXES)
@example(EVERYTHING)
@example(EVERYTHING | WALLS | {"s1": "local", "conserve": "volume"})
def test_the_forms_give_the_solvers_step(mix):
    assert_the_form_gives_the_step(mix)


@pytest.mark.full
@settings(max_examples=200)
@given(MIXES)
def test_the_forms_give_the_solvers_step_in_many_mixes(mix):
    assert_the_form_gives_the_step(mix)


def test_a_region_away_from_the_wall_may_have_any_potential():
    box = ac.box([[0], [1]], 8)
    sides = {name: box.facets(name) for name in ("xmin", "xmax")}
    domain = ac.Domain(box.mesh, sides, regions={"right": lambda x: x[0] > 0.49})
    model = ac.AllenCahn(
        0.2,
        boundaries={"xmin": ac.ContactAngle(40)},
        regions={"right": ac.Region(potential="(1 - phi^2)^2 / 4 + (phi^3 / 3 - phi) / 9")},
    )
    sim = ac.Simulation(domain, model, "0.5 * cos(4 * x)")
    start, walls = sim.phi.copy(), {name: {"xmin": measure_of(domain, name)} for name in sides}
    form = ac.dsbe_form(model, start, 0.1, walls=walls["xmin"], domain=domain)
    sim.step(0.1)
    found = solved(form, start.function_space, domain.pairs, [], [])
    assert found == pytest.approx(sim.phi.x.array, abs=1e-7)
    with pytest.raises(ac.InputError, match="equally deep"):
        ac.dsbe_form(model, start, 0.1, walls=walls["xmax"], domain=domain)


def test_what_a_form_cannot_do():
    domain, plain = ac.box([[0], [1]], 4, periodic=["x"]), ac.AllenCahn(0.2)
    phi, unjoined = ac.Simulation(domain, plain, 0).phi, ac.Domain(domain.mesh)
    with pytest.raises(ac.InputError, match="cannot join periodic sides"):
        ac.dsbe_form(plain, phi, 0.1, domain=domain)
    with pytest.warns(ac.ResultWarning, match="leaves periodic sides open"):
        ac.dsbe_form(plain, phi, 0.1)
    table = ac.AllenCahn(0.2, mobility=lambda phi: np.interp(phi, [-1, 1], [1, 2]))
    with pytest.raises(ac.InputError, match="mobility: this Python function"):
        ac.dsbe_form(table, phi, 0.1, domain=unjoined)
    with pytest.raises(ac.InputError, match="multiplier"):
        ac.dsbe_form(ac.AllenCahn(0.1, conserve="volume"), phi, 0.1, domain=unjoined)


def test_a_form_needs_no_simplices():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2, dolfinx.mesh.CellType.quadrilateral)
    phi = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)))
    phi.x.array[:] = 0.5
    form = ac.dsbe_form(ac.AllenCahn(0.2), phi, 0.1)
    found = solved(form, phi.function_space, np.empty((0, 2)), [], [])
    assert found == pytest.approx(0.5 + (0.5 - 0.5**3) / (1 / 0.1 + 2))


@pytest.mark.parametrize(
    ("dimension", "scheme", "has_fields"),
    [
        (2, ac.DsCN(), True),
        *(
            full(*mix)
            for mix in itertools.product(
                (1, 2, 3), (ac.DsCN(s1=4), ac.DsBE(), ac.DsBE(s1=4)), (False, True)
            )
        ),
    ],
)
def test_the_forms_give_the_step_with_anisotropy_and_fields(dimension, scheme, has_fields):
    box = ac.box([[0] * dimension, [1] * dimension], (12, 5, 3)[dimension - 1])
    sides, regions = {"xmin": box.facets("xmin")}, {"left": lambda x: x[0] < 0.51}
    domain, flux = ac.Domain(box.mesh, sides, regions=regions), ac.Flux("phi * t - u^2")
    fields = {
        "u": ac.Field("x / 3", "1 + phi * u", content="u - phi / 2", boundaries={"xmin": flux}),
        "c": ac.Field(0.1, "1 - phi", content="c + u", source="c * u", antitrapping="1 + c"),
    }
    model = ac.AllenCahn(
        0.2,
        anisotropy="1 + 0.2 * cos(4 * theta)" if dimension == 2 else "1 + nx / 5 + ny * nz / 5",
        mobility="(2 + phi) / anisotropy^2",
        driving_force="u * c + u" if has_fields else None,
        regions={"left": ac.Region(anisotropy=1.2)},
        fields=fields if has_fields else {},
    )
    solver = ac.Solver(petsc={"ksp_rtol": 1e-12})
    sim = ac.Simulation(domain, model, "0.4 * sin(5 * x + 3 * y)", scheme=scheme, solver=solver)
    element = sim.phi.function_space.ufl_element()
    space = sim.phi.function_space
    if has_fields:
        space = dolfinx.fem.functionspace(box.mesh, basix.ufl.mixed_element([element] * 3))

    def state():
        found = dolfinx.fem.Function(space)
        for k, function in enumerate(sim.fields.values()):
            (found.sub(k) if has_fields else found).interpolate(function)
        return found

    previous, _, start, step = state(), sim.step(0.05), state(), sim.step(0.08)
    assert not step.fallback and not step.overshoot
    given = {
        "t": 0.05,
        "s1": scheme.s1,
        "domain": domain,
        "walls": {"xmin": measure_of(domain, "xmin")},
    }
    if isinstance(scheme, ac.DsBE):
        form = ac.dsbe_form(model, start, 0.08, **given)
    else:
        form = ac.dscn_form(model, start, previous, 0.08, 0.05, **given)
    a, rhs = dolfinx.fem.form(ufl.system(form), jit_options={"cffi_extra_compile_args": ["-O0"]})
    matrix, vector = dolfinx.fem.assemble_matrix(a).to_dense(), dolfinx.fem.assemble_vector(rhs)
    assert np.abs(np.linalg.solve(matrix, vector.array) - state().x.array).max() < 1e-8
