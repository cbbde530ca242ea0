"""Programs rely on all of this. Entries may be added, and never changed or removed."""

import inspect
import json
import operator
import re
import runpy
from importlib import metadata

from mpi4py import MPI

import pytest

import dsac_fem as ac
from dsac_fem.case import keys
from dsac_fem.cli.arguments import parser
from dsac_fem.stepping import schemes
from support import ROOT, runs

SIGNATURES = {
    "Adaptive": "(min, max, alpha)",
    "AllenCahn": "(epsilon, *, mobility=1.0, potential='(1 - phi^2)^2 / 4', bounds=None, "
    "source=None, exact=None, boundaries=<factory>, driving_force=None, conserve=None, "
    "regions=<factory>, anisotropy=None, fields=<factory>)",
    "ContactAngle": "(degrees)",
    "Domain": "(mesh, boundaries=None, periodic=(), *, regions=None)",
    "Domain.facets": "(self, name)",
    "DsBE": "(*, s1=None, safeguards=True, space=None)",
    "DsCN": "(*, s1=None, safeguards=True, space=None, s2=0.0)",
    "Field": "(initial, conductivity, *, content=None, source=0.0, antitrapping=0.0, "
    "boundaries=<factory>)",
    "FixedValue": "(value)",
    "Flux": "(value)",
    "Formula": "(text, define=None)",
    "FromFile": "(path, *, field=None, range=None, scale=1.0, threshold=None, smallest=None, "
    "angles=None)",
    "Grains": "(width=None, *, energy=1.0, mobility=1.0, relative_energy=1.0, "
    "relative_mobility=None, stored_energy=None, table=None, symmetry=None, regions=<factory>)",
    "InputError": "(reason, key=None)",
    "Nuclei": "(count, radius, seed=0)",
    "Observer": "()",
    "Observer.abandon": "(self)",
    "Observer.start": "(self, sim)",
    "Observer.observe": "(self, sim)",
    "Observer.finish": "(self, sim, error)",
    "Observer.next_time": "(self, t)",
    "Progress": "(bar=None)",
    "Random": "(low, high, seed=0)",
    "Refine": "(levels=None, size=None, where=None)",
    "Region": "(*, epsilon=None, mobility=None, potential=None, driving_force=None, "
    "anisotropy=None)",
    "Results": "(path, *, every=None, times=None, resume=False, overwrite=False, "
    "checkpoint_seconds=600.0)",
    "Run": "(folder)",
    "Run.contour": "(self, t=None)",
    "Run.domains": "(self, t=None)",
    "Run.field": "(self, t=None)",
    "Run.grains": "(self, t=None)",
    "Run.measures": "(self)",
    "Run.sample": "(self, points, t=None, field='phi')",
    "Simulation": "(domain, model, initial=None, *, scheme=None, solver=None, refine=None)",
    "Simulation.close": "(self)",
    "Simulation.errors": "(self)",
    "Simulation.report": "(self)",
    "Simulation.restore": "(self, file)",
    "Simulation.save": "(self, file, notes=None)",
    "Simulation.summary": "(self)",
    "Simulation.tables": "(self)",
    "Simulation.observed_by": "(self, *observers)",
    "Simulation.run": "(self, until, step=None, *, observers=(), wall_time=None, steady=None)",
    "Simulation.finish": "(self)",
    "Simulation.step": "(self, tau)",
    "Solver": "(preconditioner='auto', petsc=<factory>)",
    "Step": "(step, t, tau, energy, min, max, mean, iterations=0, overshoot=0.0, constrained=0, "
    "fallback=False, fraction=nan, multiplier=0.0, vertices=0)",
    "Tolerance": "(tolerance=0.001, max_step=None)",
    "Voronoi": "(count, seed=0)",
    "box": "(corners, cells, *, periodic=(), comm=WORLD)",
    "check": "(file, *, overrides=None, comm=WORLD)",
    "load": "(folder)",
    "measure": "(source)",
    "dsbe_form": "(model, phi, tau, *, t=0.0, s1=None, walls=None, domain=None, "
    "multiplier=None, space=None)",
    "dscn_form": "(model, phi, phi_previous, tau, tau_previous, *, t=0.0, s1=None, s2=0.0, "
    "walls=None, domain=None, multiplier=None, space=None)",
    "export": "(folder, file, *, time=None, size=None)",
    "plot": "(folder, *others, movie=False, times=None, slice=None, view=None, output=None, "
    "field=None)",
    "read_mesh": "(file, *, size=None, scale=1.0, periodic=(), join=None, reuse=None, comm=WORLD)",
    "run_case": "(file, *, output=None, overrides=None, resume=False, overwrite=False, "
    "observers=(), wall_time=None, comm=WORLD)",
}
EXCEPTIONS = {
    "InputError": ValueError,
    "ResultWarning": UserWarning,
    "RunError": RuntimeError,
    "Stopped": Exception,
}
FLAGS = {
    "run": "--output --overwrite --quiet --resume --set --wall-time",
    "check": "--json --set",
    "plot": "--field --movie --output --slice --times --view",
    "measure": "",
    "export": "--size --time",
    "new": "--from",
}
KEYS = {
    "mesh": "file size scale box cells periodic join",
    "refine": "levels size where",
    "define": "",
    "model": "epsilon mobility potential bounds source exact driving_force conserve anisotropy",
    "field": "",
    "grains": "width energy mobility relative_energy relative_mobility stored_energy table "
    "symmetry",
    "region": "",
    "initial": "phi random nuclei seed file field range scale voronoi grain threshold smallest "
    "angles",
    "boundary": "",
    "time": "end step adaptive tolerance max_step steady",
    "scheme": "name s1 s2 safeguards space",
    "solver": "preconditioner petsc",
    "output": "every times checkpoint_seconds",
}
MESH_REPORT = "dimension vertices cells unknowns measure boundaries regions bad_edges bounds s1 s2 "


