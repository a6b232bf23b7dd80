import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import r2_score

from sklearn_hetero import LDASimHashEncoder, SimHashEncoder
from sklearn_hetero.encoding._whitening import _auto_shrinkage

both = pytest.mark.parametrize("Encoder", [SimHashEncoder, LDASimHashEncoder])
with_offsets = pytest.mark.parametrize("offsets", [False, True])


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    y = np.arange(150) % 3
    X = rng.normal(size=(150, 8)) + 2 * rng.normal(size=(3, 8))[y]
    return X @ rng.normal(size=(8, 8)) + 10, y


def test_expected_overlap_is_one_minus_two_theta_over_pi(data):
    X, _ = data
    codes = SimHashEncoder(4, n_spins=20_000, random_state=0).fit_transform(X)
    points = PCA(4, whiten=True).fit_transform(X)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    theta = np.arccos(np.clip(points @ points.T, -1, 1))
    assert_allclose(codes @ codes.T / 20_000, 1 - 2 * theta / np.pi, atol=0.035)


def test_discriminant_axes_are_fishers_and_the_rest_is_uncorrelated(data):
    X, y = data
    (points,) = LDASimHashEncoder(n_residual=3, shrinkage=None).fit(X, y).whiten(X)
    fisher = LinearDiscriminantAnalysis().fit_transform(X, y)
    assert_allclose(
        np.abs(points[:, :2]), np.abs(fisher / fisher.std(0, ddof=1)), atol=1e-4
    )
    assert_allclose(np.cov(points.T), np.diag([1, 1, 0.25, 0.25, 0.25]), atol=1e-5)


def test_views_of_one_signal_get_independent_hyperplanes(data):
    encoder = SimHashEncoder(views=[slice(None)] * 2, n_spins=2000, random_state=0)
    first, second = np.hsplit(encoder.fit_transform(data[0]), 2)
    assert np.abs((first * second).mean(axis=1)).max() < 0.1


@both
def test_missing_views_stay_missing_and_single_cells_count_as_the_mean(Encoder, data):
    X, y = data
    X[:20, :5] = X[30, 6] = np.nan
    encoder = Encoder(views=[5, 3], n_spins=[10, 20], random_state=0).fit(X, y)
    codes = encoder.transform(X)
    assert_array_equal(
        np.isnan(codes), np.outer(np.arange(150) < 20, np.arange(30) < 10)
    )
    X[30, 6] = np.nanmean(X[:, 6])
    assert_array_equal(encoder.transform(X[30:31])[0], codes[30])
    alone = Encoder(n_spins=10, random_state=0).fit(X[20:, :5], y[20:])
    assert_array_equal(alone.transform(X[20:, :5]), codes[20:, :10])


@both
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_null_directions_are_dropped(Encoder, dtype, data):
    X, y = data
    redundant = np.c_[X[:, :3], X[:, 0], X[:, 1] - X[:, 2], np.full(150, 0.1)] + 1000
    wide = np.random.default_rng(0).normal(size=(5, 10))
    for table, rank in [(redundant, 3), (wide, 4)]:
        encoder = Encoder().fit(table.astype(dtype), y[: len(table)])
        assert encoder.n_components_ == [rank]
        assert np.abs(encoder.whiten(table + 1)[0]).max() < 100


@both
@with_offsets
@pytest.mark.parametrize("unit", [1e-150, 1e-6, 3.7, 1e150])
def test_codes_do_not_depend_on_the_unit(Encoder, offsets, unit, data):
    X, y = data
    X = np.vstack([X, X.mean(axis=0)])
    encoder = Encoder(views=2, offsets=offsets, random_state=0)
    codes = encoder.fit(X[:-1], y).transform(X)
    assert np.isin(codes, [-1, 1]).all()
    assert_array_equal(encoder.fit(X[:-1] * unit, y).transform(X * unit), codes)


@both
def test_a_useless_view_is_named(Encoder, data):
    X, y = data
    X[:, 4:] = 0.1
    with pytest.warns(UserWarning, match="View 1 is constant"):
        encoder = Encoder(views=2, offsets=True).fit(X, y)
    assert_allclose(encoder.inverse_transform(encoder.transform(X + 1))[:, 4:], 0.1)
    X[:, 4:] = np.nan
    with pytest.raises(ValueError, match="View 1 is missing"):
        Encoder(views=2).fit(X, y)


@pytest.mark.parametrize("shrinkage", ["auto", None, 1.0])
@pytest.mark.parametrize(
    "X",
    [[[0], [1], [1]], [[0, 5], [1, 2], [1, 2]], np.arange(30).reshape(3, 10) ** 2 % 7],
)
def test_lda_needs_no_scatter_within_classes(X, shrinkage):
    codes = LDASimHashEncoder(shrinkage=shrinkage).fit_transform(X, [0, 1, 1])
    assert codes[0] @ codes[1] < codes[1] @ codes[2]


def test_residual_axes_give_two_classes_more_than_two_codes(data):
    X, y = data
    counts = [
        len(np.unique(LDASimHashEncoder(n_residual=n).fit_transform(X, y > 0), axis=0))
        for n in (0, 8)
    ]
    assert counts == [2, 150]


