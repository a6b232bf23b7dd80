import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.datasets import load_iris
from sklearn.impute import KNNImputer
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import train_test_split

from sklearn_hetero import HeteroImputer
from sklearn_hetero.datasets import load_sleep_spectra
from sklearn_hetero.impute._features import fit_limits
from sklearn_hetero.preprocessing import drop_views

QUICK = {"n_spins": 64, "n_archetypes": 32, "random_state": 0}


@pytest.fixture
def curve():
    t = np.random.default_rng(0).uniform(-1, 1, 400)
    return np.c_[t, t**3, np.sin(3 * t), np.abs(t)]


@pytest.mark.parametrize(("labelled", "dropout"), [(False, 0), (True, 0), (False, 0.3)])
def test_spectra_are_filled_as_well_as_by_nearest_neighbours(labelled, dropout):
    X, y = load_sleep_spectra(return_X_y=True)
    train, test, y, _ = train_test_split(X, y, random_state=0)
    train = drop_views(train, dropout, views=3, random_state=0)
    width = X.shape[1] // 3
    cues = test.copy()
    cues[:, width:] = np.nan
    ours, peer = (
        r2_score(test[:, width:], imputer.transform(cues)[:, width:])
        for imputer in (
            HeteroImputer(views=3, random_state=0).fit(train, y if labelled else None),
            KNNImputer().fit(train),
        )
    )
    assert ours > peer - 0.01


def low_rank(n_rows, n_features=30):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 3)) @ rng.normal(size=(3, n_features))
    return X + 0.3 * rng.normal(size=X.shape)


@pytest.mark.parametrize("training", ["whole", "dropout", "never together"])
def test_linear_views_are_filled_as_well_as_by_a_ridge_on_whole_rows(training):
    train, test = np.split(low_rank(900), [600])
    ridge = RidgeCV().fit(train[:, :10], train[:, 10:])
    if training == "dropout":
        train = drop_views(train, 0.3, views=3, random_state=0)
    elif training == "never together":
        train[::2, :10] = train[1::2, 10:20] = np.nan
    imputer = HeteroImputer(views=3, n_spins=64, random_state=0).fit(train)
    filled = imputer.transform(np.where(np.arange(30) < 10, test, np.nan))
    peer = r2_score(test[:, 10:], ridge.predict(test[:, :10]))
    slack = 0.01 if training == "whole" else 0.02
    assert r2_score(test[:, 10:], filled[:, 10:]) > peer - slack


def test_archetypes_fill_what_no_regression_can(curve):
    imputer = HeteroImputer(views=2, random_state=0).fit(curve[:300])
    filled = imputer.transform(np.where([1, 1, 0, 0], curve[300:], np.nan))
    assert r2_score(curve[300:, 3], filled[:, 3]) > 0.95  # |t|, from t and t³


def test_noise_is_not_fitted():
    train, test = np.split(np.random.default_rng(0).normal(size=(300, 400)), [100])
    imputer = HeteroImputer(views=2, n_spins=64, random_state=0).fit(train)
    filled = imputer.transform(np.where(np.arange(400) < 200, test, np.nan))
    assert r2_score(test[:, 200:], filled[:, 200:]) > -0.03


@pytest.mark.parametrize(("n_views", "width"), [(40, 2), (2, 1000)])
def test_many_views_and_wide_ones_are_filled(n_views, width):
    train, test = np.split(low_rank(150, n_views * width), [100])
    imputer = HeteroImputer(views=n_views, n_spins=16, random_state=0).fit(train)
    cues = drop_views(test, views=n_views, random_state=0)
    holes = np.isnan(cues)
    assert r2_score(test[holes], imputer.transform(cues)[holes]) > 0.93


def test_a_sample_of_many_rows_keeps_a_rare_view_and_a_rare_class():
    X, y = low_rank(40_000, 6), np.arange(40_000) == 7
    holed = X.copy()
    holed[12:, 3:] = np.nan
    imputer = HeteroImputer(views=2, n_spins=16, n_archetypes=8, random_state=0)
    filled = imputer.fit(holed, y).transform(holed[:500])
    assert set(imputer.memory_.archetype_classes_) == {0, 1}
    peer = RidgeCV().fit(X[:12, :3], X[:12, 3:]).score(X[:500, :3], X[:500, 3:])
    assert r2_score(X[:500, 3:], filled[:, 3:]) > 0.7 * peer


