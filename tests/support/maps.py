"""Writers of microstructures, each after its format's own docs, with nothing from the package.

They take ids as a[y, x], Bunge's angles in degrees as a row for each id, and the pixel's size.
"""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pyvista
import tifffile
from PIL import Image

from dsac_fem.initial.placing import grains_in
from dsac_fem.initial.segmentation import Parting
from dsac_fem.initial.sources import Source


def read(path, field=None, **parting):
    """The grains in a file, before they are laid over a mesh."""
    return grains_in(Source(), Path(path), field, Parting(**parting), "file")


def bunge(angles):
    """The matrix g that takes a vector from the sample's axes to the crystal's."""
    (c1, c, c2), (s1, s, s2) = np.cos(np.radians(angles)), np.sin(np.radians(angles))
    return np.array(
        [
            [c1 * c2 - s1 * s2 * c, s1 * c2 + c1 * s2 * c, s2 * s],
            [-c1 * s2 - s1 * c2 * c, -s1 * s2 + c1 * c2 * c, c2 * s],
            [s1 * s, -c1 * s, c],
        ]
    )


def described(angles, kind, is_inverse=False):
    """In one of Neper's descriptors."""
    first, second, third = (180 - angles[2], angles[1], 180 - angles[0]) if is_inverse else angles
    g = bunge([first, second, third])
    turn = np.arccos((np.trace(g) - 1) / 2)
    axis = np.array([g[1, 2] - g[2, 1], g[2, 0] - g[0, 2], g[0, 1] - g[1, 0]]) / (2 * np.sin(turn))
    values = {
        "rodrigues": axis * np.tan(turn / 2),
        "euler-bunge": [first, second, third],
        "euler-kocks": [first - 90, second, 90 - third],
        "euler-roe": [first - 90, second, third + 90],
        "rotmat": g.ravel(),
        "axis-angle": [*axis, np.degrees(turn)],
        "quaternion": [np.cos(turn / 2), *axis * np.sin(turn / 2)],
        "miller": np.rint(1e7 * np.r_[g[:, 2], g[:, 0]]),
    }
    return " ".join(f"{value:.12g}" for value in values[kind])


def pixels(ids, step, is_hexagonal=False):
    """x, y and the id of each. On a hexagonal grid, the odd rows are shifted and shorter."""
    rows, columns = np.indices(ids.shape)
    is_odd = is_hexagonal * (rows % 2)
    is_kept = columns + is_odd < ids.shape[1]
    x, y = step * (columns + is_odd / 2), step * rows * (np.sqrt(3) / 2 if is_hexagonal else 1)
    return x[is_kept], y[is_kept], ids[is_kept]


def ang(ids, angles, step=1, symmetry="43", is_hexagonal=False, name="map.ang"):
    """0 is unindexed."""
    x, y, own = pixels(ids, step, is_hexagonal)
    columns = [*np.radians(angles[own]).T, x, y, 0 * x + 99, np.where(own, 0.8, -1), 0 * x]
    header = f"Phase 1\nMaterialName Iron\nSymmetry {symmetry}\nGRID: SqrGrid\n"
    header += f"NCOLS_ODD: {ids.shape[1]}\nNROWS: {len(ids)}"
    np.savetxt(name, np.column_stack(columns), "%.6f", header=header)
    return name


def ctf(ids, angles, step=1, groups=(11,), phases=None, is_hexagonal=False, name="map.ctf"):
    """The crystal's x is along a* where it has a threefold axis."""
    x, y, own = pixels(ids, step, is_hexagonal)
    phases = (own > 0) * (1 if phases is None else phases[own])
    turned = angles[own] + np.outer(np.isin(np.r_[0, groups][phases], [6, 7, 8, 9]), [0, 0, 30])
    header = (
        f"Channel Text File\nXCells\t{ids.shape[1]}\nYCells\t{len(ids)}\nPhases\t{len(groups)}\n"
    )
    header += "".join(f"3.2;3.2;5.2\t90;90;90\tPhase 1 of µ\t{group}\t0\n" for group in groups)
    header += "Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS"
    columns = np.column_stack([phases, x, y, 0 * x + 8, 0 * x, turned, 0 * x, 0 * x, 0 * x])
    np.savetxt(name, columns, "%.7g", "\t", header=header, comments="", encoding="utf-8")
    return name


