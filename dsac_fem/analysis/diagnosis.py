"""What would spoil a result: an unresolved interface, frozen data, bad edges."""

import math
from typing import Any

import numpy as np

from ..formula.functions import samples
from ..mesh.bodies import count_bodies
from ..mesh.building import cell_nodes
from ..mesh.discretisation import Discretisation
from ..mesh.domain import size_of
from ..mesh.refinement.domain import RefinedDomain
from ..models.allen_cahn import interface
from ..models.allen_cahn.equation import Equation
from ..models.allen_cahn.stepper import Stepper
from ..runtime import parallel
from ..stepping.schemes import paper_s2, paper_step_limit

# Cells across an interface: fewer than the first pin it to the mesh, and the second is advised.
_FEWEST_CELLS, _ADVISED_CELLS = 2, 3
_FROZEN = 1e-6  # of the largest mobility
_COARSE_SHARE = 0.05  # of the domain, before it is worth a warning


def mesh_report(discretisation: Discretisation) -> dict[str, Any]:
    """Collective."""
    return size_of(discretisation.domain) | {
        "unknowns": discretisation.numbering.total,
        "measure": discretisation.measure,
        "boundaries": list(discretisation.domain.boundaries),
        "regions": list(discretisation.domain.regions),
        "bad_edges": discretisation.stiffness.bad_edges,
    }


def full_mesh_report(discretisation: Discretisation) -> dict[str, Any]:
    """With what is too costly for every run. Collective."""
    return mesh_report(discretisation) | {"bodies": count_bodies(discretisation.domain)}


def case_report(stepper: Stepper) -> dict[str, Any]:
    """Collective."""
    limit, equation = paper_step_limit(stepper.method.rate), stepper.nodal.equation
    return {
        "bounds": list(equation.bounds),
        "s1": stepper.method.s1,
        "s2": stepper.method.s2,
        "paper_s2": paper_s2(stepper.method.rate),
        "paper_step_limit": limit if math.isfinite(limit) else None,
        **_resolution(stepper),
        **interface.figures(equation.media[0]),
        "materials": {medium.name: interface.figures(medium) for medium in equation.media[1:]},
        "conditions": _conditions(equation),
    }


def bad_edge_warnings(share: float, safeguards: bool) -> list[str]:
    if not share:
        return []
    outcome = (
        "The safeguards keep the bounds and the energy decay all the same, with some extra solves"
        if safeguards
        else "With safeguards = false, phi may leave its bounds"
    )
    return [
        f"{100 * share:.2g}% of the edges are bad edges: obtuse angles "
        "face them, "
        f"so the paper's proof of the bounds does not hold on this mesh. {outcome}"
    ]


def case_warnings(stepper: Stepper) -> list[str]:
    """Collective."""
    found = []
    resolution = _resolution(stepper)
    if not resolution["resolved"]:
        found.append(
            f"the mesh does not resolve the interface in {resolution['unresolved_share']:.0%} of "
            f"the domain: it is {resolution['interface_width']:.3g} wide and cells reach "
            f"{resolution['cell_size']:.3g}, so it can stick to the mesh. Use a cell size of "
            f"{resolution['advised_cell_size']:.2g} or less, which [refine] gives at the "
            "interfaces alone, or a larger epsilon"
        )
    if frozen := _frozen_nodes(stepper):
        found.append(
            f"the initial data is at or next to a zero of the mobility on {frozen} of "
            f"{stepper.nodal.discretisation.numbering.total} nodes, which are frozen: "
            "they can hardly move. "
            "Keep the data off those values, for example by scaling it by 0.9"
        )
    for name, strength in stepper.nodal.equation.wall_strengths.items():
        degrees = math.degrees(math.acos(-strength))
        if 0.1 < degrees < 3.15 and abs(degrees - round(degrees)) > 1e-6:
            found.append(
                f"the contact angle on {name} is {degrees:.3g} degrees; were radians meant?"
            )
    if not stepper.method.safeguards:
        found += bad_edge_warnings(stepper.nodal.stiffness.bad_edges, safeguards=False)
    return found


def _conditions(equation: Equation) -> dict[str, str]:
    found = dict.fromkeys(equation.fixed_values, "a fixed value")
    for name, function in equation.fixed_values.items():
        found[name] += f" of {function.node.value:g}" if function.node.op == "number" else ""
    for name, strength in equation.wall_strengths.items():
        found[name] = f"a contact angle of {math.degrees(math.acos(-strength)):.6g} degrees"
    return found


def _resolution(stepper: Stepper) -> dict[str, Any]:
    discretisation = stepper.nodal.discretisation
    mesh = discretisation.domain.mesh
    dimension = mesh.topology.dim
    cells = np.arange(len(cell_nodes(mesh)), dtype=np.int32)
    # Both are the spacing on a grid. The first sees stretched cells, the second regular ones.
    longest = mesh.h(dimension, cells) / math.sqrt(dimension)
    domain = discretisation.domain
    is_adaptive = isinstance(domain, RefinedDomain)
    if isinstance(domain, RefinedDomain):  # judge it by the finest cells it may get
        trees = domain.trees
        longest = (trees.coarse.sizes / 2.0 ** (trees.finest // dimension))[
            trees.roots
        ] / math.sqrt(dimension)
    at_nodes = np.zeros(len(mesh.geometry.x))
    for corners in cell_nodes(mesh).T:
        np.maximum.at(at_nodes, corners, longest)
    numbering = discretisation.numbering
    sizes = np.maximum(
        at_nodes[numbering.nodes[numbering.dofs]],
        0 if is_adaptive else discretisation.mass ** (1 / dimension),
    )

    widths = interface.widths(stepper.nodal)
    coarse = discretisation.mass[sizes > widths / _FEWEST_CELLS].sum()
    (coarse,), (largest, least) = parallel.reduce(
        discretisation.comm, [coarse], [sizes.max(initial=0), -widths.min(initial=np.inf)]
    )
    width = -least if math.isfinite(least) else None
    return {
        "interface_width": width,
        "cell_size": largest,
        "advised_cell_size": width and width / _ADVISED_CELLS,
        "unresolved_share": coarse / discretisation.measure,
        "resolved": coarse <= _COARSE_SHARE * discretisation.measure,
    }


def _frozen_nodes(stepper: Stepper) -> int:
    nodal, comm = stepper.nodal, stepper.nodal.discretisation.comm
    if nodal.source is not None:
        return 0
    phi, (lower, upper) = stepper.state.levels[0], nodal.equation.bounds
    frozen = np.zeros(len(phi), dtype=bool)
    for medium in nodal.equation.media:
        nodes = nodal.sampler.regions.nodes[medium.name]
        # A mobility that varies in space or time, or is a region's, may be zero on purpose.
        if medium.max_mobility or (
            not nodal.equation.media[1:] and medium.mobility.node.op == "number"
        ):
            liveliest = max(medium.mobilities, key=lambda m: m.probe(samples((lower, upper))).max())
            with parallel.together(comm):
                frozen[nodes] |= liveliest.probe(phi[nodes]) <= _FROZEN * medium.max_mobility
    frozen[nodal.dirichlet.nodes] = False
    return comm.allreduce(int(frozen.sum()))