def test_the_exported_names():
    pinned = {name for name in SIGNATURES if "." not in name} | {*EXCEPTIONS, "__version__"}
    assert set(ac.__all__) == pinned
    assert all(issubclass(getattr(ac, name), base) for name, base in EXCEPTIONS.items())


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    signature = inspect.signature(operator.attrgetter(name)(ac))
    bare = [
        parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()
    ]
    assert str(inspect.Signature(bare)).replace(repr(MPI.COMM_WORLD), "WORLD") == SIGNATURES[name]


def test_attributes():
    def public(item):
        return " ".join(name for name in dir(item) if not name.startswith("_"))

    sim = ac.Simulation(ac.box([[0], [1]], 2), ac.AllenCahn(1), 0)
    assert public(sim) == (
        "close comm domain energy errors fields finish last model observed_by phi "
        "refine report restore run save "
        "scheme solver step summary t tables until"
    )
    assert public(sim.domain) == "boundaries cells facets mesh pairs regions"


def test_flags():
    commands = parser()._subparsers._group_actions[0].choices
    found = {
        name: set(command._option_string_actions) - {"-h", "--help"}
        for name, command in commands.items()
    }
    assert found == {name: set(flags.split()) for name, flags in FLAGS.items()}


def test_case_keys():
    assert {section: " ".join(names) for section, names in keys.SECTIONS.items()} == KEYS
    assert (keys.BOUNDARY, keys.ADAPTIVE) == (("value", "contact_angle"), ("min", "max", "alpha"))
    assert " ".join(keys.FIELD + keys.INNER["field.*.boundary.*"]) == (
        "initial file field range scale conductivity content source antitrapping boundary "
        "value flux"
    )


def test_json_keys():
    report = MESH_REPORT + (
        "paper_s2 paper_step_limit interface_width cell_size advised_cell_size unresolved_share "
        "space "
        "interface_energy speed_per_curvature materials conditions resolved warnings bodies "
        "fields guarantees"
    )
    summary = MESH_REPORT + (
        "format status t steps rejected fallbacks iterations energy min max mean error_max "
        "error_l2 ranks solves seconds settings versions stabiliser steady space "
        "remeshes fields columns wells region_wells guarantees"
    )
    ac.run_case(runs.write_case(), overrides={"time.end": 0, "model.exact": 0})
    assert set(ac.check("case.toml")) == set(report.split())
    assert set(runs.summary("results/case")) == set(summary.split())


def test_a_seed_always_gives_the_same_field():
    sim = ac.Simulation(ac.box([[0], [1]], 2), ac.AllenCahn(1), ac.Random(-1, 1, seed=7))
    assert sorted(sim.phi.x.array) == pytest.approx(
        [-0.819281498926, 0.2499840800366, 0.9825577545986], abs=1e-12
    )


def test_installing_asks_for_nothing_that_dolfinx_brings():
    plain = [need for need in metadata.requires("dsac-fem") if "extra ==" not in need]
    assert plain
    assert not [need for need in plain if re.search("dolfinx|fenics|petsc|mpi", need)]


@pytest.mark.parametrize("release", ["format_1", "format_2"])
def test_a_program_of_each_release_prints_what_it_did(release, capsys, monkeypatch):
    """To the last digits, in the space that those releases had."""
    monkeypatch.setattr(schemes._Scheme, "is_corrected", False)
    runpy.run_path(str(ROOT / "tests/fixtures" / release / "program.py"))
    expected = json.loads((ROOT / "tests/fixtures" / release / "program.json").read_text())
    assert json.loads(capsys.readouterr().out) == pytest.approx(expected, rel=1e-7)
