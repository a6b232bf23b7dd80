import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_hetero import SimHashEncoder
from sklearn_hetero.encoding._hashing import MARGIN, Hyperplanes, Shortcut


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
    points, normals = scale * rng.normal(size=(99, 4)), rng.normal(size=(4, 50))
    spins = Hyperplanes(normals, np.zeros(50)).sides(points)
    assert_array_equal(spins, np.where(points @ normals > MARGIN, 1, -1))


WIDE = {
    "plain": lambda X: X,
    "offset": lambda X: X + 1e4,
    "slightly offset": lambda X: X + 0.3,
    "mixed units": lambda X: X * np.logspace(-3, 3, 200),
    "tiny": lambda X: X * 1e-30,
    "huge": lambda X: X * 1e30,
    "one factor": lambda X: X[:, :1] + 0.05 * X,
    "repeated columns": lambda X: np.repeat(X[:, :2], 100, axis=1),
    "sparse": lambda X: 1.0 * (X > 2),
}


def spins_in_float64(encoder, X):
    points = encoder.whiten(X)[0]
    above = points @ encoder.hyperplanes_[0] > encoder.offsets_[0] + MARGIN
    return np.where(np.isnan(points[:, :1]), np.nan, 2.0 * above - 1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("offsets", [False, True])
@pytest.mark.parametrize("kind", WIDE)
def test_wide_views_get_the_spins_of_float64_next_to_hyperplanes(kind, offsets, dtype):
    rng = np.random.default_rng(0)
    X = WIDE[kind](rng.normal(size=(1500, 200)))
    encoder = SimHashEncoder(8, n_spins=32, offsets=offsets, random_state=0).fit(X)
    # Move each row to within 1e-9 to 1e-3 of one hyperplane's threshold.
    planes = rng.integers(32, size=len(X))
    normals = (encoder.whitenings_[0] @ encoder.hyperplanes_[0]).T[planes]
    excess = np.sum((X - encoder.means_[0]) * normals, axis=1)
    excess -= encoder.offsets_[0][planes] + MARGIN
    excess -= rng.choice([-1, 1], len(X)) * np.logspace(-9, -3, len(X))
    X = (X - normals * (excess / (normals**2).sum(axis=1))[:, None]).astype(dtype)
    assert_array_equal(encoder.transform(X), spins_in_float64(encoder, X))


def test_the_shortcut_settles_most_rows_and_leaves_the_unusual_ones():
    X = np.random.default_rng(0).normal(size=(1500, 200))
    encoder = SimHashEncoder(random_state=0).fit(X)
    X[3], X[900, 5], X[901], X[1400] = np.nan, np.nan, 1e200, encoder.means_[0]
    hyperplanes = Hyperplanes(encoder.hyperplanes_[0], encoder.offsets_[0])
    whitening = encoder.whitenings_[0]
    loadings = np.linalg.pinv(whitening)
    shortcut = Shortcut(encoder.means_[0], whitening, loadings, hyperplanes)
    undone = shortcut.encode(X, np.empty((len(X), 512), dtype=np.float32))
    assert {3, 900, 901, 1400} <= set(undone)
    assert len(undone) < 0.1 * len(X)
    assert_array_equal(encoder.transform(X), spins_in_float64(encoder, X))
    X[700, 0] = np.inf
    with pytest.raises(ValueError, match="infinity"):
        encoder.transform(X)
