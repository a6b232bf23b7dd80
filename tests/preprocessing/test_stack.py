import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from sklearn_hetero import SimHashEncoder
from sklearn_hetero.preprocessing import stack_views


def frame(index, columns="a"):
    return pd.DataFrame(1.0, index=index, columns=list(columns))


def test_arrays_lie_side_by_side():
    masked = np.ma.masked_equal([7, 8], 8)
    X, views = stack_views([[[1, 2], [3, 4]], np.array([True, False]), masked])
    np.testing.assert_array_equal(X, [[1, 2, 1, 7], [3, 4, 0, np.nan]], strict=True)
    assert views == [2, 1, 1]
    assert stack_views({"a": np.ones((2, 2), np.float32)})[0].dtype == np.float32


@given(st.lists(st.lists(st.integers(1, 9), unique=True), min_size=1, max_size=4))
def test_frames_are_joined_in_order_of_appearance(indexes):
    indexes = [[*index, 0] for index in indexes]
    X, _ = stack_views([pd.Series(index, index=index) for index in indexes])
    samples = list(dict.fromkeys(label for index in indexes for label in index))
    assert X.index.tolist() == samples
    expected = [[s if s in index else np.nan for index in indexes] for s in samples]
    np.testing.assert_array_equal(X, expected)


def test_index_levels_nullable_columns_and_empty_views_survive():
    index = pd.MultiIndex.from_product([["p", "q"], [1, 2]], names=["who", "visit"])
    counts = pd.DataFrame({"n": pd.array([1, None, 3, 4], "Int8")}, index=index)
    X, _ = stack_views([frame(index[:2]), counts[::-1], frame(index[:0], "b")])
    assert X.index.names == ["who", "visit"]
    np.testing.assert_array_equal(X["n"].loc[index], [1, np.nan, 3, 4])
    assert X["b"].isna().all()


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        (["a", "b"], ["c"], ["a", "b", "c"]),
        (["a", "b"], ["a"], ["x_a", "x_b", "y_a"]),
        ([0, 1], ["a"], ["x_0", "x_1", "y_a"]),
        ([("a", 1), ("a", 2)], ["b"], ["x_a_1", "x_a_2", "y_b"]),
        (["a", "a"], ["b"], ["x_a_0", "x_a_1", "y_b"]),
    ],
)
def test_column_names_are_distinct_strings(first, second, names):
    tables = {"x": frame(range(9), first), "y": frame(range(9), second)}
    X, views = stack_views(tables)
    noisy = X + np.random.default_rng(0).normal(size=X.shape)
    assert SimHashEncoder(views=views).fit(noisy).feature_names_in_.tolist() == names


def test_an_array_takes_the_index_that_all_frames_share():
    X, _ = stack_views([np.array([5, 6]), frame(["q", "p"])])
    assert X["view0_0"].to_dict() == {"q": 5, "p": 6}


def test_polars_frames_give_a_polars_frame():
    X, views = stack_views([pl.DataFrame({"a": [1, None]}), pl.Series("b", [3, 4])])
    assert (type(X), X.columns, views) == (pl.DataFrame, ["a", "b"], [1, 1])
    np.testing.assert_array_equal(X.to_numpy(), [[1, 3], [np.nan, 4]])


def test_labels_that_never_match_are_noticed():
    with pytest.warns(UserWarning, match=r"tables\[2\] shares no sample.*'1', '2'"):
        stack_views([frame([1, 2]), frame([2, 3]), frame(["1", "2"])])


LEVELS = pd.MultiIndex.from_tuples([(1, 2), (2, 1)], names=["who", "visit"])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (np.ones((3, 2)), "list or dict"),
        ({}, "empty"),
        ([np.ones((3, 2)), None], r"tables\[1\].*columns="),
        ([csr_array(np.eye(2))], "toarray"),
        ([np.ones((2, 2, 2))], r"tables\[0\] is not a table"),
        ({"rna": pd.DataFrame({"day": [pd.Timestamp(0)]})}, r"\['rna'\].*'day'"),
        ([np.ones((3, 2)), np.ones((4, 2))], "has 4 rows, but .* has 3"),
        ([frame([1, 2]), np.ones(1)], "has 1 rows"),
        ([frame([1, 2]), frame([2, 1]), np.ones(2)], r"tables\[2\] has no index"),
        ([frame(["p"]), frame(["p", "p"])], "duplicate labels, such as 'p'"),
        ([frame([1, np.nan])], "missing labels"),
        ([frame(LEVELS), frame(LEVELS.swaplevel())], "same levels"),
        ([frame(LEVELS), frame([1, 2])], "same levels"),
    ],
)
def test_tables_that_cannot_be_matched_are_refused(tables, message):
    with pytest.raises(ValueError, match=message):
        stack_views(tables)


