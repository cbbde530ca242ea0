"""From an EBSD map to a film. It makes the map itself: a sheet with subgrains and a few grains."""

import argparse
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import dsac_fem as ac

CASE = """[mesh]
file = "scan.ctf"

[grains]
relative_energy = "read_shockley(misorientation, 15)"
relative_mobility = "1 - exp(-5 * (misorientation / 15)^4)"

[initial]
threshold = 2

[time]
end = 30

[output]
every = 1
"""
HEADER = """Channel Text File
XCells\t{}
YCells\t{}
Phases\t1
4.05;4.05;4.05\t90;90;90\tAluminium\t11\t225
Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3"""


def write_scan(path, columns=300, rows=200, step=0.25):
    """Three bands of subgrains, among which one in twelve has an orientation of its own."""
    rng, count = np.random.default_rng(3), columns * rows // 400
    pixels = step * np.indices((rows, columns))[::-1].reshape(2, -1).T
    seeds = rng.uniform(0, pixels.max(axis=0), (count, 2))
    bands = Rotation.from_euler("ZXZ", [[0, 8, 0], [35, 42, 5], [90, 50, 42]], degrees=True)
    bands = bands[(3 * seeds[:, 1] / (step * rows)).astype(int)]
    crystals = (Rotation.from_rotvec(rng.normal(0, 3, (count, 3)), degrees=True) * bands).as_quat()
    crystals[::12] = rng.normal(size=crystals[::12].shape)
    noise = Rotation.from_rotvec(rng.normal(0, 0.2, (len(pixels), 3)), degrees=True)
    measured = noise * Rotation.from_quat(crystals[KDTree(seeds).query(pixels)[1]])
    phases = rng.random(len(pixels)) > 0.03  # the others are unindexed
    angles = measured.as_euler("ZXZ", degrees=True) % 360 * phases[:, None]
    lines = np.column_stack([phases, pixels, 8 * phases, 3 * ~phases, angles])
    np.savetxt(path, lines, "%.6g", "\t", header=HEADER.format(columns, rows), comments="")


if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--output", type=Path, default="results/from_a_map")
    folder = flags.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    write_scan(folder / "scan.ctf")
    (folder / "case.toml").write_text(CASE)
    ac.run_case(folder / "case.toml", output=folder, overwrite=True, observers=[ac.Progress()])
    print(*ac.plot(folder, movie=True), sep="\n")
