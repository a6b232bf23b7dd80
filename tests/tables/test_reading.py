import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context

from sklearn_hetero import (
    HeteroAssociativeMemory,
    HeteroImputer,
    SimHashEncoder,
    SpectralFeatures,
)
from sklearn_hetero._tables import check_table
from sklearn_hetero._tables.reading import LazyTable

CONTAINERS = {
    "Int8": lambda X: pd.DataFrame(X).astype("Int8"),
    "two dtypes": lambda X: pd.DataFrame(X).astype({0: "float32"}),
    "masked": lambda X: np.ma.array(np.nan_to_num(X).astype("i1"), mask=np.isnan(X)),
    "big-endian": lambda X: X.astype(">f4"),
    "polars": lambda X: pl.DataFrame(X).fill_nan(None).cast(pl.Int8),
    "arrow": lambda X: pa.table(pd.DataFrame(X).astype("Int8").rename(columns=str)),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_large_table_is_converted_one_block_at_a_time(container):
    X = np.random.default_rng(0).choice([-1.0, 1.0], size=(20_000, 48))
    X[100::3, :24] = np.nan
    table = CONTAINERS[container](X)
    y = np.arange(99) % 3
    memory = HeteroAssociativeMemory(views=2, n_jobs=2)
    expected = memory.fit(X[:99], y).predict(X)
    memory.fit(table[:99], y)
    tracemalloc.start()
    with config_context(working_memory=3):
        predicted = memory.predict(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(predicted, expected)
    assert peak < 3 * 2**20 < 4 * X.size


def test_a_lazy_table_reads_as_the_array():
    X = np.arange(24.0).reshape(6, 4)
    table = LazyTable(X.astype(">f8"), X.dtype, np.asarray)
    for use in [
        lambda X: X[1:4],
        lambda X: X[1:4, [0, 3]],
        lambda X: X[[5, 0], 1],
        lambda X: X[..., 2],
        lambda X: np.isnan(X),
        lambda X: pickle.loads(pickle.dumps(X))[2],
        lambda X: check_table(SimHashEncoder(), X)[:2],
        lambda X: check_table(None, X),
    ]:
        assert_array_equal(use(table), use(X), strict=True)


@pytest.mark.parametrize(
    "container",
    [
        lambda X: X.astype(">f4"),
        lambda X: np.ma.array(X.astype(">f4")),
        lambda X: pd.DataFrame(X).astype("Float32"),
        lambda X: pd.DataFrame(X.astype(">f4")),
    ],
)
def test_rounding_to_float32_adds_no_component(container):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 6)) + 100
    assert SimHashEncoder(6).fit(container(X)).n_components_ == [2]


A, B = np.ones((5, 2)), np.ones((5, 3))


@pytest.mark.parametrize(
    "tables",
    [
        [A, B],
        (A, A),
        {"a": A, "b": B},
        [None, pd.DataFrame(B)],
        [pl.DataFrame(A), pl.DataFrame(A)],
        [A.tolist(), B.tolist()],
    ],
)
def test_separate_views_are_sent_to_stack_views(tables):
    with pytest.raises(ValueError, match="stack_views"):
        SimHashEncoder().fit(tables)


def test_lists_of_rows_and_of_signals_are_tables():
    assert check_table(None, list(A)).shape == (5, 2)
    assert check_table(None, [B, B], allow_signals=True).shape == (2, 5, 3)
    with pytest.raises(ValueError, match=r"\(5, 2\) and \(5, 3\).*stack_views"):
        check_table(None, [A, B], allow_signals=True)


@pytest.mark.parametrize(
    "estimator",
    [SimHashEncoder(), HeteroAssociativeMemory(), HeteroImputer(), SpectralFeatures()],
    ids=repr,
)
@pytest.mark.parametrize(
    "columns",
    [
        pd.MultiIndex.from_product([["eeg", "eog"], range(4)]),
        pd.RangeIndex(8),
        np.arange(8) / 2,
        pd.date_range("2020", periods=8),
    ],
    ids=["two levels", "default", "floats", "dates"],
)
def test_reordered_columns_are_refused_whatever_their_labels(estimator, columns):
    X, y = np.random.default_rng(0).normal(size=(20, 8)), np.arange(20) % 2
    frame = pd.DataFrame(X, columns=columns)
    estimator = pickle.loads(pickle.dumps(estimator.fit(frame, y)))
    answer = getattr(estimator, "transform", None) or estimator.predict
    assert_array_equal(answer(frame), answer(X))
    assert_array_equal(answer(pd.DataFrame(X)), answer(X))
    with pytest.raises(ValueError, match=r"same order\. Column 0"):
        answer(frame.iloc[:, ::-1])
    estimator.fit(X, y)
    assert_array_equal(answer(frame.iloc[:, ::-1]), answer(X[:, ::-1]))
