"""Copies of rows and groups of rows, which must not vouch for each other."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.metrics import recall_score
from sklearn.model_selection import GroupKFold, cross_validate

from sklearn_hetero import HeteroClassifier, HeteroRegressor


def fit(X, y, views=2):
    return HeteroClassifier(views=views, random_state=0).fit(X, y)


@pytest.mark.parametrize(("views", "times"), [(2, 4), (6, 2)])
@pytest.mark.parametrize("repeat", [np.tile, np.repeat])
def test_copies_of_noise_add_no_confidence(views, times, repeat):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(560, 6)), rng.permutation(60) % 2
    once, repeated = (
        fit(X[rows], y[rows], views).predict_proba(X[60:]).max(axis=1).mean()
        for rows in (np.arange(60), repeat(np.arange(60), times))
    )
    assert repeated < once + 0.1


def test_having_no_fold_is_reported():
    X, y = np.random.default_rng(0).normal(size=(40, 4)), np.arange(40) % 2
    groups = np.arange(40) // 20
    X[groups == 0, :2] = X[groups == 1, 2:] = np.nan
    with pytest.warns(UserWarning, match="No rows could be held out"):
        HeteroClassifier(views=2).fit(X, y, groups=groups)


def test_oversampling_points_to_class_weight_which_gives_the_recall():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8500, 8))
    y = X[:, 0] + X[:, 5] - 3.7 + rng.logistic(size=len(X)) > 0
    rare, common = np.flatnonzero(y[:500]), np.flatnonzero(~y[:500])
    rows = np.append(common, np.resize(rare, len(common)))
    with pytest.warns(UserWarning, match="class_weight"):
        model = fit(X[rows], y[rows])
    model.set_params(class_weight="balanced").fit(X[:500], y[:500])
    assert recall_score(y[500:], model.predict(X[500:])) > 0.5


@pytest.mark.parametrize("kind", [HeteroClassifier, HeteroRegressor])
def test_routed_groups_reach_fit_only_on_request(kind):
    X, y = np.random.default_rng(0).normal(size=(40, 2)), np.arange(40) % 2
    how = {"cv": GroupKFold(2), "params": {"groups": np.arange(40) // 20}}
    with config_context(enable_metadata_routing=True):
        assert np.isfinite(cross_validate(kind(), X, y, **how)["test_score"]).all()
        with pytest.warns(UserWarning, match="only one group"):
            cross_validate(kind().set_fit_request(groups=True), X, y, **how)
