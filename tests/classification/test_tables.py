"""Designs that are common in clinical, omics and sensor tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import log_loss, recall_score
from sklearn.model_selection import GroupKFold, cross_val_score

from sklearn_hetero import HeteroClassifier
from sklearn_hetero.preprocessing import stack_views


def fit(X, y, views, **options):
    return HeteroClassifier(views=views, random_state=0).fit(X, y, **options)


def noise(n_rows, n_columns, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n_rows, n_columns)), rng.permutation(n_rows) % 2


@pytest.mark.parametrize("n_with_it", [0, 4])
def test_a_view_that_a_class_lacked_does_not_count_against_it(n_with_it, blobs):
    X, y = blobs(n_rows=1300)
    X[np.flatnonzero(y[:300] == 2)[n_with_it:], 20:] = np.nan
    model, whole, y = fit(X[:300], y[:300], 3), X[300:], y[300:]
    hidden = np.where(np.arange(30) < 20, whole, np.nan)
    assert_allclose(*(model.predict_proba(rows)[:, 2] for rows in (whole, hidden)))
    losses = [log_loss(y, model.predict_proba(rows)) for rows in (whole, hidden)]
    assert losses[0] < losses[1]


@pytest.mark.parametrize("share", [0, 0.05])
def test_cases_are_still_found_where_controls_had_no_biopsy(share):
    X, _ = noise(900, 21)
    y, had_one = X[:, 20] > 0.5, np.random.default_rng(1).random(900) < share
    X = X[:, :20] + 0.6 * y[:, None]
    X[~y & ~had_one, 10:] = np.nan
    predicted = fit(X[:400], y[:400], 2).predict(X[400:])
    assert recall_score(y[400:], predicted, average=None).min() > 0.6


def test_each_class_may_lack_another_view(blobs):
    X, y = blobs(n_rows=900)
    X[:300][y[:300, None] == np.arange(30) // 10] = np.nan
    predicted = fit(X[:300], y[:300], 3).predict(X[300:])
    assert recall_score(y[300:], predicted, average=None).min() > 0.55


def test_groups_that_are_the_classes_are_ignored_with_a_warning(blobs):
    X, y = blobs(n_rows=60)
    with pytest.warns(UserWarning, match="groups was ignored"):
        model = fit(X, y, 3, groups=y)
    assert_array_equal(model.predict_proba(X), fit(X, y, 3).predict_proba(X))


def test_the_absence_of_a_view_is_no_evidence():
    X, y = noise(600, 10)
    X[:, 0] += y
    X[y == 1, 5:] = np.nan
    model = fit(X[:300], y[:300], 2)
    assert model.score(X[300:], y[300:]) < 0.78
    assert model.view_importances_[1] < 0.05


def test_gaps_below_a_detection_limit_are_evidence():
    X, y = noise(800, 100, seed=2)
    X[:, :10] -= y[:, None]
    X[X < 0] = np.nan
    assert fit(X[:300], y[:300], 2).score(X[300:], y[300:]) > 0.85


@pytest.mark.parametrize(("n_good", "shift"), [(1, 3), (10, 1.2)])
def test_a_few_good_columns_are_found_among_thousands(n_good, shift):
    X, y = noise(700, 2020)
    X[:, :n_good] += shift * y[:, None]
    model = fit(X[:200], y[:200], [2000, 20])
    assert model.score(X[200:], y[200:]) > 0.91
    assert model.feature_importances_[:n_good].sum() > 0.85
    assert model.view_importances_[1] < 0.02
    selector = SelectFromModel(model, prefit=True, max_features=1)
    assert selector.get_support(indices=True)[0] < n_good


def test_the_difference_between_before_and_after_counts():
    X, y = noise(2000, 15, seed=1)
    base = 3 * X[:, 10:]
    X = np.c_[base, base + y[:, None]] + 0.5 * X[:, :10]
    assert fit(X[:1000], y[:1000], 2).score(X[1000:], y[1000:]) > 0.91


def test_columns_that_matter_only_together_are_found_and_credited():
    X, _ = noise(1600, 15)
    y = X[:, 0] * X[:, 5] > 0
    model = fit(X[:800], y[:800], 3)
    assert model.score(X[800:], y[800:]) > 0.95
    assert log_loss(y[800:], model.predict_proba(X[800:])) < 0.08
    assert model.view_importances_[:2].min() > 0.35
    assert model.feature_importances_[[0, 5]].sum() > 0.8


def test_numbered_sites_are_categories_and_many_valued_noise_matters_little():
    rng, (X, _) = np.random.default_rng(1), noise(1600, 15)
    site = rng.integers(30, size=1600)
    y = rng.random(1600) < np.where(site % 2, 0.9, 0.1)
    frame = pd.DataFrame(X).add_prefix("x")
    frame["bed"] = pd.Categorical(rng.integers(200, size=1600))
    frame["site"] = pd.Categorical(site)
    model = fit(frame[:600], y[:600], None)
    assert model.score(frame[600:], y[600:]) > 0.88
    assert model.feature_importances_[-2] < 0.02
    assert model.feature_importances_[-1] > 0.7


def test_columns_of_two_values_are_not_outshone_by_continuous_noise():
    X, y = noise(600, 8)
    X[:, 0] = X[:, 0] + 1.2 * y > 0.6
    frame = (
        pd.DataFrame(X)
        .add_prefix("x")
        .assign(x1=np.where(X[:, 1] + 1.2 * y > 0.6, "yes", "no"))
    )
    importances = fit(frame, y, None).feature_importances_
    assert importances[2:].sum() < 0.05
    assert importances[:2].min() > 0.3


@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_text_is_read_and_an_unseen_value_is_missing(library):
    X, y = noise(120, 2)
    columns = {"age": X[:, 0], "sex": np.array(["male", "female"])[y].tolist()}
    columns["note"] = [f"visit {i}" for i in range(120)]
    model = fit(library.DataFrame(columns), y, [["age"], ["sex"]])
    new = library.DataFrame(
        {"age": [0.5] * 3, "sex": ["female", "other", None], "note": list("abc")}
    )
    proba = model.predict_proba(new)
    assert proba[0, 1] > 0.9
    assert_array_equal(proba[1], proba[2])
    assert_array_equal(
        proba, model.memory_.predict_proba(model.encoder_.transform(new))
    )
    assert model.feature_importances_[2] == 0
    with pytest.raises(ValueError, match="note"):
        fit(library.DataFrame(columns), y, None)


def visits(n_subjects, seed):
    """Ten visits, sorted by visit. The first view tells only whose visit it is."""
    rng, subject = np.random.default_rng(seed), np.tile(np.arange(n_subjects), 10)
    own, y = rng.normal(size=(n_subjects, 10))[subject], subject % 2
    X = rng.normal(size=(len(y), 20))
    return np.c_[own + 0.3 * X[:, :10], 0.6 * y[:, None] + X[:, 10:]], y, subject


def test_groups_keep_a_subject_from_vouching_for_itself():
    (X, y, subject), (new, truth, _) = visits(60, 0), visits(200, 1)
    model = fit(X, y, 2, groups=[f"s{number}" for number in subject])
    accuracy = model.score(new, truth)
    assert accuracy > 0.79
    assert model.predict_proba(new).max(axis=1).mean() < accuracy + 0.04
    assert model.view_importances_[0] < 0.15


def test_groups_are_routed_and_checked():
    X, y, subject = visits(12, 0)
    with config_context(enable_metadata_routing=True):
        model = HeteroClassifier(views=2, random_state=0).set_fit_request(groups=True)
        routed = cross_val_score(
            model, X, y, cv=GroupKFold(3), params={"groups": subject}
        )
    folds = GroupKFold(3).split(X, y, subject)
    by_hand = [
        fit(X[a], y[a], 2, groups=subject[a]).score(X[b], y[b]) for a, b in folds
    ]
    assert_array_equal(routed, by_hand)
    with pytest.raises(ValueError, match="one group for each row"):
        fit(X, y, 2, groups=subject[1:])
    with pytest.raises(ValueError, match="groups has missing values"):
        fit(X, y, 2, groups=np.where(subject, subject, np.nan))


def test_labels_in_another_order_are_pointed_out():
    X, y = noise(40, 4)
    first, second = pd.DataFrame(X[:, :2]), pd.DataFrame(X[:, 2:])
    X, views = stack_views([first[::-1], second])
    with pytest.warns(UserWarning, match=r"y.loc\[X.index\]") as caught:
        fit(X, pd.Series(y), views)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match=r"groups.loc\[X.index\]"):
        fit(X, y, views, groups=pd.Series(np.arange(40) // 5))


def test_a_continuous_target_is_sent_to_the_regressor():
    X, _ = noise(20, 2)
    with pytest.raises(ValueError, match="Use HeteroRegressor"):
        fit(X, X[:, 0], None)
    with pytest.raises(ValueError, match="masked"):
        fit(X, np.ma.masked_equal(np.arange(20) % 3, 2), None)


def test_some_of_many_views_are_still_read_together():
    """Every sensor has the same unknown offset, which only others can reveal."""
    X, y = noise(900, 7)
    X = 0.5 * X[:, 1:] + 3 * X[:, :1] + np.outer(y, np.arange(6) % 2)
    model = fit(X[:500], y[:500], 6)
    X[:, 3:] = np.nan
    assert model.score(X[500:], y[500:]) > 0.73