def test_offsets_keep_distance_along_a_ray():
    X = np.linspace(-1, 1, 201)[:, None]
    plain = SimHashEncoder().fit_transform(X)
    shifted = SimHashEncoder(offsets=True, n_spins=5000, random_state=0).fit_transform(
        X
    )
    assert_array_equal(plain[120], plain[200])
    assert_allclose(shifted @ shifted[200] / 5000, X[:, 0], atol=0.05)


@both
@pytest.mark.parametrize(("offsets", "least"), [(False, 0.85), (True, 0.95)])
def test_codes_decode_to_their_signal(Encoder, offsets, least, data):
    X, y = data
    encoder = Encoder(views=[slice(None), [0, 1]], offsets=offsets, random_state=0)
    codes = encoder.fit(X[:100], y[:100]).transform(X[100:])
    assert r2_score(X[100:], encoder.inverse_transform(codes)) > least
    codes[:, :512] = np.nan
    missing = np.isnan(encoder.inverse_transform(codes))
    assert (missing == (np.arange(8) > 1)).all()
    with pytest.raises(ValueError, match=r"5 columns.* 1024 spins"):
        encoder.inverse_transform(codes[:, :5])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_components", 0),
        ("n_spins", [8, 8, 8]),
        ("n_spins", 8.0),
        ("offsets", "no"),
        ("n_residual", -1),
        ("shrinkage", 2),
        ("shrinkage", "ledoit"),
        ("random_state", -1),
    ],
)
def test_bad_parameters_are_named(name, value, data):
    with pytest.raises(ValueError, match=name):
        LDASimHashEncoder(views=2, **{name: value}).fit(*data)


@pytest.mark.parametrize("shrinkage", [0.0, 0.6, 1.0])
def test_all_axes_whiten_by_the_shrunk_within_class_covariance(shrinkage, data):
    X, y = data
    encoder = LDASimHashEncoder(axes="all", shrinkage=shrinkage, standardize=False)
    (points,) = encoder.fit(X, y).whiten(X)
    within = np.cov((X - np.array([X[y == k].mean(axis=0) for k in y])).T)
    shrunk = (1 - shrinkage) * within + shrinkage * np.trace(within) / 8 * np.eye(8)
    centred = X - X.mean(axis=0)
    expected = centred @ np.linalg.solve(shrunk, centred.T)
    products = points @ points.T
    assert_allclose(products / products.std(), expected / expected.std(), atol=1e-4)


def test_power_is_applied_view_by_view_and_undone(data):
    X, y = data
    roots = np.c_[np.sign(X[:, :4]) * np.sqrt(np.abs(X[:, :4])), X[:, 4:]]
    params = {"views": 2, "axes": "all", "offsets": True, "random_state": 0}
    encoder = LDASimHashEncoder(power=[0.5, 1], **params)
    codes = encoder.fit_transform(X, y)
    assert_array_equal(codes, LDASimHashEncoder(**params).fit_transform(roots, y))
    assert r2_score(X, encoder.inverse_transform(codes)) > 0.9
    with pytest.raises(ValueError, match="power lists 3 values, but there are 2 views"):
        encoder.set_params(power=[1, 1, 1]).fit(X, y)


@pytest.mark.parametrize("shape", [(200, 8), (20, 21)])
def test_auto_shrinkage_is_ledoit_and_wolfs(shape):
    rows = np.random.default_rng(0).normal(size=shape) * np.linspace(1, 1.5, shape[1])
    expected = ledoit_wolf_shrinkage(rows, assume_centered=True)
    assert expected > shape[1] / sum(shape)
    assert _auto_shrinkage(rows) == pytest.approx(expected)


@both
@pytest.mark.parametrize("value", [1e9, -999, 1e300])
@pytest.mark.parametrize("column", [2, 7])
def test_absurd_training_cells_are_named_and_left_out(Encoder, value, column, blobs):
    X, y = blobs(n_rows=150, n_features=8)
    X[:, 7] = 0
    X[[11, 40], column] = np.nan
    clean = Encoder(random_state=0).fit(X, y)
    X[[11, 40], column] = value * (1 if column == 2 else 100)
    with pytest.warns(UserWarning, match=f"row 11, column {column}"):
        spoiled = Encoder(random_state=0).fit(X, y)
    assert_array_equal(spoiled.transform(X[50:]), clean.transform(X[50:]))


@both
def test_heavy_tails_and_rare_counts_are_not_absurd(Encoder):
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.005, size=(500, 20)) * rng.integers(1, 30, size=(500, 20))
    X = np.c_[rng.lognormal(sigma=2, size=(500, 20)), counts]
    encoder = Encoder(views=2).fit(X, np.arange(500) % 2)
    assert_allclose(np.concatenate(encoder.means_), X.mean(axis=0))


@both
def test_absurd_numbers_of_spins_are_refused(Encoder, data):
    with pytest.raises(ValueError, match=r"1,000,000,000 spins .* GiB.* n_spins"):
        Encoder(n_spins=10**9).fit(*data)
