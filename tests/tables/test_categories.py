import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator

from sklearn_hetero._tables import check_table, n_categories, read_training_table

NAN = np.nan
SEX, AGE = ["m", "f", None, "m"], [1.0, 2.0, 3.0, NAN]
CODED = [[1, 1], [0, 2], [NAN, 3], [1, NAN]]
DICTIONARY = pa.dictionary(pa.int32(), pa.string())
FORMS = {
    "text": lambda s: pd.DataFrame({"sex": s, "age": AGE}),
    "object": lambda s: pd.DataFrame({"sex": s, "age": AGE}, dtype=object),
    "string": lambda s: pd.DataFrame({"sex": pd.array(s, "string"), "age": AGE}),
    "category": lambda s: pd.DataFrame(
        {"sex": pd.Categorical(s, ["x", "m", "f"]), "age": AGE}
    ),
    "polars": lambda s: pl.DataFrame({"sex": s, "age": AGE}),
    "Categorical": lambda s: pl.DataFrame(
        {"sex": pl.Series(s, dtype=pl.Categorical), "age": AGE}
    ),
    "Enum": lambda s: pl.DataFrame(
        {"sex": pl.Series(s, dtype=pl.Enum(["x", "m", "f"])), "age": AGE}
    ),
    "arrow": lambda s: pa.table({"sex": s, "age": AGE}),
    "dictionary": lambda s: pd.DataFrame(
        {"sex": pd.array(s, pd.ArrowDtype(DICTIONARY)), "age": AGE}
    ),
    "array": lambda s: np.array([s, AGE], dtype=object).T,
    "rows": lambda s: [list(row) for row in zip(s, AGE, strict=True)],
}
FRAMES = pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame, pa.table])


def fitted(X, views=None):
    estimator = BaseEstimator()
    return estimator, read_training_table(estimator, X, views)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("first", FORMS)
def test_categories_get_the_same_codes_in_every_kind_of_table(first):
    estimator, table = fitted(FORMS[first](SEX))
    assert_array_equal(table.values, CODED)
    assert table.n_categories.tolist() == n_categories(estimator).tolist() == [2, 0]
    for form in FORMS.values():
        assert_array_equal(check_table(estimator, form(SEX)), CODED)
        unseen = check_table(estimator, form(["x", "m", "m", "x"]))
        assert_array_equal(unseen[:, 0], [NAN, 1, 1, NAN])
        assert np.isnan(check_table(estimator, form([None] * 4))[:, 0]).all()


@pytest.mark.parametrize("sites", [pd.Categorical([30, 4, 30]), ["30", "04", "30"]])
def test_categories_may_look_like_numbers(sites):
    estimator, table = fitted(pd.DataFrame({"site": sites}))
    assert_array_equal(table.values[:, 0], [1, 0, 1])
    later = check_table(estimator, pd.DataFrame({"site": [4.0, NAN, 30.0, 1.0]}))
    assert_array_equal(later[:, 0], [0, NAN, 1, NAN])


def test_objects_that_are_numbers_stay_numbers():
    X = pd.DataFrame({"a": [1, 2.5, None, pd.NA], "b": [True, None, False, True]})
    for form in X, X.to_numpy():
        table = fitted(form)[1]
        assert_array_equal(table.values.T, [[1, 2.5, NAN, NAN], [1, NAN, 0, 1]])
        assert not table.n_categories.any()


def test_an_array_of_numbers_is_not_copied():
    X = np.ones((4, 3), dtype=np.float32)
    assert fitted(X, [[0], [2]])[1].values is X


@FRAMES
def test_columns_outside_the_views_may_hold_anything(Frame):
    others = {"id": [f"p{i}" for i in range(99)], "day": [dt.date(2020, 1, 1)] * 99}
    X = Frame({"x": np.arange(99.0), **others, "list": [[1, 2]] * 99})
    estimator, table = fitted(X, [["x"]])
    assert_array_equal(table.values[:, 0], np.arange(99))
    assert_array_equal(check_table(estimator, X), table.values)
    with pytest.raises(ValueError, match=r"'list'.*does not hold numbers"):
        fitted(X, [["x", "list"]])


@FRAMES
@pytest.mark.parametrize(
    "value",
    [dt.date(2020, 1, 1), dt.datetime(2020, 1, 1), dt.timedelta(1), dt.time(3)],
    ids=str,
)
def test_dates_are_refused_by_name(Frame, value):
    X = Frame({"x": [1.0, 2.0], "when": [value, None]})
    estimator = fitted(Frame({"x": [1.0, 2.0], "when": [1.0, 2.0]}))[0]
    for read in fitted, lambda X: check_table(estimator, X):
        with pytest.raises(ValueError, match=r"'when'.*dates.*Turn it into a number"):
            read(X)


@FRAMES
def test_free_text_and_too_many_categories_are_refused_by_name(Frame):
    assert fitted(Frame({"site": [f"s{i}" for i in range(30)]}))[1].n_categories == 30
    with pytest.raises(ValueError, match=r"'note'.*free text.*Drop it"):
        fitted(Frame({"note": [f"n{i}" for i in range(50)]}))
    with pytest.raises(ValueError, match=r"'zip'.*limit of 500"):
        fitted(Frame({"zip": [f"z{i}" for i in range(501)] * 3}))


