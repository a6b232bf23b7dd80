import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_hetero.impute._linear import fill_gaps, fit_factors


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
