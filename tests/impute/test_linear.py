from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from sklearn_hetero.impute._filling import Blend, blend_rows
from sklearn_hetero.impute._linear import fit_linear, regression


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