@FRAMES
def test_measurements_written_as_text_are_numbers(Frame):
    X = Frame({"dose": [str(i / 4) for i in range(50)]})
    with pytest.warns(UserWarning, match=r"'dose'.*read as numbers"):
        estimator, table = fitted(X)
    assert_array_equal(table.values[:, 0], np.arange(50) / 4)
    assert_array_equal(check_table(estimator, X), table.values)


@FRAMES
def test_stray_text_among_numbers_is_named(Frame):
    cells = [str(60 + i % 75) if i % 100 else "?" for i in range(400)]
    with pytest.warns(UserWarning, match=r"'pulse'.* '\?' in 4 of 400 rows"):
        fitted(Frame({"pulse": cells}))
    with pytest.raises(ValueError, match=r"'dose'.* 'n/a' in 1 of 100 rows"):
        fitted(Frame({"dose": ["n/a", *map(str, np.arange(99) / 7)]}))
    estimator = fitted(Frame({"pulse": [60, 70]}))[0]
    with pytest.raises(ValueError, match=r"'pulse'.* '\?' in row 1"):
        check_table(estimator, Frame({"pulse": ["61", "?"]}))
    with pytest.warns(UserWarning, match=r"'grade'.* '\?' in 9 of 36 rows"):
        fitted(Frame({"grade": ["1", "2", "3", "?"] * 9}))
    assert fitted(Frame({"children": ["0", "1", "2", "3+"] * 9}))[1].n_categories == 4


@pytest.mark.parametrize("form", ["{},5", "1,2{}", "{}%", "${}"])
def test_numbers_with_commas_or_units_are_named(form):
    with pytest.warns(UserWarning, match="'dose' of X looks like numbers"):
        fitted(pd.DataFrame({"dose": [form.format(i) for i in range(10, 30)] * 9}))


def test_a_lazy_frame_is_told_to_collect():
    with pytest.raises(ValueError, match=r"X\.collect\(\)"):
        fitted(FORMS["polars"](SEX).lazy())


@FRAMES
@pytest.mark.parametrize(
    "later",
    [["Yes", "No"] * 2000, ["Y", "N"] * 5, [1], [True], ["yes "], ["no"] * 9 + ["YES"]],
)
def test_categories_that_are_spelt_anew_are_named(Frame, later):
    estimator = fitted(Frame({"smokes": ["yes", "no"]}))[0]
    with (
        config_context(working_memory=0.1),
        pytest.warns(UserWarning, match=r"'smokes'.*never saw.*'no', 'yes'") as caught,
    ):
        np.asarray(check_table(estimator, Frame({"smokes": later})))
    assert len(caught) == 1
    check_table(estimator, Frame({"smokes": ["yes", "no", "seldom"] * 9}))


def test_numbers_after_many_missing_objects_are_no_categories():
    X = pd.DataFrame({"a": [None] * 500 + [1.5, 2.5]}, dtype=object)
    assert fitted(X)[1].values[-1] == 2.5


def test_a_part_fitted_to_some_rows_reads_the_frame():
    X = FORMS["text"](SEX)
    table = fitted(X, 2)[1].hide(np.eye(4, 2, dtype=bool)).take(np.array([0, 3]))
    part, same = fitted(table, [["sex"], ["age"]])
    assert same.hidden.tolist() == [[True, False], [False, False]]
    assert check_table(part, table) is table.values
    assert_array_equal(check_table(part, X), CODED)
    with pytest.raises(ValueError, match=r"(?s)- sex.*columns=model"):
        check_table(part, X[["age"]])


def with_string_view(columns):
    return pa.table(columns | {"sex": pa.array(columns["sex"], pa.string_view())})


@pytest.mark.parametrize(
    "Frame", [pd.DataFrame, pl.DataFrame, pa.table, with_string_view]
)
def test_a_large_frame_is_coded_one_block_at_a_time(Frame):
    X = Frame({"sex": SEX * 5000, "age": AGE * 5000})
    estimator = fitted(X)[0]
    with config_context(working_memory=1):
        lazy = check_table(estimator, X)
    assert not isinstance(lazy, np.ndarray)
    assert_array_equal(pickle.loads(pickle.dumps(lazy))[400:404], CODED)


@pytest.mark.filterwarnings("ignore:X has feature names")
def test_a_model_stored_without_categories_reads_numbers_as_it_did():
    estimator = fitted(pl.DataFrame({"a": [1.0], "b": [1.0]}))[0]
    del estimator._coding
    X = pl.DataFrame({"a": [2.5], "b": [dt.date(1970, 1, 4)]})
    assert_array_equal(check_table(estimator, X), [[2.5, 3]])
    X = pd.DataFrame({"a": ["2.5"], "b": pd.Categorical([3])})
    assert_array_equal(check_table(estimator, X), [[2.5, 3]])
    assert n_categories(estimator).tolist() == [0, 0]
