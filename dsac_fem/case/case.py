"""The tables of a case, as objects. All that needs no mesh is built and checked at once."""

import dataclasses
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError, brief
from ..formula.formula import Formula, graph_of, names_of
from ..formula.graph import Node
from ..initial.kinds import FromFile, Random
from ..linalg.settings import Solver
from ..mesh.box import box
from ..mesh.domain import Domain
from ..mesh.reading import read_mesh
from ..mesh.refinement.settings import Refine
from ..models.allen_cahn import AllenCahn, ContactAngle, FixedValue, Region
from ..results.schedule import Schedule
from ..runtime import arguments, parallel
from ..runtime.parallel import Comm
from ..simulation import Simulation
from ..stepping.control.adaptive import Adaptive
from ..stepping.control.choice import Steps, as_control
from ..stepping.control.fixed import ListedSteps
from ..stepping.control.tolerance import Tolerance
from ..stepping.schemes import RULES, DsCN, Scheme
from .keys import ADAPTIVE, CHOICES, SECTIONS

_VARIABLES = {
    "epsilon": [*"xyz"],
    "mobility": ["phi", *"xyzt"],
    "potential": ["phi", *"xyz"],
    **{key: [*"xyzt"] for key in ("driving_force", "source", "exact")},
}


class Case:
    def __init__(self, tables: dict[str, Any], folder: Path, comm: Comm) -> None:
        self.tables = {section: tables.get(section, {}) for section in SECTIONS}
        self._folder, self._comm = folder, comm
        names_of(self.tables["define"])
        self._epsilon: Node | None = None
        if "epsilon" not in self.tables["model"]:
            self._required("model", "epsilon")
        epsilon = self._formula(self.tables["model"]["epsilon"], "model.epsilon", "xyz")
        self._epsilon = graph_of(epsilon, "epsilon", "xyz", None)
        self.model = self._model(epsilon if self._epsilon.variables else self._epsilon.value)
        self.initial = self._initial()
        self.scheme = self._scheme()
        self.refine = self._refine() if "refine" in tables else None
        self.solver = self._solver()
        self.steps, self.end = self._time()
        self.steady = self._numbers("time", "steady").get("steady")
        if self.steady is not None:
            arguments.positive(self.steady, "steady")
        self.output = self._numbers("output", *SECTIONS["output"])
        Schedule(self.output.get("every"), self.output.get("times")).check(self.end)
        self._warn_of_idle_keys()

    def simulation(self, reuse: Path | None = None) -> Simulation:
        domain = self._domain(reuse)
        return Simulation(
            domain,
            self.model,
            self.initial,
            scheme=self.scheme,
            solver=self.solver,
            refine=self.refine,
        )

    def _domain(self, reuse: Path | None) -> Domain:
        table = self.tables["mesh"]
        common = {"periodic": table.get("periodic", ()), "comm": self._comm}
        if "box" in table:
            return box(self._required("mesh", "box"), self._required("mesh", "cells"), **common)
        if "file" not in table:
            raise InputError('give a file = "...", or a box with its cells', "mesh")
        return read_mesh(
            self._path("mesh"),
            **self._numbers("mesh", "size", "scale"),
            join=table.get("join"),
            reuse=reuse,
            **common,
        )

    def _model(self, epsilon: Any) -> AllenCahn:
        table = self.tables["model"]
        terms = {"source": table.get("source")} | self._terms(table, "model") | {"epsilon": epsilon}
        boundaries = {
            name: self._condition(name, given) for name, given in self.tables["boundary"].items()
        }
        regions = {
            name: Region(**self._terms(given, f"region.{name}"))
            for name, given in self.tables["region"].items()
        }
        return AllenCahn(
            **terms,
            **self._numbers("model", "bounds"),
            boundaries=boundaries,
            conserve=table.get("conserve"),
            regions=regions,
        )

    def _terms(self, table: dict[str, Any], section: str) -> dict[str, Any]:
        return {
            key: self._formula(table[key], f"{section}.{key}", variables)
            for key, variables in _VARIABLES.items()
            if key in table and not (key == "source" and _is_word(table[key], "manufactured"))
        }

    def _condition(self, name: str, table: dict[str, Any]) -> FixedValue | ContactAngle:
        if "value" in table:
            return FixedValue(self._formula(table["value"], f"boundary.{name}.value"))
        key = f"boundary.{name}.contact_angle"
        try:  # an empty table means no flux, which is a right angle
            return ContactAngle(self._number(table.get("contact_angle", 90), key))
        except InputError as error:
            raise InputError(error.args[0], key) from None

    def _initial(self) -> Any:
        table = self.tables["initial"]
        if "phi" in table:
            return self._formula(table["phi"], "initial.phi", "xyz")
        if "random" in table:
            low, high = arguments.interval(self._required("initial", "random"), "random")
            return Random(low, high, **self._numbers("initial", "seed"))
        if "file" in table:
            path, settings = self._path("initial"), self._numbers("initial", "range", "scale")
            if "file" in self.tables["mesh"] and path == self._path("mesh"):
                settings = self._numbers("mesh", "scale") | settings
            return FromFile(path, field=table.get("field"), **settings)
        if self.model.exact is None:
            raise InputError("is missing: give phi, random or file in [initial]", "initial")
        return None

    def _refine(self) -> Refine:
        where = self.tables["refine"].get("where")
        return Refine(
            **self._numbers("refine", "levels", "size"),
            where=None if where is None else self._formula(where, "refine.where"),
        )

    def _scheme(self) -> Scheme:
        table = dict(self.tables["scheme"])
        name = table.pop("name", "DsCN")
        words = {"s1": ("local", "paper"), "s2": ("paper",)}
        for key in [key for key in words if key in table and not _is_word(table[key], *words[key])]:
            try:
                table |= self._numbers("scheme", key)
            except InputError as error:
                choices = " or ".join(f'"{word}"' for word in words[key])
                raise InputError(f"must be {choices} or a number; {error.args[0]}", key) from None
        DsCN(**table)  # checks every key, also one that the named scheme ignores
        kind = next((kind for kind in RULES if _is_word(name, kind.__name__)), None)
        if kind is None:
            names = " or ".join(f'"{kind.__name__}"' for kind in reversed(RULES))
            raise InputError(f"must be {names}, not {brief(name)}", "name")
        return kind(**{f.name: table[f.name] for f in dataclasses.fields(kind) if f.name in table})

    def _solver(self) -> Solver:
        solver = Solver(**self.tables["solver"])
        for name, value in solver.petsc.items():
            # PETSc can load Python, and its viewers write to files. A case file is data.
            is_viewer = re.search("view|monitor|reason|converged_rate", name.lower())
            if "python" in f"{name} {value}".lower() or (is_viewer and isinstance(value, str)):
                raise InputError(
                    f"'{name}' could run code or write files, which a case file may not; "
                    "give it in PETSC_OPTIONS",
                    "petsc",
                )
        return solver

    def _time(self) -> tuple[Steps, float]:
        table = self.tables["time"]
        steps: Steps
        if "step" in table:
            steps = self._required("time", "step")
        elif "adaptive" in table:
            if missing := [key for key in ADAPTIVE if key not in table["adaptive"]]:
                raise InputError(
                    "is missing; the rule needs min, max and alpha", f"adaptive.{missing[0]}"
                )
            steps = Adaptive(
                *(self._number(table["adaptive"][key], f"adaptive.{key}") for key in ADAPTIVE)
            )
        else:
            steps = Tolerance(**self._numbers("time", "tolerance", "max_step"))
        control = as_control(steps)
        if "end" not in table and isinstance(control, ListedSteps):
            return steps, math.fsum(control.taus)
        end = arguments.non_negative(self._required("time", "end"), "end")
        control.check(0.0, end)
        return steps, end

    def _warn_of_idle_keys(self) -> None:
        for section, options in CHOICES.items():
            table = self.tables[section]
            chosen = next((key for key in options if key in table), None)
            for owner, belongings in options.items() if chosen else ():
                for key in belongings if owner != chosen else ():
                    if key in table:
                        parallel.warn(
                            self._comm, f"{section}.{key} has no effect beside {section}.{chosen}"
                        )

    def _formula(self, value: Any, key: str, variables: Iterable[str] = "xyzt") -> Any:
        if not isinstance(value, str):
            return arguments.number(value, key)
        try:
            usable = [*variables, "epsilon"] if self._epsilon is not None else variables
            names_of(self.tables["define"]).parse(value, key, usable)
            return Formula(value, self.tables["define"])
        except InputError as error:
            raise InputError(error.args[0], key) from None

    def _number(self, value: Any, key: str, depth: int = 0) -> Any:
        """A number may be given as a constant formula, also inside a list."""
        if isinstance(value, list) and depth < 2:
            return [self._number(item, key, depth + 1) for item in value]
        if isinstance(value, str):
            return graph_of(self._formula(value, key, ()), key, (), self._epsilon).value
        return value

    def _numbers(self, section: str, *keys: str) -> dict[str, Any]:
        table = self.tables[section]
        return {key: self._number(table[key], f"{section}.{key}") for key in keys if key in table}

    def _required(self, section: str, key: str) -> Any:
        if key not in self.tables[section]:
            raise InputError(f"is missing; add it to [{section}]", f"{section}.{key}")
        return self._numbers(section, key)[key]

    def _path(self, section: str) -> Path:
        name = self.tables[section]["file"]
        if not isinstance(name, str | os.PathLike) or not str(name).isprintable():
            raise InputError(
                f"must be a path in quotes, written with /, not {brief(name)}", f"{section}.file"
            )
        path = self._folder / os.path.expanduser(name)
        return path if os.path.lexists(path) else Path(str(path).replace("\\", "/"))


def _is_word(value: Any, *words: str) -> bool:
    return arguments.keyword(value, *words) in words