def h5oina(ids, angles, step=1, group=11):
    turned = angles[ids.ravel()] + [0, 0, 30 * (6 <= group <= 9)]
    with h5py.File("map.h5oina", "w") as file:
        file["1/EBSD/Data/Euler"] = np.radians(turned).astype("f4")
        file["1/EBSD/Data/Phase"] = (ids.ravel() > 0).astype("u1")
        header = {"X Cells": ids.shape[1], "Y Cells": len(ids), "Phases/1/Laue Group": group}
        for name, value in (header | dict.fromkeys(["X Step", "Y Step"], np.float32(step))).items():
            file[f"1/EBSD/Header/{name}"] = [[value]]
    return "map.h5oina"


def oh5(ids, angles, step=1, symmetry=43, is_hexagonal=False):
    """On a square grid, the positions are the numbers of the pixels."""
    x, y, own = pixels(ids, step if is_hexagonal else 1, is_hexagonal)
    data = dict(zip(["Phi1", "Phi", "Phi2"], np.radians(angles[own]).T, strict=True))
    data |= {"X Position": x, "Y Position": y, "CI": np.where(own, 0.8, -1), "Phase": 0 * own}
    header = {"nColumns": ids.shape[1], "nRows": len(ids), "Step X": step, "Step Y": step}
    header |= {"Grid Type": "HexGrid" if is_hexagonal else "SqrGrid", "Phase/1/LGsymID": symmetry}
    with h5py.File("map.oh5", "w") as file:
        for name, values in data.items():
            file[f"Steel/Area 1/EBSD/Data/{name}"] = values
        for name, value in header.items():
            file[f"Steel/Area 1/EBSD/Header/{name}"] = [value]
    return "map.oh5"


def moose(ids, angles, step=1):
    """With the coordinates of the centres."""
    counts, own = [*ids.shape[::-1], 0][:3], ids.ravel()
    x = step * (np.indices(ids.reshape(-1, *ids.shape[-2:]).shape)[::-1].reshape(3, -1).T + 0.5)
    header = "".join(f"{k}_MIN: 0\n{k}_DIM: {n}\n" for k, n in zip("XYZ", counts, strict=True))
    rows = np.column_stack([np.radians(angles[own]), x, own, 1 + 0 * own, 43 + 0 * own])
    np.savetxt("map.txt", rows, "%.7g", header=header)
    return "map.txt"


def dream3d(ids, angles, step=1, version=8, code=1, has_ids=True, per_grain=False):
    ids = ids.reshape(-1, *ids.shape[-2:])
    grid = {"DIMENSIONS": ids.shape[::-1], "SPACING": np.float32([step] * 3), "ORIGIN": [0.0] * 3}
    with h5py.File("map.dream3d", "w") as file:
        top = "DataContainers" if version == 7 else "DataStructure"
        file.create_group(f"{top}/Statistics/_SIMPL_GEOMETRY")
        container = file.create_group(f"{top}/Volume")
        for key, values in grid.items():
            if version == 7:
                container[f"_SIMPL_GEOMETRY/{key}"] = values
            else:
                container.attrs[f"_{key}"] = values
        container["Ensembles/CrystalStructures"] = [[999], [code]]
        if has_ids:
            container["Scan Data/FeatureIds"] = ids[..., None].astype(np.int32)
        if per_grain:
            turns = [described(row, "quaternion", True).split() for row in angles]
            container["Grains/AvgQuats"] = np.roll(np.array(turns, float), -1, axis=1)
        else:
            container["Scan Data/EulerAngles"] = np.radians(angles[ids]).astype(np.float32)
            container["Scan Data/Phases"] = (ids[..., None] > 0).astype(np.int32)
    return "map.dream3d"


