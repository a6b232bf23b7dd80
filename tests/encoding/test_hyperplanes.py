import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_hetero.encoding._hyperplanes import MARGIN, Hyperplanes


@pytest.mark.parametrize("n_components", [1, 3, 32, 300])
@pytest.mark.parametrize("spread", [0, 1, 100])
def test_sides_are_those_of_float64_even_next_to_a_hyperplane(n_components, spread):
    rng = np.random.default_rng(0)
    normals = rng.normal(size=(n_components, 200))
    offsets = spread * rng.normal(size=200)
    # Move point i to within 1e-10 to 1e-3 of hyperplane i's threshold.
    points = rng.normal(size=(200, n_components))
    gaps = rng.choice([-1, 1], 200) * np.logspace(-10, -3, 200)
    excess = np.diag(points @ normals) - offsets - MARGIN - gaps
    points -= (normals * excess / (normals**2).sum(axis=0)).T

    spins = Hyperplanes(normals, offsets).sides(points)
    assert_array_equal(np.diag(spins), np.sign(gaps))
    assert_array_equal(spins, np.where(points @ normals > offsets + MARGIN, 1, -1))


@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e30, 1e200])
def test_points_beyond_the_range_of_float32_keep_their_sides(scale):
    rng = np.random.default_rng(0)
    points, normals = scale * rng.normal(size=(9, 4)), rng.normal(size=(4, 50))
    spins = Hyperplanes(normals, np.zeros(50)).sides(points)
    assert_array_equal(spins, np.where(points @ normals > MARGIN, 1, -1))
