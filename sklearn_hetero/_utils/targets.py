"""What a target holds, and whether it lines up with the rows."""

from numbers import Real
from typing import Any

import numpy as np

from .warn import warn_user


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
