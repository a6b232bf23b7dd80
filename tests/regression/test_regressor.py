import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression, RidgeCV

from sklearn_hetero import HeteroRegressor
from sklearn_hetero.preprocessing import drop_views


def fit(X, y, views=3, groups=None, **params):
    model = HeteroRegressor(views=views, random_state=0, **params)
    return model.fit(X, y, groups=groups)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def only(X, columns):
    return np.where(np.isin(np.arange(X.shape[1]), columns), X, np.nan)


@pytest.fixture(scope="module")
def curved():
    X = noise(900, 9)
    y = np.sin(2 * X[:, 0]) + X[:, 0] * X[:, 3] + 0.2 * noise(900, seed=1)
    return fit(X[:500], y[:500]), X[500:], y[500:]


def test_it_learns_curves_and_what_views_mean_together(curved):
    model, X, y = curved
    assert model.score(X, y) > 0.85
    assert 0.15 < model.score(only(X, range(3)), y) < 0.45
    assert abs(model.score(only(X, range(6, 9)), y)) < 0.03


def test_noise_gets_no_importance(curved):
    model = curved[0]
    assert_allclose(
        [model.view_importances_.sum(), model.feature_importances_.sum()], 1
    )
    assert model.view_importances_[2] < 0.05
    assert model.feature_importances_[[0, 3]].sum() > 0.75


def test_a_failed_view_counts_as_missing(curved):
    model, X, _ = curved
    stuck, missing = X.copy(), X.copy()
    stuck[:20, :3], missing[:20, :3] = -999, np.nan
    assert_array_equal(model.predict(stuck), model.predict(missing))


def test_smooth_spectra_are_read_as_well_as_by_ridge_regression():
    peaks = np.exp(
        -((np.linspace(0, 1, 200) - np.linspace(0, 1, 12)[:, None]) ** 2) / 0.02
    )
    amounts = noise(260, 12) * np.r_[[10] * 5, 0.3, [10] * 6]
    X, y = amounts @ peaks + 0.001 * noise(260, 200, seed=1), amounts[:, 5]
    peer = RidgeCV(np.logspace(-5, 2, 8)).fit(X[:60], y[:60]).score(X[60:], y[60:])
    assert fit(X[:60], y[:60], 1).score(X[60:], y[60:]) > peer - 0.03 > 0.8


@pytest.mark.parametrize("repeats", [False, True], ids=["independent", "repeated"])
@pytest.mark.parametrize("dropped", [0, 0.4])
def test_any_set_of_many_views_is_near_a_refit(repeats, dropped):
    X = noise(900, 5)
    y = X.sum(axis=1) + noise(900, seed=1)
    if repeats:
        X += y[:, None] / 2
    model = fit(drop_views(X[:500], dropped, views=5, random_state=0), y[:500], 5)
    for kept in [1], [0, 3], [0, 1, 4], [0, 1, 2, 3, 4]:
        peer = (
            LinearRegression().fit(X[:500, kept], y[:500]).score(X[500:, kept], y[500:])
        )
        assert model.score(only(X[500:], kept), y[500:]) > peer - 0.03 - dropped / 20


@settings(max_examples=5)
@given(
    seed=st.integers(0, 99),
    n_views=st.integers(1, 4),
    shape=st.sampled_from([(), (1,), (3,)]),
)
def test_a_row_gets_one_answer_in_any_batch_and_after_storing(seed, n_views, shape):
    X = noise(60, 2 * n_views, seed=seed)
    y = 100 + X @ noise(2 * n_views, *shape) + noise(60, *shape, seed=seed + 1)
    if n_views > 1:
        X = drop_views(X, 0.3, views=n_views, random_state=seed)
    X[5, 0] = X[-1] = np.nan
    X.flags.writeable = False
    model = fit(X, y, n_views)
    together, loaded = model.predict(X), pickle.loads(pickle.dumps(model))
    assert together.shape == y.shape
    assert_allclose(together[-1], y.mean(axis=0))
    for row in range(0, 60, 5):
        assert_array_equal(loaded.predict(X[[row]])[0], together[row])
    assert_array_equal(fit(X, y, n_views, n_jobs=3).predict(X), together)


