"""Reading the tables that users pass, without copying more than a block of them."""

from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

# Tables of these types stay as they are, and are converted one block at a time.
KEPT_DTYPES = [np.float64, np.float32, np.float16, np.bool_]
KEPT_DTYPES += [np.int8, np.int16, np.int32, np.int64, np.uint8, np.uint16, np.uint32]


def check_table(
    estimator: BaseEstimator | None,
    X: Any,
    *,
    reset: bool = False,
    min_rows: int = 1,
    allow_signals: bool = False,
) -> np.ndarray:
    """Return X as a 2-D numeric array, and check or record its columns.

    Infinities are left to `read_floats` and `read_spins`, which see every value anyway.
    With `allow_signals`, X may be (n_rows, n_channels, n_times) instead.
    """
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    elif hasattr(X, "iloc") and X.ndim == 2 and not all(map(_is_plain, X.dtypes)):
        columns = [_read_column(name, column) for name, column in X.items()]
        X = type(X)(np.transpose(columns), index=X.index, columns=X.columns)
    options = {
        "dtype": KEPT_DTYPES,
        "ensure_all_finite": False,
        "ensure_min_samples": min_rows,
    }
    if allow_signals:
        shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
        options["allow_nd"] = len(shape) == 3
        if len(shape) == 3 and 0 in shape[1:]:
            raise ValueError(f"X has shape {shape}, and so holds no signal.")
    if estimator is None:
        return check_array(X, **options)
    return validate_data(estimator, X, reset=reset, **options)


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biufc"


def _read_column(name: Any, column: Any) -> np.ndarray:
    """Return a pandas column as floats, with NaN for any kind of missing value."""
    if column.dtype.kind not in "Mmc":
        with suppress(TypeError, ValueError):
            holder = object if column.dtype.kind == "O" else float
            return column.to_numpy(holder, na_value=np.nan).astype(float)
    raise ValueError(
        f"The column {name!r} of X has type {column.dtype}, and does not hold numbers. "
        "Drop it, or choose columns with a ColumnTransformer."
    )


def check_labels(estimator: BaseEstimator, X: np.ndarray, y: Any) -> np.ndarray:
    """Return y as one class label per row of X."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y "
            "is None."
        )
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


def check_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    """Return one finite, non-negative weight per row."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = np.asarray(sample_weight, dtype=float)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. "
            "Give one weight per row."
        )
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError("sample_weight must be finite and not negative.")
    return weights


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
