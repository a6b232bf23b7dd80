import numpy as np
import pandas as pd
import pytest

from sklearn_hetero._utils.views import resolve_views

NAMES = list("abcdef")


@pytest.mark.parametrize(
    "views",
    [
        2,
        np.int64(2),
        [3, 3],
        np.array([3, 3]),
        (slice(3), slice(-3, None)),
        [range(3), np.array([-3, -2, -1])],
        np.arange(6).reshape(2, 3),
        [np.arange(6) < 3, np.arange(6) >= 3],
        [["a", "b", "c"], pd.Index(["d", "e", "f"])],
        [slice("a", "c"), slice("d", None)],
    ],
    ids=repr,
)
def test_every_form_gives_the_same_columns(views):
    columns = resolve_views(views, 6, NAMES, partition=True)
    assert [view.tolist() for view in columns] == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize(
    ("views", "message"),
    [
        (4, "4 equal blocks.* 6 feature"),
        ([3, 4], "add up to 7.* 6 feature"),
        ([slice(0, 9)], "column 9.* 6 feature"),
        ([[0, 6]], "column 6.* 6 feature"),
        ([[True, False]], "mask of 2.* 6 feature"),
        ([["z"]], "'z'"),
        ([[0.5]], "indices or names"),
        ([[]], "none of"),
        ([3, slice(3, 6)], "cannot be mixed"),
        ([6, 0], "width"),
        (0, "views"),
        (True, "views"),
        (2.0, "views must be"),
        ([], "views must be"),
        ("abc", "views must be"),
        ([slice(0, 6, 0.5)], "whole step"),
        ([np.ones((4, 3))] * 2, "stack_views"),
        ({"a": np.ones((4, 3))}, "stack_views"),
        ([pd.MultiIndex.from_tuples([("a", "b")])], "names that are strings"),
        (40_000, "40,000 views would take 11.9 GiB.* wider"),
        ([1] * 40_000, "40,000 views"),
    ],
)
def test_views_that_do_not_fit_are_refused(views, message):
    with pytest.raises(ValueError, match=message):
        resolve_views(views, 6, NAMES)


def test_names_need_a_dataframe():
    with pytest.raises(ValueError, match="no column names"):
        resolve_views([["a"]], 6)
    with pytest.raises(ValueError, match=r"no column names. These are spins.$"):
        resolve_views([["a"]], 6, partition=True, remedy="These are spins.")
