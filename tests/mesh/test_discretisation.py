import numpy as np
import pytest

import dsac_fem as ac
from dsac_fem.mesh.discretisation import Discretisation
from support.meshes import bad_mesh


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_stiffness_from_the_edges_is_that_of_the_form(dimension):
    periodic = ac.box(
        [[0] * dimension, [1, 2, 3][:dimension]], [1, 2, 3][:dimension], periodic=["x"]
    )
    for domain in ac.Domain(bad_mesh(dimension, 1)), periodic:
        edges, form = (Discretisation(domain, is_corrected) for is_corrected in (True, False))
        factors = np.random.default_rng(0).uniform(1, 9, form.cell_count)
        found, expected = (own.weighted_stiffness(factors).matrix[:, :] for own in (edges, form))
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)
