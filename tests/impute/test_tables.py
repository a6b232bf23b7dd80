import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from numpy.testing import assert_array_equal
from sklearn import clone, config_context
from sklearn.impute import KNNImputer
from sklearn.metrics import r2_score

from sklearn_hetero import HeteroImputer
from sklearn_hetero.preprocessing import ViewScreen, drop_views, stack_views

QUICK = {"n_spins": 64, "n_archetypes": 32, "random_state": 0}
LEVEL = np.random.default_rng(0).uniform(0, 3, 300)
GRADE = np.array(["low", "mid", "high"])[LEVEL.astype(int)].tolist()


@pytest.mark.parametrize("views", [2, None])
def test_skewed_counts_are_filled_as_well_as_by_nearest_neighbours(views):
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(900, 3))
    linear = Z @ rng.normal(size=(3, 10)) + 0.3 * rng.normal(size=(900, 10))
    X = np.c_[linear, rng.poisson(np.exp(3 + 0.9 * Z @ rng.normal(size=(3, 10))))]
    cues, truth = np.where(np.arange(20) < 10, X[600:], np.nan), X[600:, 10:]
    imputer = HeteroImputer(views=views, **QUICK).fit(X[:600])
    ours, peer = (
        m.transform(cues)[:, 10:] for m in (imputer, KNNImputer().fit(X[:600]))
    )
    assert r2_score(truth, ours) > r2_score(truth, peer)
    logs = np.log1p(truth)
    assert r2_score(logs, np.log1p(ours)) > r2_score(logs, np.log1p(peer)) - 0.03
    assert (ours == 0).mean() <= (truth == 0).mean()
    assert_array_equal(imputer.transform(cues[7:8])[0, 10:], ours[7])
    assert imputer.signals_.max() > 100  # counts, and not their logarithms


def test_skewed_noise_is_filled_with_its_mean_not_its_median():
    X = np.random.default_rng(0).lognormal(size=(600, 8))
    filled = (
        HeteroImputer(views=2, **QUICK).fit(X).transform(X * ([1] * 4 + [np.nan] * 4))
    )
    assert filled[:, 4:].mean() == pytest.approx(X[:, 4:].mean(), rel=0.05)


@pytest.mark.parametrize("dtype", [float, bool, "boolean"])
def test_a_column_of_zeros_and_ones_is_filled_with_those(dtype):
    X = pd.DataFrame({"level": LEVEL, "flag": LEVEL > 2}).astype({"flag": dtype})
    filled = HeteroImputer(views=2, **QUICK).fit(X).transform(X.assign(flag=np.nan))
    assert set(filled[:, 1]) == {0, 1}
    assert (filled[:, 1] == X["flag"]).mean() > 0.95


COLUMNS = {
    "text": pd.Series(GRADE),
    "objects": pd.Series(GRADE, dtype=object),
    "ordered": pd.Series(pd.Categorical(GRADE, ["low", "mid", "high"], ordered=True)),
    "numbered": pd.Series(pd.Categorical(np.array([30, 1, 7])[LEVEL.astype(int)])),
    "intervals": pd.cut(pd.Series(LEVEL), [0, 1, 2, 3]),
    "String": pl.Series(GRADE),
    "Categorical": pl.Series(GRADE, dtype=pl.Categorical),
    "Enum": pl.Series(GRADE, dtype=pl.Enum(["low", "mid", "high"])),
    "Arrow's text": pa.chunked_array([GRADE]),
    "string_view": pa.chunked_array([GRADE], pa.string_view()),
    "dictionary": pa.chunked_array([GRADE]).dictionary_encode(),
    "dictionary of numbers": pa.chunked_array([LEVEL.astype(int)]).dictionary_encode(),
    "dictionary in pandas": pd.Series(
        GRADE, dtype=pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))
    ),
}


def frame_for(column):
    frames = {pd.Series: pd.DataFrame, pl.Series: pl.DataFrame}
    return frames.get(type(column), pa.table)


def cells(column):
    return column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()


def dtypes(X):
    return X.schema.types if isinstance(X, pa.Table) else list(X.dtypes)


@pytest.mark.parametrize("kind", COLUMNS)
def test_categories_are_read_and_returned_as_they_came(kind):
    Frame = frame_for(COLUMNS[kind])
    X, _ = stack_views([Frame({"level": LEVEL}), Frame({"grade": COLUMNS[kind]})])
    holed = drop_views(X, 0.3, views=2, random_state=0)
    filled = HeteroImputer(views=2, **QUICK).fit_transform(holed)
    assert dtypes(filled) == dtypes(Frame({"x": LEVEL, "grade": COLUMNS[kind]}))
    assert np.mean(np.equal(cells(filled["grade"]), cells(X["grade"]))) > 0.97
    assert np.abs(np.asarray(filled["level"]) - LEVEL).mean() < 0.1


