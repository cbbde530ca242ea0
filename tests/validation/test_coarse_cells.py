import coarse_cells
import pytest

from support.marks import full_except

REGULAR = [name for name in coarse_cells.DISKS if "Delaunay" not in name]


@pytest.mark.parametrize("name", full_except(REGULAR, "driven, on a box"))
def test_a_disk_on_cells_as_large_as_epsilon(name):
    case = coarse_cells.DISKS[name]
    assert abs(coarse_cells.disk_error(1, "corrected", **case)) < (0.015 if "phi" in name else 0.01)


@pytest.mark.full
@pytest.mark.parametrize("case", coarse_cells.TIPS + coarse_cells.TIPS_3D[:1], ids=str)
def test_a_tip_on_cells_of_nearly_the_width(case):
    assert abs(coarse_cells.tip_error(**case)) < 0.04