def test_having_a_view_is_no_evidence():
    X = noise(800, 6)
    y = X[:, 0] + X[:, 1] + noise(800, seed=1)
    X[:400][y[:400] < 0, 3:] = np.nan
    model = fit(X[:400], y[:400], 2)
    assert (
        model.score(X[400:], y[400:])
        > model.score(only(X[400:], range(3)), y[400:]) - 0.03
    )
    assert model.view_importances_[1] < 0.05


def test_many_views_add_up_although_few_rows_have_all():
    X = noise(600, 22)
    y = X[:, :20].sum(axis=1)
    model = fit(drop_views(X[:150], 0.2, views=11, random_state=0), y[:150], 11)
    assert model.score(X[150:], y[150:]) > 0.85
    assert model.score(only(X[150:], range(20)), y[150:]) > 0.85


def test_a_trend_is_followed_but_an_absurd_cell_is_not():
    X = noise(100, 2)
    near, absurd = fit(X, X[:, 0], 1).predict([[5, 0], [999, 0]])
    assert near > X[:, 0].max() + 1
    assert absurd < 10


def test_targets_in_other_units_are_each_learnt():
    X = noise(400, 6)
    y = np.c_[1e200 * X[:, 0], 1e-200 * np.abs(X[:, 4]), np.full(400, 7.0)]
    predicted = fit(X[:200], y[:200]).predict(X[200:])
    errors = (predicted - y[200:])[:, :2] / [1e200, 1e-200]
    assert (errors.std(axis=0) < 0.2).all()
    assert_allclose(predicted[:, 2], 7)


def test_text_is_read_as_categories():
    diet = np.array(["fish", "meat", "plants"])[np.arange(150) % 3]
    frame = pd.DataFrame({"age": noise(150), "diet": diet})
    y = frame["age"] + 3 * (diet == "meat")
    assert fit(frame[:90], y[:90], None).score(frame[90:], y[90:]) > 0.98


def test_groups_keep_a_subject_from_vouching_for_itself():
    subject = np.tile(np.arange(150), 6)
    y = noise(150)[subject]
    own = noise(150, 10, seed=1)[subject] + 0.2 * noise(900, 10, seed=2)
    X, new = np.c_[own, y + noise(900, seed=3)], subject >= 50
    model = fit(X[~new], y[~new], [10, 1], groups=subject[~new])
    assert model.score(X[new], y[new]) > 0.35
    ungrouped = fit(X[~new], y[~new], [10, 1])
    assert model.view_importances_[0] < ungrouped.view_importances_[0] / 2


@pytest.mark.parametrize("n_rows", [2, 3, 8])
def test_a_handful_of_rows_is_enough(n_rows):
    X = noise(n_rows, 3)
    assert np.isfinite(fit(X, X[:, 0]).predict(X)).all()


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (["low", "high"] * 10, "Use HeteroClassifier"),
        (pd.Series(["1", "2"] * 10, dtype="category"), "Use HeteroClassifier"),
        ([np.nan] + [1.0] * 19, "NaN"),
        (np.ma.masked_less(np.arange(20.0), 2), "masked"),
        (np.arange(19.0), "X has 20 rows, but y has 19"),
    ],
)
def test_a_bad_target_is_named_and_changes_nothing(y, message):
    X = noise(20, 3)
    model = fit(X, X[:, 0])
    before = model.predict(X)
    with pytest.raises(ValueError, match=message):
        model.fit(X[::-1], y)
    assert_array_equal(model.predict(X), before)


def test_a_target_far_beyond_the_rest_is_named():
    X = noise(100, 3)
    y = X.sum(axis=1)
    y[17] = 100
    with pytest.warns(UserWarning, match="100 in row 17"):
        fit(X, y)
