"""Allen–Cahn equations, for one field or for grains, on any mesh, with bounds and energy kept.

Only the names in `__all__` are public. They load on first use, so that `dsac-fem --help`,
`plot`, `load`, `measure` and `export` need neither DOLFINx nor MPI.
"""

import importlib
from typing import TYPE_CHECKING

from .errors import InputError, ResultWarning, RunError, Stopped
from .version import __version__

if TYPE_CHECKING:
    from .analysis.export import export
    from .analysis.measure import measure
    from .analysis.plot import plot
    from .analysis.run import Run, load
    from .case.running import check, run_case
    from .formula.formula import Formula
    from .initial.kinds import FromFile, Nuclei, Random
    from .linalg.settings import Solver
    from .mesh.box import box
    from .mesh.domain import Domain
    from .mesh.refinement.settings import Refine
    from .models.allen_cahn import (
        AllenCahn,
        ContactAngle,
        Field,
        FixedValue,
        Flux,
        dsbe_form,
        dscn_form,
    )
    from .models.grains import Grains, Voronoi
    from .models.region import Region
    from .observer import Observer
    from .reading import read_mesh
    from .record import Step
    from .results.progress import Progress
    from .results.results import Results
    from .simulation import Simulation
    from .stepping.control.adaptive import Adaptive
    from .stepping.control.tolerance import Tolerance
    from .stepping.schemes import DsBE, DsCN

_MODULES = {
    "case.running": ("check", "run_case"),
    "stepping.control.adaptive": ("Adaptive",),
    "stepping.control.tolerance": ("Tolerance",),
    "mesh.box": ("box",),
    "mesh.domain": ("Domain",),
    "reading": ("read_mesh",),
    "formula.formula": ("Formula",),
    "initial.kinds": ("FromFile", "Nuclei", "Random"),
    "models.allen_cahn": (
        "AllenCahn",
        "ContactAngle",
        "Field",
        "FixedValue",
        "Flux",
        "dsbe_form",
        "dscn_form",
    ),
    "models.grains": ("Grains", "Voronoi"),
    "models.region": ("Region",),
    "results.progress": ("Progress",),
    "results.results": ("Results",),
    "analysis.export": ("export",),
    "analysis.plot": ("plot",),
    "analysis.measure": ("measure",),
    "analysis.run": ("Run", "load"),
    "stepping.schemes": ("DsBE", "DsCN"),
    "mesh.refinement.settings": ("Refine",),
    "observer": ("Observer",),
    "simulation": ("Simulation",),
    "linalg.settings": ("Solver",),
    "record": ("Step",),
}

__all__ = [
    "Adaptive", "AllenCahn", "ContactAngle", "Domain", "DsBE", "DsCN", "Field", "FixedValue",
    "Flux", "Formula", "FromFile", "Grains", "InputError", "Nuclei", "Observer", "Progress",
    "Random", "Refine", "Region", "ResultWarning", "Results", "Run", "RunError", "Simulation",
    "Solver", "Step", "Stopped", "Tolerance", "Voronoi", "__version__",
    "box", "check", "dsbe_form", "dscn_form", "export", "load", "measure", "plot", "read_mesh",
    "run_case",
]  # fmt: skip


def _load(name: str) -> object:
    module = next((module for module, names in _MODULES.items() if name in names), None)
    if module is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if not module.startswith("analysis."):
        importlib.import_module(".runtime.environment", __name__).require_dolfinx()
    globals()[name] = getattr(importlib.import_module(f".{module}", __name__), name)
    return globals()[name]


if not TYPE_CHECKING:  # a type checker should still see a misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
