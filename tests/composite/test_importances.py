import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes
from sklearn.feature_selection import SelectFromModel

from sklearn_hetero import HeteroRegressor


def fit(X, y, views=None):
    return HeteroRegressor(views=views, random_state=0).fit(X, y)


@pytest.mark.parametrize("views", [None, [8, 6]])
def test_a_signal_that_eight_columns_share_keeps_its_share(views):
    rng = np.random.default_rng(0)
    X, (hidden, noise) = rng.normal(size=(400, 14)), rng.normal(size=(2, 400))
    X[:, :8] = hidden[:, None] + 0.2 * X[:, :8]
    model = fit(X, 2 * hidden + X[:, 8] + 0.7 * X[:, 9] + 0.5 * noise, views)
    assert model.feature_importances_[:8].sum() == pytest.approx(0.73, abs=0.13)
    kept = SelectFromModel(model, prefit=True).get_support()
    assert kept[:8].any()
    assert not kept[10:].any()


@pytest.mark.parametrize("n_sites", [4, 12, 30])
def test_a_column_of_many_categories_gets_what_it_explains(n_sites):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 4)), columns=list("abcd"))
    site, idle = rng.integers(n_sites, size=(2, 400))
    y = X["a"] + X["b"] + 2 * (site % 2) + 0.5 * rng.normal(size=400)
    X = X.assign(site=pd.Categorical(site), idle=pd.Categorical(idle))
    *_, of_site, of_idle = fit(X, y).feature_importances_
    assert of_site == pytest.approx(0.33, abs=0.11)
    assert of_idle < 0.02


def test_the_columns_of_a_weak_real_signal_stand_out():
    importances = fit(*load_diabetes(return_X_y=True)).feature_importances_
    assert importances[[2, 8]].min() > 0.2  # the body mass index, and triglycerides