def tesr(ids, angles, step=1, form="ascii", kind="rodrigues:passive", version="2.2", group="cubic"):
    own = np.unique(ids[ids > 0])[::-1]
    cells = np.where(ids > 0, len(own) - np.searchsorted(own[::-1], ids), 0).ravel()
    is_inverse = kind.endswith("active" if version == "2.2" else "passive")
    orientations = "\n".join(described(angles[k], kind.partition(":")[0], is_inverse) for k in own)
    head = f"***tesr\n **format\n {version} {form * (version == '2.0')}\n **general\n {ids.ndim}\n"
    head += f" {' '.join(map(str, ids.shape[::-1]))}\n {f'{step} ' * ids.ndim}\n *hasvoid 0\n"
    head += f" **cell\n {len(own)}\n *id\n {' '.join(map(str, own))}\n *ori\n {kind}\n"
    head += f"{orientations}\n *crysym\n {group}\n **data\n" + f" {form}\n" * (version != "2.0")
    types = {"binary8": "u1", "binary16": "<u2", "binary32_big": ">u4"}
    data = cells.astype(types[form]).tobytes() if form in types else str(cells.tolist()).encode()
    data = data if form in types else data[1:-1].replace(b",", b"")
    Path("map.tesr").write_bytes(head.encode() + data + b"\n***end\n")
    return "map.tesr"


def triangles(ids, step):
    """The points, the cells and their ids, cut as a box is."""
    points = step * np.indices(np.add(ids.shape, 1))[::-1].reshape(2, -1).T
    across = ids.shape[1] + 1
    lowest = (np.arange(len(ids))[:, None] * across + np.arange(across - 1)).ravel()
    cells = lowest[:, None, None] + [[0, 1, across + 1], [0, across + 1, across]]
    return np.pad(1.0 * points, ((0, 0), (0, 1))), cells.reshape(-1, 3), ids.ravel().repeat(2)


def msh(ids, angles, step=1, kind="rodrigues:passive", version="2.3", more=""):
    points, cells, owners = triangles(ids, step)
    own, is_inverse = np.unique(ids), kind.endswith("active" if version == "2.3" else "passive")
    sections = {
        "Nodes": [f"{k} {x} {y} 0" for k, (x, y, _) in enumerate(points, 1)],
        "Elements": [
            f"{k} 2 3 {owner} {owner} 0 {a} {b} {c}"
            for k, (owner, (a, b, c)) in enumerate(zip(owners, cells + 1, strict=True), 1)
        ],
        "PhysicalNames": [f"2 {k} face{k}" for k in own],
    }
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$MeshVersion\n{version}\n$EndMeshVersion\n"
    for name, lines in sections.items():
        text += "\n".join([f"${name}", str(len(lines)), *lines, f"$End{name}\n"])
    text += f"{more}$ElsetCrySym\ncubic\n$EndElsetCrySym\n$ElsetOrientations\n{len(own)} {kind}\n"
    text += "".join(f"{k} {described(angles[k], kind.split(':')[0], is_inverse)}\n" for k in own)
    Path("map.msh").write_text(text + "$EndElsetOrientations\n")
    return "map.msh"


def vtu(ids, angles, step=1):
    points, cells, owners = triangles(ids, step)
    data = {"point_data": {"T": points[:, 0]}, "cell_data": {"GrainId": [1.0 * owners]}}
    meshio.write("map.vtu", meshio.Mesh(points, [("triangle", cells)], **data))
    return "map.vtu"


def vtk(ids, angles, step=1, name="map.vti", field="material"):
    counts = [*np.add(ids.shape[::-1], 1), 1][:3]
    grid = pyvista.ImageData(dimensions=counts, spacing=[step] * 3)
    grid.cell_data["quality"], grid.cell_data[field] = np.ones(ids.size), ids.ravel()
    grid.save(name, binary=name.endswith("vti"))
    return name


def image(ids, angles, step=1, name="map.png"):
    if name.endswith("npy"):
        np.save(name, ids)
    elif name.endswith("tif"):
        tifffile.imwrite(name, ids[..., ::-1, :].astype(np.int32), photometric="minisblack")
    else:
        Image.fromarray(ids[::-1].astype(np.uint16)).save(name)
    return name


def cells_of(shape, ids, seed):
    """Voronoi cells with these ids, of which the first come first in the rows."""
    places = np.indices(shape).reshape(len(shape), -1).T
    seeds = np.random.default_rng(seed).uniform(0, shape, (len(ids), len(shape)))
    nearest = np.linalg.norm(places[:, None] - seeds, axis=2).argmin(axis=1)
    ranks = np.argsort(np.argsort(np.unique(nearest, return_index=True)[1]))
    return np.asarray(ids)[ranks[nearest]].reshape(shape)


def random_angles(count, seed=0):
    first, second, third = np.random.default_rng(seed).uniform(size=(3, count))
    return np.column_stack([360 * first, np.degrees(np.arccos(2 * second - 1)), 360 * third])