def test_filled_values_stay_in_the_range_of_the_training_rows():
    x = np.linspace(0, 1, 50)
    imputer = HeteroImputer(views=2, random_state=0).fit(np.c_[x, 2 * x])
    assert_array_equal(imputer.transform([[-5, np.nan], [1e9, np.nan]])[:, 1], [0, 2])


def test_an_absurd_training_cell_is_named_and_left_out():
    train, test = np.split(low_rank(300), [200])
    train[17, 3] = 1e9
    with pytest.warns(UserWarning, match="row 17, column 3"):
        imputer = HeteroImputer(views=3, n_spins=32, random_state=0).fit(train)
    filled = imputer.transform(np.where(np.arange(30) >= 10, test, np.nan))
    assert r2_score(test[:, :10], filled[:, :10]) > 0.8


@pytest.mark.parametrize("seed", range(5))
def test_glitches_too_small_to_be_absurd_spoil_no_row(seed):
    X = np.random.default_rng(seed).permutation(low_rank(400, 6))
    train, test = np.split(X, [300])
    imputer = HeteroImputer(views=2, n_spins=32, n_archetypes=32, random_state=seed)
    cues = test * [1, 1, 1, np.nan, np.nan, np.nan]
    clean = r2_score(test[1:, 4], imputer.fit(train).transform(cues)[1:, 4])
    train[:2, 0], train[2, 4] = 20 * np.abs(X[:, [0, 4]]).max(axis=0)
    cues[0, 0] = train[0, 0]
    filled = imputer.fit(train).transform(cues)
    assert r2_score(test[1:, 4], filled[1:, 4]) > clean - 0.15
    # A later glitch stays as it is, but counts for no more than the other values did.
    assert filled[0, 0] == cues[0, 0]
    cues[0, 0] = np.abs(X).max() * 2
    assert_array_equal(imputer.transform(cues[:1])[0, 3:], filled[0, 3:])


def test_a_long_tail_a_rare_state_and_a_rare_category_are_not_winsorised():
    tail = np.exp(np.linspace(0, 1, 400) ** 8 * 6)
    state = np.linspace(0, 1, 400) + 100 * (np.arange(400) < 10)
    codes = np.r_[np.arange(399) % 2, 9]
    limits = fit_limits(np.c_[tail, state, codes], np.array([0, 0, 10]))
    assert np.isinf(limits).all()


@pytest.mark.parametrize("n_rows", [1, 2, 30])
def test_constant_views_are_named_and_filled_with_their_value(n_rows):
    X = np.r_[np.tile([1.0, 0.0, 3.0], (n_rows, 1)), [[np.nan] * 3]]
    with pytest.warns(UserWarning, match="View [01] is constant"):
        imputer = HeteroImputer(views=[2, 1]).fit(X)
    assert_array_equal(imputer.transform([[5, np.nan, np.nan]]), [[5, 0, 3]])


def test_absurdly_many_archetypes_are_refused():
    with pytest.raises(ValueError, match=r"40,000 archetypes.* GiB.* n_archetypes"):
        HeteroImputer(views=2, n_archetypes=40_000).fit(np.zeros((50_000, 2)))


def test_fitting_in_threads_leaves_the_warning_filters_alone(curve, monkeypatch):
    added, before = [], list(warnings.filters)
    add = warnings.simplefilter
    monkeypatch.setattr(
        warnings, "simplefilter", lambda *args: (added.append(args), add(*args))
    )
    with warnings.catch_warnings():
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda _: HeteroImputer(views=2).fit(curve[:40]), range(2)))
        left = [entry for entry in warnings.filters if entry not in before]
    assert not [entry for entry in left if entry[2] is UserWarning]
    assert ("ignore", UserWarning) not in added


@pytest.mark.parametrize(
    "units", [[1e-6, 1e9, 1e9, 1], [1e160] * 4, [1e-160, 1e-160, 1e300, 1e160]]
)
def test_each_column_keeps_its_own_unit(curve, units):
    holed = drop_views(curve, views=2, random_state=0)
    imputer = HeteroImputer(views=2, **QUICK)
    expected = imputer.fit(curve[:300]).transform(holed[300:])
    assert r2_score(curve[300:], expected) > 0.9
    scaled = imputer.fit(curve[:300] * units).transform(holed[300:] * units)
    assert_allclose(scaled / units, expected, atol=1e-5)


