"""The estimators inside scikit-learn's stock tools."""

import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, get_scorer, make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_hetero import (
    HeteroAssociativeMemory,
    LDASimHashEncoder,
    SimHashEncoder,
    SpectralFeatures,
    complete,
)
from sklearn_hetero.datasets import load_sleep_spectra
from sklearn_hetero.metrics import make_view_scorer
from sklearn_hetero.preprocessing import drop_views


@pytest.fixture(scope="module")
def night():
    bunch = load_sleep_spectra()
    X = pd.DataFrame(bunch.data, columns=bunch.feature_names, index=bunch.onset)
    groups = np.arange(len(X)) // 20
    return X, np.asarray(bunch.target_names)[bunch.target], groups


@pytest.fixture
def model():
    return Pipeline(
        [
            ("encoder", SimHashEncoder(views=3, n_components=16, random_state=0)),
            ("classifier", HeteroAssociativeMemory(views=3)),
        ]
    )


def test_each_of_the_four_parameters_changes_the_default_score(night, model):
    X, y, groups = night
    grid = {
        "classifier__beta": [1, 5],
        "classifier__gamma": [1e-3, 1],
        "encoder__n_spins": [256, 512],
        "encoder__n_components": [8, 16],
    }
    search = GridSearchCV(model, grid, cv=GroupKFold(3), n_jobs=2)
    scores = search.fit(X, y, groups=groups).cv_results_["mean_test_score"]
    for axis in range(4):
        assert (np.diff(scores.reshape(2, 2, 2, 2), axis=axis) != 0).mean() >= 0.5

    X = X.copy()
    X.iloc[:, : X.shape[1] // 3] = np.nan
    assert search.score(X, y) > 0.75
    encoder, memory = search.best_estimator_
    assert_array_equal(
        complete(search, X, clamp=False),
        memory.complete(encoder.transform(X), clamp=False),
    )


def test_a_column_transformer_of_encoders_feeds_the_memory(night):
    X, y, _ = night
    first, second, _ = np.split(np.array(X.columns), 3)
    encoders = make_column_transformer(
        (SimHashEncoder(8, n_spins=64, random_state=0), first),
        (LDASimHashEncoder(n_spins=128, random_state=1), second),
    )
    model = make_pipeline(
        encoders, "passthrough", HeteroAssociativeMemory(views=[64, 128])
    )
    model.set_output(transform="pandas").fit(X[::2], y[::2])
    test = drop_views(X[1::2], views=[first, second], random_state=0)
    spins = encoders.transform(test)
    assert spins.index.equals(test.index)
    assert spins.columns[64] == "ldasimhashencoder__view0_spin0"
    assert model.score(test, y[1::2]) > 0.75
    assert complete(FrozenEstimator(model), test).shape == (420, 192)


def test_complete_needs_a_fitted_memory(night, model):
    X, y, _ = night
    search = GridSearchCV(model, {}, cv=2, refit=False)
    for unfitted in (model, model[-1], search):
        with pytest.raises(NotFittedError):
            complete(unfitted, X)
    with pytest.raises(ValueError, match="refit=True"):
        complete(search.fit(X, y), X)
    with pytest.raises(ValueError, match="found LogisticRegression"):
        complete(make_pipeline(StandardScaler().fit(X), LogisticRegression()), X)


def test_view_scorer_trains_on_all_views_and_scores_on_some(night, model):
    X, y, _ = night
    train, test = np.arange(0, 841, 2), np.arange(1, 841, 2)
    scorer = make_view_scorer([0, 2], views=3)
    (score,) = cross_val_score(
        model, X, y, cv=[(train, test)], scoring=scorer, n_jobs=2
    )
    cues = X.iloc[test].copy()
    cues.iloc[:, X.shape[1] // 3 : -X.shape[1] // 3] = np.nan
    assert score == model.fit(X.iloc[train], y[train]).score(cues, y[test])
    assert score != model.score(X.iloc[test], y[test])


def test_view_scorer_takes_raw_signals_and_weights(model):
    y = np.arange(80) % 2
    signals = np.random.default_rng(0).normal(size=(80, 3, 64))
    signals[:, 0] *= 1 + 9 * y[:, None]
    model.set_params(encoder__n_components=2)
    model = make_pipeline(SpectralFeatures(window=8), model).fit(signals[:40], y[:40])
    telling, noise = (make_view_scorer([view], views=3) for view in (0, 1))
    assert telling(model, signals[40:], y[40:]) == 1
    assert noise(model, signals[40:], y[40:]) < 0.8
    assert telling(model, signals[40:], np.ones(40), sample_weight=y[40:]) == 1


def test_view_scorer_leaves_other_columns_alone(night):
    X, y, _ = night
    views = [list(names) for names in np.split(np.array(X.columns), 3)]
    encoders = [(SimHashEncoder(8, random_state=0), names) for names in views]
    model = make_pipeline(
        make_column_transformer(*encoders), HeteroAssociativeMemory(views=3)
    ).fit(X, y)
    scorer = make_view_scorer([0], views=views)
    assert scorer(model, X.assign(subject="A"), y) == scorer(model, X, y)


@pytest.mark.parametrize("keep", [[], [3], [-1], 0])
def test_view_scorer_refuses_views_that_do_not_exist(keep):
    with pytest.raises(ValueError, match="keep"):
        make_view_scorer(keep, views=3)


def test_complete_skips_samplers(night, model):
    X, y, _ = night
    encoder, memory = model
    sampling = make_sampling_pipeline(encoder, RandomUnderSampler(), memory).fit(X, y)
    cues = drop_views(X[:20], views=3, random_state=0)
    assert_array_equal(complete(sampling, cues), complete(model, cues))


@pytest.fixture
def weighted():
    """A table on which weights change the score, and the search's one split."""
    rng = np.random.default_rng(0)
    y = np.arange(80) % 2
    X = rng.normal(size=(80, 64)) + 0.2 * y[:, None]
    return X, y, rng.exponential(size=80), [(np.arange(40), np.arange(40, 80))]


def score_of_first_view(search, X, y, weights):
    memory = search.estimator.fit(X[:40], y[:40], sample_weight=weights[:40])
    predicted = memory.predict(np.where(np.arange(64) < 32, X[40:], np.nan))
    score = accuracy_score(y[40:], predicted, sample_weight=weights[40:])
    assert score != accuracy_score(y[40:], predicted)
    return score


@pytest.mark.parametrize("in_a_dict", [False, True])
@pytest.mark.parametrize("asker", ["inner", "outer", "alias"])
def test_view_scorer_gets_routed_weights(weighted, asker, in_a_dict):
    X, y, weights, cv = weighted
    with config_context(enable_metadata_routing=True):
        inner, params = get_scorer("accuracy"), {"sample_weight": weights}
        if asker == "inner":
            inner.set_score_request(sample_weight=True)
        elif asker == "alias":
            inner = make_scorer(
                lambda y, predicted, cost: np.average(y == predicted, weights=cost)
            ).set_score_request(cost="sample_weight")
        scorer = make_view_scorer([0], views=2, scoring=inner)
        if asker == "outer":
            scorer.set_score_request(sample_weight=True)
        search = GridSearchCV(
            HeteroAssociativeMemory(views=2).set_fit_request(sample_weight=True),
            {},
            scoring={"score": scorer} if in_a_dict else scorer,
            cv=cv,
            refit=False,
        ).fit(X, y, **params)
    expected = score_of_first_view(search, X, y, weights)
    assert search.cv_results_["mean_test_score"] == pytest.approx([expected])


def test_view_scorers_in_a_weighted_search_score_as_the_inner_one(weighted):
    X, y, weights, cv = weighted
    scoring = {"plain": "accuracy", "all": make_view_scorer([0, 1], views=2)}
    search = GridSearchCV(
        HeteroAssociativeMemory(views=2), {}, scoring=scoring, cv=cv, refit=False
    )
    table = search.fit(X, y, sample_weight=weights).cv_results_
    assert table["mean_test_all"] == table["mean_test_plain"]
