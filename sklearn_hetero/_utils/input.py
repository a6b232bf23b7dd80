"""Reading the tables that users pass, without copying more than a block of them."""

import math
from functools import partial
from typing import Any, cast

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .blocks import working_bytes
from .categories import Coding, read_codes, recorded_coding
from .columns import holds_only_numbers, refuse_dates
from .containers import LazyTable, as_table, may_need_copy, read_numbers
from .headers import check_header
from .tables import Table
from .targets import refuse_masked


def check_table(
    estimator: Any,
    X: Any,
    *,
    reset: bool = False,
    min_rows: int = 1,
    allow_signals: bool = False,
) -> np.ndarray:
    """Return X as a 2-D numeric array, and check or record its columns.

    An estimator that was fitted through `read_training_table` gets the codes of its
    categories. Codes must not be read a second time, so pass them on in a `Table`,
    whose `values` come back as they are. With `reset`, X must hold only numbers.

    Infinities are left to `read_floats` and `read_spins`, which see every value anyway.
    With `allow_signals`, X may be (n_rows, n_channels, n_times) instead.

    For a fitted estimator, a large table that needs converting comes back as a
    `LazyTable`. Read it in slices of rows, and no whole copy is made.
    """
    if isinstance(X, Table):
        return X.values
    X = as_table(X, allow_signals=allow_signals)
    is_fitted = estimator is not None and not reset
    coding = recorded_coding(estimator) if is_fitted else Coding([], [], [])
    if coding.applies_to(X):
        return _check_coded(estimator, X, coding, min_rows)
    # Models that were stored without a coding read the dates of Polars as numbers.
    if not holds_only_numbers(X) and (not is_fitted or hasattr(estimator, "_coding")):
        refuse_dates(X, list(range(X.shape[1])))
    if estimator is not None and reset:
        estimator._coding = list(coding)

    read = partial(
        read_numbers,
        estimator=estimator,
        reset=reset,
        min_rows=min_rows,
        allow_signals=allow_signals,
    )
    is_lazy = isinstance(X, LazyTable)
    if not is_fitted or not (is_lazy or (may_need_copy(X) and _is_large(X))):
        return read(X)
    dtype = read(getattr(X, "iloc", X)[:min_rows]).dtype
    if hasattr(X, "null_count") and dtype != np.float32:
        dtype = np.dtype(np.float64)  # In Polars, any later row may hold a null.
    return cast(np.ndarray, X if is_lazy else LazyTable(X, dtype))


def check_fitted_table(estimator: Any, X: Any) -> np.ndarray:
    """Return X as `check_table` does, for an estimator that must be fitted."""
    check_is_fitted(estimator)
    return check_table(estimator, X)


def _check_coded(estimator: Any, X: Any, coding: Coding, min_rows: int) -> np.ndarray:
    check_header(estimator, X, reset=False, skip_check_array=True)
    if not _is_large(X):
        return read_codes(X, coding, min_rows=min_rows)
    dtype = read_codes(getattr(X, "iloc", X)[:1], coding).dtype
    return cast(np.ndarray, LazyTable(X, dtype, partial(read_codes, coding=coding)))


def _is_large(X: Any) -> bool:
    return 8 * math.prod(X.shape) > working_bytes() / 8


def read_table(name: str, table: Any) -> np.ndarray:
    """Return a function's argument as `check_table` does, and name it in any error."""
    try:
        return check_table(None, table)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of numbers. {error}") from error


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


def read_floats(block: np.ndarray) -> np.ndarray:
    """Return a float64 copy of a block."""
    refuse_infinity(block)
    return block.astype(np.float64, order="C")


def read_spins(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return float32 spins, +1 above 0, 0 for NaN and else -1; and which are known."""
    refuse_infinity(block)
    up, down = block > 0, block <= 0
    spins = (up.view(np.int8) - down.view(np.int8)).astype(np.float32, order="C")
    return spins, up | down


def refuse_infinity(block: np.ndarray) -> None:
    """Raise a ValueError if the block holds an infinite value."""
    if block.dtype.kind == "f" and np.isinf(block).any():
        raise ValueError(
            "Input X contains infinity. Replace it by a finite value, or by NaN if "
            "the value is missing."
        )


def input_feature_names(estimator: BaseEstimator, input_features: Any) -> np.ndarray:
    """Return the names of the input columns, checked against those seen in fit."""
    check_is_fitted(estimator)
    return OneToOneFeatureMixin.get_feature_names_out(estimator, input_features)
