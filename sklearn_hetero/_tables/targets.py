"""What a target holds, and whether it lines up with the rows."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from .._utils.warn import warn_user


def check_labels(estimator: BaseEstimator, X: np.ndarray, y: Any) -> np.ndarray:
    """Return y as one class label per row of X."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y "
            "is None."
        )
    refuse_masked(y)
    y = column_or_1d(y, warn=True)
    check_consistent_length(X, y)
    if y.dtype == object and len({type(label) is str for label in y}) > 1:
        raise ValueError(
            "y mixes strings with other values, such as None or NaN. Drop the rows "
            "that have no label, and give all labels one type."
        )
    y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
    check_classification_targets(y)
    return y


def holds_classes(y: Any) -> bool:
    """Tell whether y is one column of text or whole numbers, with two rows to a value.

    Whole numbers that repeat less than that, on average, are counts or measurements.
    """
    y = np.asarray(y)
    if not y.ndim or y.size != len(y):
        return False
    values = set(y.ravel().tolist())
    is_whole = all(value % 1 == 0 for value in values if isinstance(value, Real))
    return is_whole and len(values) <= len(y) / 2


def class_numbers(y: Any, n_rows: int) -> np.ndarray:
    """Number the classes of y from 0. For any other target, or None, all rows get 0."""
    y = np.asarray(y)
    if y.ndim and len(y) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has {len(y)}.")
    if not holds_classes(y):
        return np.zeros(n_rows, dtype=int)
    sortable = y.astype(str) if y.dtype == object else y
    return np.unique(sortable.ravel(), return_inverse=True)[1]


def refuse_masked(y: Any) -> None:
    """Refuse a masked target, whose mask a conversion would drop silently."""
    if np.ma.is_masked(y):
        raise ValueError("y has masked values. Drop the rows that have no target.")


def warn_if_reordered(X: Any, y: Any, name: str = "y") -> None:
    """Warn if the pandas index of y holds the labels of X's, in another order."""
    if not (hasattr(X, "iloc") and hasattr(y, "iloc")) or len(X) != len(y):
        return
    if X.index.equals(y.index) or set(X.index) != set(y.index):
        return
    warn_user(
        f"The index of {name} holds the labels of X's index in another order, but rows "
        f"are matched by position. Pass {name}.loc[X.index] to match them by label, or "
        f"{name}.to_numpy() if they are already in the right order."
    )
