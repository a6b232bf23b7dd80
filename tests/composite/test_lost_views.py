"""Any set of views is answered about as well as by a model fitted to those alone."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from sklearn_hetero import HeteroClassifier, HeteroRegressor
from sklearn_hetero.preprocessing import drop_views


def drifting(n_views, n_rows=1900):
    """Sensors of one column. The second measures the drift that spoils the first."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_views))
    signal, drift = rng.normal(size=(2, n_rows))
    X[:, 0], X[:, 1] = signal + 2 * drift, drift
    X[:, 2:] += 0.5 * signal[:, None]
    return X, signal + 0.3 * rng.normal(size=n_rows)


def without(X, lost):
    return np.where(np.isin(range(X.shape[1]), lost), np.nan, X)


@pytest.mark.parametrize("kind", [HeteroRegressor, HeteroClassifier])
@pytest.mark.parametrize(("n_views", "lost"), [(5, [0]), (5, [1, 3])])
def test_a_lost_view_costs_no_more_than_in_a_refit(kind, n_views, lost):
    X, y = drifting(n_views)
    y = y if kind is HeteroRegressor else y > 0
    model, rest = kind(views=n_views, random_state=0), np.delete(X, lost, axis=1)
    refit = clone(model).set_params(views=rest.shape[1]).fit(rest[:400], y[:400])
    score = model.fit(X[:400], y[:400]).score(without(X[400:], lost), y[400:])
    assert score > refit.score(rest[400:], y[400:]) - 0.03


@pytest.fixture(scope="module", params=[5, 11], ids=["own fits", "stand-ins"])
def fitted(request):
    X, y = drifting(request.param, n_rows=2600)
    model = HeteroRegressor(views=request.param, random_state=0)
    return model.fit(X[:600], y[:600]), X[600:], y[600:]


@pytest.mark.parametrize("lost", [[], [1], [0, 2], [0, 1, 2, 3], range(11)], ids=str)
def test_the_standard_deviation_covers_nine_rows_in_ten(fitted, lost):
    model, X, y = fitted
    mean, std = model.predict(without(X, lost), return_std=True)
    assert 0.85 < np.mean(np.abs(y - mean) < 1.645 * std) < 0.95


def test_losing_the_spoiled_sensor_leaves_the_others(fitted):
    model, X, y = fitted
    peer = LinearRegression().fit(X[:600, 1:], y[:600]).score(X[600:, 1:], y[600:])
    assert model.score(without(X[600:], [0]), y[600:]) > peer - 0.03


def test_a_stand_in_knows_whether_the_drift_was_measured():
    X, y = drifting(11)
    X[:, 2:] -= 0.4 * y[:, None]  # so that little but the first two tells the class
    model = HeteroClassifier(views=11, random_state=0).fit(X[:160], y[:160] > 0)
    whole = model.score(X[160:], y[160:] > 0)
    assert model.score(without(X[160:], range(6, 11)), y[160:] > 0) > whole - 0.03


def test_a_new_set_gets_one_answer_whatever_was_met_before(fitted):
    model, X, _ = fitted
    X = drop_views(X[:12], 0.4, views=X.shape[1], random_state=0)
    stored = pickle.dumps(model)
    together = model.predict(X, return_std=True)
    assert pickle.dumps(model) == stored
    loaded = pickle.loads(stored)
    with config_context(working_memory=0.001):  # so that each set is forgotten at once
        alone = [loaded.predict(X[[row]], return_std=True) for row in range(12)[::-1]]
    assert_array_equal(np.hstack(alone[::-1]), together)


def test_each_target_has_a_standard_deviation_in_its_own_units():
    X, noise = np.random.default_rng(0).normal(size=(2, 500, 2))
    model = HeteroRegressor(views=2, random_state=0).fit(X, (X + noise) * [1, 100])
    std = model.predict([[0, 0], [0, np.nan]], return_std=True)[1]
    assert_allclose(std, [[1, 100], [1, 141]], rtol=0.12)


def ring(n_views):
    """Sensors of a place on a ring, each of which leaves that place in doubt."""
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 2 * np.pi, size=(900, 1))
    X = np.cos(angle * rng.integers(1, 4, n_views) + rng.uniform(0, 7, n_views))
    return X, np.sin(7 * angle[:, 0])


@pytest.mark.parametrize("kind", [HeteroRegressor, HeteroClassifier])
def test_views_that_matter_only_together_keep_up_with_a_refit(kind):
    (X, y), lost = ring(11), [0, 2, 3, 6, 7, 9]
    y, rest = y if kind is HeteroRegressor else y > 0, np.delete(X, lost, axis=1)
    model = kind(views=11, random_state=0).fit(X[:300], y[:300])
    refit = kind(views=5, random_state=0).fit(rest[:300], y[:300])
    score = model.score(without(X[300:], lost), y[300:])
    assert score > refit.score(rest[300:], y[300:]) - 0.04


def test_neighbours_give_one_answer_where_no_new_set_is_left_to_solve():
    X, y = ring(21)
    model = HeteroRegressor(views=21, random_state=0).fit(X[:100], y[:100])
    X = drop_views(X[100:180], 0.4, views=21, random_state=0)
    loaded = pickle.loads(pickle.dumps(model))
    alone = [loaded.predict(X[[row]]) for row in range(8)]
    assert_array_equal(np.concatenate(alone), model.predict(X)[:8])
