import material_laws
import numpy as np
import pytest

import dsac_fem as ac
from support import runs
from support.marks import full, full_except

QUICK = {
    "critical radius, 60 degrees",
    "meniscus, 60 degrees",
    "disk in a region",
    "mobility in time",
    "multiplier, 45 degrees",
}


@pytest.mark.parametrize("name", full_except(material_laws.LAWS, *QUICK))
def test_materials_follow_their_laws(name):
    measured, expected = material_laws.LAWS[name]()
    assert measured == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("degrees", [45, full(90), full(135)])
def test_a_drop_rests_as_a_circular_cap_with_the_contact_angle(degrees):
    drop = material_laws.resting_drop(degrees)
    assert drop["angle"] == pytest.approx(degrees, abs=1)
    assert drop["out of round"] < 0.005
    assert drop["drift"] < 1e-10


@pytest.mark.full
@pytest.mark.parametrize(("mobility", "rate"), material_laws.RATES.items())
def test_a_large_disk_takes_up_a_small_one(mobility, rate):
    radii, drift, records = material_laws.two_disks(mobility, rate)
    assert radii == pytest.approx(np.array([*material_laws.RADII.values()]), rel=0.02)
    assert drift < 1e-10
    runs.assert_guarantees(records)


@pytest.mark.full
@pytest.mark.parametrize("step", [3, 30])
@pytest.mark.parametrize("s1", ["local", "paper"])
@pytest.mark.parametrize("conserve", ["volume", "mass"])
def test_nothing_drifts_through_steps_that_the_safeguards_correct(conserve, s1, step):
    scheme = ac.DsCN(s1=s1, space="corrected" if (conserve, step) == ("mass", 3) else "paper")
    radii, drift, records = material_laws.two_disks(1, 1, step, scheme, conserve, 0.008, 0.004)
    assert any(record.constrained for record in records)
    if s1 == "local" and step == 3:
        assert radii[-1, 0] == 0
    if s1 == "local" and step == 30:
        assert any(record.fallback for record in records)
    assert drift < 1e-10
    runs.assert_guarantees(records)
