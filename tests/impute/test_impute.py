import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.datasets import load_iris
from sklearn.impute import KNNImputer
from sklearn.metrics import r2_score
from sklearn.model_selection import train_test_split

from sklearn_hetero import HeteroImputer
from sklearn_hetero.datasets import load_sleep_spectra
from sklearn_hetero.preprocessing import drop_views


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
    assert ours > peer - 0.03


def test_each_view_keeps_its_own_unit(curve):
    units = np.array([1e-6, 1e-6, 1e9, 1e9])
    holed = drop_views(curve, views=2, random_state=0)
    imputer = HeteroImputer(views=2, random_state=0)
    expected = imputer.fit(curve[:300]).transform(holed[300:])
    assert r2_score(curve[300:], expected) > 0.9
    scaled = imputer.fit(curve[:300] * units).transform(holed[300:] * units)
    assert_allclose(scaled / units, expected, atol=1e-5)


def test_a_row_with_no_view_gets_the_mean(curve):
    imputer = HeteroImputer(views=2, n_archetypes=10).fit(curve)
    assert_allclose(imputer.transform([[np.nan] * 4])[0], curve.mean(axis=0), atol=1e-6)


def test_labels_separate_archetypes_and_other_targets_are_ignored(curve):
    imputer = HeteroImputer(views=2, n_archetypes=10, random_state=0)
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
        filled = HeteroImputer(views=views).fit(frame).transform(holed)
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
    imputer = HeteroImputer(random_state=0).fit(curve[:, :2] @ [[1, 2], [0, 0]])
    assert_allclose(imputer.transform([[0.5, np.nan]]), [[0.5, 1]], atol=0.1)


def test_a_class_that_lacks_a_view_causes_no_warning(curve):
    curve[:50, 2:] = np.nan
    filled = HeteroImputer(views=2).fit_transform(curve, np.arange(400) < 50)
    assert np.isfinite(filled).all()
