from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge, RidgeCV

from sklearn_hetero.impute._blend import Blend, BlendSearch, blend_rows
from sklearn_hetero.impute._linear import (
    RIDGES,
    fill_gaps,
    fit_factors,
    fit_linear,
    fit_ridge,
    regression,
)


@pytest.mark.parametrize(("n_rows", "n_seen"), [(50, 3), (50, 17), (6, 10)])
def test_each_form_of_the_regression_is_a_ridge(n_rows, n_seen):
    rng = np.random.default_rng(0)
    linear, standard = fit_linear(rng.normal(size=(n_rows, 20)), None, rng)
    seen, cues = rng.permutation(20) < n_seen, rng.normal(size=(4, n_seen))
    ridge = Ridge(0.3 * n_rows).fit(standard[:, seen], standard[:, ~seen])
    filled = reduce(np.matmul, regression(linear.loadings, seen, 0.3), cues)
    assert_allclose(filled, ridge.predict(cues), atol=1e-10)


def test_the_answer_follows_its_equation():
    rng = np.random.default_rng(0)
    train = rng.normal(size=(50, 4)) @ rng.normal(size=(4, 4))
    train = (train - train.mean(axis=0)) / train.std(axis=0)
    (x, r), (ridge, a, b) = rng.normal(size=(2, 1, 4)), (0.1, 0.7, 0.2)
    setting = np.array([np.log(ridge), a, b])
    blend = Blend(np.array([setting, -setting]), np.ones(2), np.ones((2, 3)), -setting)
    views = [np.array([0, 2]), np.array([1, 3])]
    x[:, 1::2] = np.nan
    answer = blend_rows(x, r, fit_linear(train, None, rng)[0], blend, views)

    B = Ridge(50 * ridge).fit(train[:, ::2], train[:, 1::2]).predict
    first = B(x[:, ::2])
    expected = first + a * (r[:, 1::2] - B(r[:, ::2])) + b * (r[:, 1::2] - first)
    assert_allclose(answer[:, 1::2], expected)


@pytest.mark.parametrize(("largest", "expected"), [(1, 2), (10_000, 0)])
def test_a_setting_is_not_left_to_one_extreme_row(largest, expected):
    search = BlendSearch(np.split(np.arange(8), 8), np.random.default_rng(0))
    for probe in search.probes:
        # Only without the first view would a correction by the archetypes help.
        terms = np.array([2.0 * (probe is search.without[0]), 1, 0])
        probe.moments = np.tile(200 * np.outer(terms, terms), (len(RIDGES), 1, 1))
        probe.n_rows, probe.squares = 200, [largest] + [1] * 199
    assert search.best().without[0, 1] == pytest.approx(expected, abs=0.2)


def test_each_target_gets_the_ridge_of_least_leave_one_out_error():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 8))
    Y = X[:, :3] * [0.2, 1, 30] + rng.normal(size=(40, 3))
    peer = RidgeCV(39 * RIDGES[::2], alpha_per_target=True).fit(X, Y)
    weights, errors = fit_ridge(X - X.mean(axis=0), Y - Y.mean(axis=0))
    assert_allclose(weights, peer.coef_.T)
    assert_allclose(errors, -peer.best_score_)


def test_a_gap_gets_the_gaussian_mean_given_the_rest_of_its_row():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(300, 5)) @ rng.normal(size=(5, 5)) + 7
    cues = rows[:3].copy()
    cues[0, 3:] = cues[1] = np.nan
    filled = fill_gaps(cues, fit_factors(rows))

    mean, cov = rows.mean(axis=0), np.cov(rows.T)
    expected = mean[3:] + cov[3:, :3] @ np.linalg.solve(
        cov[:3, :3], rows[0, :3] - mean[:3]
    )
    assert_allclose(filled[0], [*rows[0, :3], *expected], rtol=1e-3)
    assert_array_equal(filled[1:], cues[1:])


def test_factors_are_found_where_most_cells_are_missing():
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(2, 12))
    rows = rng.normal(size=(3000, 2)) @ weights + 0.3 * rng.normal(size=(3000, 12)) + 5
    mean, scale, loadings = fit_factors(
        np.where(rng.random(rows.shape) < 0.6, np.nan, rows)
    )
    covariance = np.outer(scale, scale) * (loadings @ loadings.T + np.eye(12))
    assert_allclose(mean, rows.mean(axis=0), atol=0.05)
    assert_allclose(covariance, np.cov(rows.T), atol=0.1, rtol=0.1)
