import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sklearn_hetero.preprocessing import drop_views


def test_whole_views_go_at_the_stated_rate():
    X = np.ones((5000, 8), dtype=int)
    missing = np.isnan(drop_views(X, 0.2, views=4, random_state=0))
    assert_array_equal(missing[:, ::2], missing[:, 1::2])
    assert missing.mean(axis=0) == pytest.approx(0.2, abs=0.02)
    assert (X == 1).all()


def test_a_row_keeps_one_of_the_views_that_it_had():
    X = np.ones((200, 3))
    X[:, 0] = np.nan
    kept = ~np.isnan(drop_views(X, 1.0, views=3, random_state=0))
    assert (kept.sum(axis=1) == 1).all()
    assert kept.any(axis=0).tolist() == [False, True, True]


def test_a_polars_frame_stays_one():
    frame = pl.DataFrame({"eeg": [1, 2], "eog": [3, 4]})
    assert drop_views(frame, 0, views=["eeg", "eog"]).equals(frame.cast(pl.Float64))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"probability": 30, "views": 2}, "probability"),
        ({}, "only one view"),
        ({"views": [slice(None)] * 2, "probability": 1}, "shares all"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        drop_views(np.eye(2), **arguments)


@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
def test_columns_outside_the_views_stay_as_they_are(Frame):
    others = {"name": ["a", "b"], "id": [2**60 + 1, 2**60 + 3]}
    frame = Frame({"eeg": [1, 2], **others, "eog": [3, 4]})
    dropped = drop_views(frame, 1.0, views=["eeg", "eog"], random_state=0)
    assert list(dropped.columns) == list(frame.columns)
    assert {name: list(dropped[name]) for name in others} == others
    assert np.isnan(dropped[["eeg", "eog"]].to_numpy()).sum(axis=1).tolist() == [1, 1]


def test_raw_signals_lose_whole_channels():
    missing = np.isnan(drop_views(np.ones((20, 3, 7)), 1.0, views=3, random_state=0))
    assert_array_equal(missing.all(axis=2), missing.any(axis=2))
    assert (missing.all(axis=2).sum(axis=1) == 2).all()


@pytest.mark.parametrize(
    "X",
    [
        pd.DataFrame({"x": 1.0, "sex": ["f", None] * 20}).assign(
            site=pd.Categorical([3, None] * 20)
        ),
        pl.DataFrame({"x": 1.0, "sex": ["f", None] * 20}).with_columns(
            site=pl.Series(["3", None] * 20, dtype=pl.Categorical)
        ),
        np.array([[1.0, "f", "3"], [1.0, None, None]] * 20, dtype=object),
    ],
    ids=["pandas", "polars", "array"],
)
def test_text_and_categories_are_dropped_and_keep_their_types(X):
    dropped = drop_views(X, 1.0, views=[1, 2], random_state=0)
    assert list(getattr(dropped, "dtypes", [])) == list(getattr(X, "dtypes", []))
    before, after = np.asarray(X), np.asarray(dropped)
    kept = pd.notna(after)
    assert set(map(tuple, kept[::2].tolist())) == {(1, 0, 0), (0, 1, 1)}
    assert kept[1::2, 0].all()
    assert_array_equal(after[kept], before[kept])
