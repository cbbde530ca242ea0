"""Interfaces and dendrites on coarse cells, with ε = 1. Run it on one rank:

python demos/coarse_cells.py disks    # or tips, or tips-3d
"""

import math
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from dendrite_laws import TILTED, seed

import dsac_fem as ac

SIZES = 0.4, 0.7, 1, 1.2
DISKS = {
    "box": {},
    "bisected box": {"levels": 2},
    "gmsh": {"algorithm": 6},
    "gmsh's Delaunay": {"algorithm": 5},
    "gmsh in 3D": {"algorithm": 6, "dimension": 3},
    "driven, on a box": {"force": 0.1},
    "M = 1 - phi^2, on a box": {"is_degenerate": True},
}


def mesh_of(size, side, dimension, algorithm, levels):
    """gmsh's meshes have as many vertices as a box with cells of that size."""
    if not algorithm:
        cells = math.ceil(side / size / 4) * 4
        return ac.box([[0] * dimension, [cells * size] * dimension], cells // 2 ** (levels or 0))
    size *= 1.075 if dimension == 2 else 0.95
    body = "Rectangle(1) = {0, 0, 0, s, s};" if dimension == 2 else "Box(1) = {0, 0, 0, s, s, s};"
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "part.geo")).write_text(
            f'SetFactory("OpenCASCADE"); s = {side}; {body} Mesh.Algorithm = {algorithm};'
            f"Mesh.MeshSizeMin = {size};\n"
        )
        return ac.read_mesh(file, size=size)


def disk(size, space, dimension=2, algorithm=None, levels=None, force=0, is_degenerate=False):
    """The error in the time that a disk or a ball takes from one radius to another."""
    radius, times = (30, (20, 250)) if dimension == 2 else (16, (5, 30))
    model = ac.AllenCahn(
        1,
        mobility="1 - phi^2" if is_degenerate else 1,
        driving_force=force or None,
        exact=0,  # with it, any mesh runs as given
        source=0,
    )
    sim = ac.Simulation(
        mesh_of(size, 1.2 * radius + 200 * force, dimension, algorithm, levels),
        model,
        seed(radius),
        scheme=ac.DsCN(space=space),
        refine=levels and ac.Refine(levels),
    )
    unit = sim.summary()["measure"] * 2 * dimension / math.pi
    radii = np.linspace(*((sim.run(t).fraction * unit) ** (1 / dimension) for t in times), 999)
    speeds = (force * 3 / 8**0.5 - (dimension - 1) / radii) * (2 / 3 if is_degenerate else 1)
    return np.trapezoid(1 / speeds, radii) / (times[1] - times[0]) - 1


def disk_error(size, space, **case):
    """With a degenerate mobility the far tails lag, so small cells stand in for the law."""
    right = disk(0.2, "corrected", **case) if "is_degenerate" in case else 0
    return disk(size, space, **case) - right


def tip(sim, direction):
    """Where φ = 0 along that direction, by a fit to the vertices around the tip."""
    x, phi = sim.phi.function_space.tabulate_dof_coordinates(), sim.phi.x.array
    along = x @ direction
    aside = ((x - np.outer(along, direction)) ** 2).sum(axis=1)
    near = (aside < 2.5**2) & (abs(phi) < 0.9) & (along > 0)
    near &= along > along[near].max() - 5
    depth, aside = np.arctanh(phi[near]), aside[near]
    terms = np.column_stack([depth**0, depth, depth**2, aside, depth * aside])
    return np.linalg.lstsq(terms, along[near])[0][0]


def tip_speed(size, degrees, strength=0.05, dimension=2):
    """Of a thermal dendrite at the undercooling 0.55, which is turned about z against the mesh."""
    cos, sin = math.cos(turn := math.radians(degrees)), math.sin(turn)
    diffusivity, times, root, roots = (
        (2, (400, 600), 14.4, 9) if dimension == 2 else (1.5, (50, 90), 7.2, 8)
    )
    cubic = f"({cos} * nx + {sin} * ny)^4 + ({cos} * ny - {sin} * nx)^4 + nz^4"
    model = ac.AllenCahn(
        1,
        anisotropy=f"1 + {strength} * (4 * ({cubic}) - 3)",
        mobility="1 / anisotropy^2",
        potential=ac.Formula(TILTED, {"coupling": diffusivity / 0.6267}),
        bounds=(-1, 1),
        fields={"u": ac.Field(-0.55, diffusivity, content="u - phi / 2")},
    )
    is_whole = bool(degrees % 45)  # otherwise the walls are planes of symmetry
    corners = [[-root * roots * is_whole] * dimension, [root * roots] * dimension]
    refine = ac.Refine(round(math.log2(root / size)))
    sim = ac.Simulation(ac.box(corners, roots * (1 + is_whole)), model, seed(8), refine=refine)
    tips = []
    for t in times:
        sim.run(t, ac.Tolerance(0.01 if dimension == 2 else 0.03))
        tips.append(tip(sim, np.array([cos, sin, 0])))
    return (tips[1] - tips[0]) / (times[1] - times[0])


def tip_error(**case):
    return tip_speed(0.9, **case) / tip_speed(0.45, **case) - 1


TIPS = [{"degrees": d, "strength": s} for s in (0.02, 0.05) for d in (0, 20, 45)]
TIPS_3D = [{"degrees": d, "dimension": 3} for d in (0, 45)]

if __name__ == "__main__":
    warnings.simplefilter("ignore", ac.ResultWarning)
    if sys.argv[1] == "disks":
        for name, case in DISKS.items():
            for space in "paper", "corrected":
                sizes = SIZES[1:3] if "dimension" in case else SIZES
                errors = (f"{size}: {disk_error(size, space, **case):+.2%}" for size in sizes)
                print(f"{name:24} {space:10}", *errors, sep="  ", flush=True)
    else:
        for case in {"tips": TIPS, "tips-3d": TIPS_3D}[sys.argv[1]]:
            print(case, f"{tip_error(**case):+.2%}", flush=True)