def test_text_and_categories_stay_as_they_are_in_pandas():
    site = pd.Categorical([7, 3], categories=[7, 3, 5], ordered=True)
    clinic = pd.DataFrame({"sex": ["f", "m"], "age": [1, 2], "site": site}, list("qp"))
    X, views = stack_views([frame(list("pqr")), clinic])
    assert views == [1, 3]
    expected = clinic.reindex(list("pqr")).astype({"age": float})
    pd.testing.assert_frame_equal(X.iloc[:, 1:], expected)


def test_text_and_categories_stay_as_they_are_in_polars_and_arrays():
    site = pl.Series(["7", None], dtype=pl.Enum(["7", "3"]))
    clinic = pl.DataFrame({"sex": ["f", "m"], "age": [1.0, 2.0], "site": site})
    assert stack_views([pl.DataFrame({"a": [1, 2]}), clinic])[0][:, 1:].equals(clinic)
    beside_pandas = stack_views([frame([5, 6]), clinic])[0]
    assert beside_pandas["site"].dtype == "category"
    assert beside_pandas["sex"].to_dict() == {5: "f", 6: "m"}
    assert stack_views([[1, 2], ["f", "m"]])[0].tolist() == [[1, "f"], [2, "m"]]
    assert stack_views([clinic, ["x", None]])[0]["view1_0"].to_list() == ["x", None]


@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("protein", ["P53", "TP53"], ids=["bare", "prefixed"])
@pytest.mark.parametrize("as_list", [False, True])
def test_a_new_cohort_gets_the_columns_of_training(Frame, protein, as_list):
    def stack(rna, protein, **options):
        tables = {"rna": rna and Frame(rna), "protein": protein and Frame(protein)}
        return stack_views([*tables.values()] if as_list else tables, **options)

    X, views = stack({"TP53": [1], "MYC": [2], "RB1": [3]}, {protein: [4]})
    unknown = {"day": [pd.Timestamp(0)]}
    for tables, expected in [
        (({"RB1": [7], "TP53": [5]} | unknown, {protein: [8]}), [5, np.nan, 7, 8]),
        (({"TP53": [5], "MYC": [6], "RB1": [7]}, None), [5, 6, 7, np.nan]),
        ((None, {protein: [8]}), [np.nan, np.nan, np.nan, 8]),
    ]:
        new, widths = stack(*tables, columns=np.array(X.columns, dtype=object))
        assert (type(new), list(new.columns), widths) == (Frame, list(X.columns), views)
        np.testing.assert_array_equal(new.to_numpy(), [expected])


@pytest.mark.parametrize(
    ("tables", "columns", "message"),
    [
        ([frame([1])], ["view0_a", "view1_a"], "Put None in the place"),
        ([frame([1]), frame([1])], ["a"], "'a' 2 times"),
        ({"RNA": frame([1])}, ["rna_a"], "none of the columns"),
        ([np.ones((1, 1))], ["view0_0", "view0_1"], "1 unnamed columns, but had 2"),
        ([None], ["a"], "none of the columns"),
        ([frame([1])], ["a", "a"], "twice"),
        ([frame([1])], [0], "strings"),
        ([frame([1])], "a", "list of column names"),
    ],
)
def test_columns_that_cannot_be_told_are_refused(tables, columns, message):
    with pytest.raises(ValueError, match=message):
        stack_views(tables, columns=columns)


def test_a_table_under_a_misspelt_key_is_noticed():
    with pytest.warns(UserWarning, match="'RNA' has none of the columns"):
        stack_views({"RNA": frame([1]), "dna": frame([1])}, columns=["rna_a", "dna_a"])
