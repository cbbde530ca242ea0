"""What `check` says of the equation on a mesh, and what a run warns of at its start."""

import math
from typing import Any

import numpy as np

from ...errors import CoarseMesh
from ...formula.functions import samples
from ...runtime import parallel
from ...stepping.schemes import Method, paper_s2, paper_step_limit
from . import interface, resolving
from .equation import Equation
from .nodal import NodalEquation

_FROZEN = 1e-6  # of the largest mobility


def report(nodal: NodalEquation, method: Method, is_adaptive: bool) -> dict[str, Any]:
    """Collective."""
    limit, equation = paper_step_limit(method.rate), nodal.equation
    return {
        "bounds": list(nodal.bounds),
        "s1": method.s1,
        "s2": method.s2,
        "paper_s2": paper_s2(method.rate),
        "paper_step_limit": limit if math.isfinite(limit) else None,
        "space": nodal.discretisation.space_name,
        **resolving.report(nodal, is_adaptive),
        **interface.figures(equation.media[0]),
        "materials": {medium.name: interface.figures(medium) for medium in equation.media[1:]},
        "conditions": _conditions(equation),
        "fields": [field.name for field in equation.fields],
    }


def describe(report: dict[str, Any]) -> dict[str, str]:
    rows = {}
    limit, width = report["paper_step_limit"], report["interface_width"]
    rows["bounds"] = "[{:.9g}, {:.9g}]".format(*report["bounds"])
    rows["S1, S2"] = f"{report['s1']:.6g}, {report['s2']:.6g}"
    if not report["fields"]:  # the paper has none
        rows["S1, S2"] += f" (the paper's S2: {report['paper_s2']:.6g})"
        rows["paper's step limit"] = (
            f"{limit:.4g} for DsCN with S2 = 0; the safeguards lift it" if limit else "none"
        )
    if width:
        verdict = "resolved" if report["resolved"] else "not resolved"
        rows["interface"] = (
            f"{verdict}: {width:.3g} wide, with cells up to {report['cell_size']:.3g}"
        )
    rows["space"] = report["space"]
    rows["conditions"] = "; ".join(
        [
            *(f"{name}: {text}" for name, text in report["conditions"].items()),
            "no flux elsewhere",
        ]
    )
    if report["fields"]:
        rows["fields"] = ", ".join(report["fields"])
    for key in ("interface_energy", "speed_per_curvature"):
        named = {"": report} | {f" in {name}": own for name, own in report["materials"].items()}
        if not report["fields"] or any(own[key] is not None for own in named.values()):
            figures = (_figure(own[key]) + where for where, own in named.items())
            rows[key.replace("_", " ")] = "; ".join(figures)
    return rows


def warnings(nodal: NodalEquation, phi: np.ndarray, is_adaptive: bool) -> list[str]:
    """Collective.

    Raises:
        CoarseMesh: If the mesh is too coarse, and nothing in the case says that this is meant.
    """
    found, cells = [], resolving.report(nodal, is_adaptive)
    if not cells["resolved"]:
        share, advised = cells["unresolved_share"], cells["advised_cell_size"]
        fault = (
            f"the mesh does not resolve the interface in {max(share, 0.01):.0%} of the domain: "
            f"it is {cells['interface_width']:.3g} wide and cells reach {cells['cell_size']:.3g}"
        )
        if not _runs_as_given(nodal, is_adaptive):
            raise CoarseMesh(fault, advised)
        found.append(
            f"{fault}, so it can stick to the mesh. Use a cell size of {advised:.2g} or less, "
            "which [refine] gives at the interfaces alone, or a larger epsilon"
        )
    if frozen := _frozen_nodes(nodal, phi):
        found.append(
            f"the initial data is at or next to a zero of the mobility on {frozen} of "
            f"{nodal.discretisation.numbering.total} nodes, which are frozen: "
            "they can hardly move. "
            "Keep the data off those values, for example by scaling it by 0.9"
        )
    if any(medium.hides_anisotropy for medium in nodal.equation.media):
        found.append(
            "in the mobility, `anisotropy` means your definition of that name, and not the "
            "model's anisotropy; rename the definition if that is not meant"
        )
    for medium, shape in zip(nodal.equation.media, nodal.shapes, strict=False):
        if shape.corners and (medium.name is None or shape is not nodal.shapes[0]):
            missing = sum(end - start for start, end in shape.corners) / (2 * math.pi)
            found.append(
                f"the anisotropy{f' in {medium.name}' if medium.name else ''} is so strong that "
                f"the equation is ill-posed (a + a'' < 0), so it is regularised: {missing:.0%} of "
                f"the directions are left out, and a crystal at rest has {len(shape.corners)} "
                "corners"
            )
    return found


def _runs_as_given(nodal: NodalEquation, is_adaptive: bool) -> bool:
    return is_adaptive or bool(nodal.equation.exact) or not nodal.discretisation.is_corrected


def _conditions(equation: Equation) -> dict[str, str]:
    found = dict.fromkeys(equation.fixed_values, "a fixed value")
    for name, function in equation.fixed_values.items():
        found[name] += f" of {function.node.value:g}" if function.node.op == "number" else ""
    for name, strength in equation.wall_strengths.items():
        found[name] = f"a contact angle of {math.degrees(math.acos(-strength)):.6g} degrees"
    for field in equation.fields:
        fluxes = {name: "a flux" for name, graph in field.fluxes.items() if not graph.is_number(0)}
        for name, kind in (dict.fromkeys(field.fixed_values, "a fixed value") | fluxes).items():
            found[name] = ", ".join(filter(None, [found.get(name), f"{kind} for {field.name}"]))
    return found


def _frozen_nodes(nodal: NodalEquation, phi: np.ndarray) -> int:
    comm, media = nodal.discretisation.comm, nodal.equation.media
    if nodal.source is not None:
        return 0
    frozen = np.zeros(len(phi), dtype=bool)
    for medium in media:
        nodes = nodal.sampler.regions.nodes[medium.name]
        # A mobility that varies in space or time, or is a region's, may be zero on purpose.
        if medium.max_mobility or (len(media) == 1 and medium.mobility.node.op == "number"):
            liveliest = max(medium.mobilities, key=lambda m: m.probe(samples(medium.bounds)).max())
            with parallel.together(comm):
                frozen[nodes] |= liveliest.probe(phi[nodes]) <= _FROZEN * medium.max_mobility
    frozen[nodal.dirichlet.nodes] = False
    return comm.allreduce(int(frozen.sum()))


def _figure(value: float | None) -> str:
    return "not one number" if value is None else f"{value:.6g}"