def test_a_row_with_no_view_gets_the_mean(curve):
    imputer = HeteroImputer(views=2, n_archetypes=10).fit(curve)
    assert_allclose(imputer.transform([[np.nan] * 4])[0], curve.mean(axis=0), atol=1e-6)


def test_labels_separate_archetypes_and_other_targets_are_ignored(curve):
    imputer = HeteroImputer(views=2, n_spins=64, n_archetypes=10, random_state=0)
    imputer.fit(curve, np.where(curve[:, 0] > 0, "up", "down"))
    assert np.bincount(imputer.memory_.archetype_classes_).tolist() == [5, 5]
    expected = imputer.fit(curve).signals_
    for target in (curve[:, 0], np.arange(400), curve):
        assert_array_equal(imputer.fit(curve, target).signals_, expected)


def test_a_dataframe_keeps_its_index_and_columns(curve):
    frame = pd.DataFrame(curve, columns=list("abcd"), index=np.arange(400) * 30)
    views = [["a", "d"], ["c", "b"]]
    holed = drop_views(frame, views=views, random_state=0)
    with config_context(transform_output="pandas"):
        filled = HeteroImputer(views=views, **QUICK).fit(frame).transform(holed)
    pd.testing.assert_frame_equal(filled.mask(holed.isna()), holed)
    assert filled.notna().all(axis=None)


def test_a_column_that_was_never_seen_is_named(curve):
    curve[:, 3] = np.nan
    with pytest.raises(ValueError, match="Column 3 is missing"):
        HeteroImputer(views=2).fit(curve)


@pytest.mark.parametrize("views", [None, 2, 4])
@pytest.mark.parametrize("units", [1, [1e-6, 1, 1e3, 1e9]], ids=["cm", "mixed"])
def test_scattered_cells_are_filled_from_the_rest_of_their_row(views, units):
    X = load_iris().data * units
    holes = np.random.default_rng(0).random(X.shape) < 0.15
    filled = HeteroImputer(views=views, random_state=0).fit_transform(
        np.where(holes, np.nan, X)
    )
    errors = (filled - X) / X.std(axis=0)
    assert np.mean(errors[holes] ** 2) < 0.35


def test_a_view_that_was_not_declared_is_filled_too(curve):
    imputer = HeteroImputer(**QUICK).fit(curve[:, :2] @ [[1, 2], [0, 0]])
    assert_allclose(imputer.transform([[0.5, np.nan]]), [[0.5, 1]], atol=0.1)


def test_a_class_that_lacks_a_view_causes_no_warning(curve):
    curve[:50, 2:] = np.nan
    filled = HeteroImputer(views=2, **QUICK).fit_transform(curve, np.arange(400) < 50)
    assert np.isfinite(filled).all()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("dropout", [0, 0.2])
def test_a_few_columns_fill_a_view_as_well_as_in_a_refit(seed, dropout):
    X = np.random.default_rng(seed).normal(size=(900, 12))
    X[:, 2] = X[:, 0] * X[:, 1]
    train = drop_views(X[:600], dropout, views=[1, 1, 1, 4, 5], random_state=seed)
    cues = np.where(np.arange(12) < 2, X[600:], np.nan)
    quick = {"n_spins": 64, "n_archetypes": 64, "random_state": seed}
    imputer = HeteroImputer(views=[1, 1, 1, 4, 5], **quick).fit(train)
    refit = HeteroImputer(views=3, **quick).fit(train[:, :3])
    filled = imputer.transform(cues)
    ours, theirs = (
        r2_score(X[600:, 2], each[:, 2])
        for each in (filled, refit.transform(cues[:, :3]))
    )
    assert ours > theirs - 0.03
    for each in imputer, pickle.loads(pickle.dumps(imputer)):
        assert_array_equal(each.transform(cues[5:6])[0], filled[5])


def test_a_new_fit_forgets_the_sets_that_the_last_one_solved(curve):
    imputer = HeteroImputer(views=2, n_archetypes=8)
    cues = curve * [1, 1, np.nan, np.nan]
    imputer.fit(curve * [1, 1, -1, -1]).transform(cues)
    assert r2_score(curve, imputer.fit(curve).transform(cues)) > 0.95
