"""The tables of a case, as objects. All that needs no mesh is built and checked at once."""

import dataclasses
import functools
import math
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import CoarseMesh, InputError, SmallGrains, brief
from ..initial.sources import source_of
from ..linalg.settings import Solver
from ..mesh.box import box
from ..mesh.domain import Domain
from ..mesh.refinement.settings import Refine
from ..reading import domain_of, is_resuming_old
from ..results.schedule import Schedule
from ..runtime import arguments, parallel
from ..runtime.parallel import Comm
from ..simulation import Simulation
from ..stepping.control.adaptive import Adaptive
from ..stepping.control.choice import Steps, as_control
from ..stepping.control.fixed import ListedSteps
from ..stepping.control.tolerance import Tolerance
from ..stepping.schemes import RULES, DsCN, Scheme
from ..storage import archive
from ..storage.folder import can_resume
from . import grains, phase_field
from .keys import ADAPTIVE, CHOICES, SECTIONS, tables_in
from .values import Values, is_word


class Case:
    def __init__(self, tables: dict[str, Any], folder: Path, comm: Comm) -> None:
        self._comm, self._has_grains = comm, "grains" in tables
        with parallel.together(comm):  # a definition and a model may read files
            self._values = Values(tables, folder)
            self.tables = self._values.tables
            kind = grains if self._has_grains else phase_field
            self.model, self.initial = kind.model_and_initial(self._values)
        self.scheme = self._scheme()
        self.refine = self._refine() if "refine" in tables else None
        self.solver = self._solver()
        self.steps, self.end = self._time()
        self.steady = self._values.numbers("time", "steady").get("steady")
        if self.steady is not None:
            arguments.positive(self.steady, "steady")
        self.output = self._values.numbers("output", *SECTIONS["output"])
        Schedule(self.output.get("every"), self.output.get("times")).check(self.end)
        self._warn_of_idle_keys()

    def simulation(self, reuse: Path | None = None) -> Simulation:
        """`reuse` is the folder of a run that is to be resumed."""
        domain, scheme, refine = self._domain(reuse), self.scheme, self.refine
        if self._has_grains and source_of(domain).path is None:  # a file's mesh knows it already
            source_of(domain).is_old = is_resuming_old(reuse, self._comm)
        build = functools.partial(Simulation, domain, self.model, self.initial, solver=self.solver)
        try:
            if (
                self._chooses_cells()
                and grains.is_measured(self.initial)
                and not source_of(domain).is_old
            ):
                return self._keeping_grains(functools.partial(build, scheme=scheme))
            sim = build(scheme=scheme, refine=refine)
            if self._has_grains:
                sim.run(0)  # which too narrow a width refuses
            return sim
        except CoarseMesh as coarse:
            fault = coarse.fault
        stored = reuse and parallel.from_root(self._comm, lambda: _stored_space(reuse))
        if stored == "paper" and not scheme.space:  # that run goes on as it began
            return build(scheme=dataclasses.replace(scheme, space="paper"))
        parallel.note(self._comm, f"{fault}, so it is refined at the interfaces, as by [refine]")
        return build(scheme=scheme, refine=Refine())

    def _chooses_cells(self) -> bool:
        """Whether the case leaves it to us how fine the cells of its grains are."""
        is_given = self.refine or "width" in self.tables["grains"] or "size" in self.tables["mesh"]
        return self._has_grains and self.scheme.is_corrected and not is_given

    def _keeping_grains(self, build: Callable[..., Simulation]) -> Simulation:
        """With the cells that the small and thin grains need."""
        size, fault = 0.0, ""
        while True:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    sim = build(refine=Refine(size=size) if size else None)
                except InputError as error:
                    if not size:
                        raise
                    raise InputError(
                        f"{fault}, and finer cells fail: {error.args[0]}. To lose those grains "
                        "too soon instead, give a width, or [refine] with its size"
                    ) from None
            found = [own.message for own in caught if isinstance(own.message, SmallGrains)]
            if not (found := self._comm.bcast(found)):
                break
            size = size or sim.report()["advised_cell_size"]
            size, fault = float(f"{1.005 * size / 2 ** found[0].levels:.3g}"), found[0].fault
            parallel.note(self._comm, f"{fault}, so the mesh gets [refine] with size = {size:g}")
            sim.close()
        with parallel.together(self._comm):
            for own in caught:
                warnings.warn(own.message, stacklevel=2)
        return sim

    def _domain(self, reuse: Path | None) -> Domain:
        table = self.tables["mesh"]
        common = {"periodic": table.get("periodic", ()), "comm": self._comm}
        if "box" in table:
            return box(
                self._values.required("mesh", "box"),
                self._values.required("mesh", "cells"),
                **common,
            )
        if "file" not in table:
            raise InputError('give a file = "...", or a box with its cells', "mesh")
        path = self._values.path("mesh")
        is_data = self._has_grains and getattr(self.initial, "path", None) == path
        is_own = self._has_grains and (is_data or self.initial is None)
        parting = (
            grains.parting(self.model, self.initial if is_own else None)
            if self._has_grains
            else None
        )
        return domain_of(
            path,
            **self._values.numbers("mesh", "size", "scale"),
            join=table.get("join"),
            reuse=reuse,
            has_grains=self._has_grains,
            field=self.initial.field if is_data else None,
            parting=parting,
            keeps_grains=is_own and self._chooses_cells(),
            **common,
        )

    def _refine(self) -> Refine:
        where = self.tables["refine"].get("where")
        return Refine(
            **self._values.numbers("refine", "levels", "size"),
            where=None if where is None else self._values.formula(where, "refine.where"),
        )

    def _scheme(self) -> Scheme:
        table = dict(self.tables["scheme"])
        name = table.pop("name", "DsCN")
        words = {"s1": ("local", "paper"), "s2": ("paper",)}
        for key in [key for key in words if key in table and not is_word(table[key], *words[key])]:
            try:
                table |= self._values.numbers("scheme", key)
            except InputError as error:
                choices = " or ".join(f'"{word}"' for word in words[key])
                raise InputError(f"must be {choices} or a number; {error.args[0]}", key) from None
        DsCN(**table)  # checks every key, also one that the named scheme ignores
        kind = next((kind for kind in RULES if is_word(name, kind.__name__)), None)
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
            steps = self._values.required("time", "step")
        elif "adaptive" in table:
            if missing := [key for key in ADAPTIVE if key not in table["adaptive"]]:
                raise InputError(
                    "is missing; the rule needs min, max and alpha", f"adaptive.{missing[0]}"
                )
            steps = Adaptive(
                *(
                    self._values.number(table["adaptive"][key], f"adaptive.{key}")
                    for key in ADAPTIVE
                )
            )
        else:
            steps = Tolerance(**self._values.numbers("time", "tolerance", "max_step"))
        control = as_control(steps)
        if "end" not in table and isinstance(control, ListedSteps):
            return steps, math.fsum(control.taus)
        end = arguments.non_negative(self._values.required("time", "end"), "end")
        control.check(0.0, end)
        return steps, end

    def _warn_of_idle_keys(self) -> None:
        for path, kind, table in tables_in(self.tables):
            section, options = ".".join(path), CHOICES.get(kind, {})
            chosen = next((key for key in options if key in table), None)
            idle = {key for keys in options.values() for key in keys if chosen and key in table}
            for key in sorted(idle.difference(options[chosen])) if chosen else ():
                problem = f"{section}.{key} has no effect beside {section}.{chosen}"
                if section == "mesh" and key != "join":  # the mesh would not be the one meant
                    raise InputError(f"{problem}; leave it out")
                parallel.warn(self._comm, problem)


def _stored_space(folder: Path) -> str | None:
    if not can_resume(folder):
        return None
    return archive.space_of(archive.read(folder / archive.CHECKPOINT)[0])