@pytest.mark.parametrize(
    "grades",
    [
        pd.Series([np.nan, np.nan]),
        pl.Series([None, None]),
        pl.Series([np.nan, np.nan]),
        pa.chunked_array([[None, None]]),
    ],
)
def test_an_empty_column_is_filled(grades):
    Frame = frame_for(grades)
    imputer = HeteroImputer(views=2, **QUICK).fit(Frame({"x": LEVEL, "grade": GRADE}))
    filled = imputer.transform(Frame({"x": [0.5, 2.5], "grade": grades}))
    assert cells(filled["grade"]) == ["low", "high"]


@pytest.mark.parametrize(
    "doses",
    [
        pd.Series(["1.13", None]),
        pd.Series(pd.Categorical(["1.13", None])),
        pd.Series([1.13, None]),
        pl.Series([1.13, None]),
        pl.Series(["1.13", None], dtype=pl.Enum(["1.13"])),
        pa.chunked_array([["1.13", None]]).dictionary_encode(),
    ],
)
def test_an_observed_value_is_never_changed(doses):
    Frame = frame_for(doses)
    X = Frame({"x": LEVEL, "dose": [str(dose) for dose in (4 * LEVEL).round() / 4]})
    imputer = HeteroImputer(views=2, **QUICK).fit(X)
    filled = imputer.transform(Frame({"x": [0.25, 2.5], "dose": doses}))
    observed = cells(doses)[0]
    assert cells(filled["dose"]) == [observed, type(observed)("2.5")]


@pytest.mark.parametrize("Frame", [pa.table, pl.DataFrame])
@pytest.mark.parametrize(
    "transformer", [HeteroImputer(views=2, **QUICK), ViewScreen(views=2)], ids=repr
)
def test_pandas_output_keeps_the_types_of_another_library(transformer, Frame):
    X = {"x": LEVEL[:7], "grade": GRADE[:7]}
    asked = clone(transformer).set_output(transform="pandas").fit_transform(Frame(X))
    pd.testing.assert_frame_equal(asked, pd.DataFrame(X))
    with config_context(transform_output="pandas"):
        configured = clone(transformer).fit_transform(Frame(X))
    pd.testing.assert_frame_equal(configured, asked)


def test_pandas_columns_of_string_view_are_joined_dropped_and_filled():
    grade = pd.Series(pd.arrays.ArrowExtensionArray(COLUMNS["string_view"]))
    X, _ = stack_views([pd.Series(LEVEL, name="x"), grade.rename("grade")[1:]])
    holed = drop_views(X, 0.3, views=2, random_state=0)
    filled = HeteroImputer(views=2, **QUICK).fit_transform(holed)
    assert np.mean(filled["grade"] == GRADE) > 0.97


def test_an_ordered_dictionary_keeps_its_order():
    X = pa.table({"x": LEVEL, "grade": pa.array(COLUMNS["ordered"])})
    holed = drop_views(X, views=2, random_state=0)
    for table in holed, HeteroImputer(views=2, **QUICK).fit_transform(holed):
        assert table["grade"].to_pandas().dtype == COLUMNS["ordered"].dtype


def test_an_array_of_objects_is_filled_after_storing():
    X = np.array([LEVEL, GRADE], dtype=object).T
    data = skops.io.dumps(HeteroImputer(views=2, **QUICK).fit(X))
    imputer = skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))
    assert imputer.transform([[1.5, None]]).tolist() == [[1.5, "mid"]]


def test_a_table_of_categories_alone_is_filled():
    X = pd.DataFrame({"grade": GRADE, "twin": pd.Series(GRADE).str.upper()})
    filled = HeteroImputer(views=2, **QUICK).fit(X).transform(X.assign(twin=None))
    assert filled["twin"].tolist() == X["twin"].tolist()


def test_a_hundred_small_classes_are_classes():
    X, y = np.random.default_rng(0).normal(size=(1600, 4)), np.arange(1600) % 100
    assert len(HeteroImputer(views=2, **QUICK).fit(X, y).memory_.classes_) == 100


def test_labels_in_another_order_are_reported():
    X = pd.DataFrame({"a": LEVEL, "b": LEVEL**2})
    with pytest.warns(UserWarning, match=r"y\.loc\[X\.index\]"):
        HeteroImputer(views=2, **QUICK).fit(X, pd.Series(GRADE)[::-1])


@pytest.mark.parametrize(("n_spins", "expected"), [(512, 256), (8, 8), ([99] * 16, 99)])
def test_many_views_share_their_spins(n_spins, expected):
    X = np.random.default_rng(0).normal(size=(6, 16))
    imputer = HeteroImputer(views=16, n_spins=n_spins).fit(X)
    assert imputer.encoder_.n_spins_ == [expected] * 16
