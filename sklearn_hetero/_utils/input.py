"""Reading the tables that users pass, without copying more than a block of them."""

import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .blocks import working_bytes
from .containers import KEPT_DTYPES, LazyTable, may_need_copy, plain_table
from .views import STACK_VIEWS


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

    For a fitted estimator, a large table that needs converting comes back as a
    `LazyTable`. Read it in slices of rows, and no whole copy is made.
    """
    _refuse_recordings(X)
    _refuse_separate_views(X, allow_signals)
    if estimator is not None:
        _check_column_labels(estimator, X, reset)
    if estimator is None or reset or not _is_read_lazily(X):
        return _check_whole(estimator, X, reset, min_rows, allow_signals)

    head = getattr(X, "iloc", X)[:min_rows]
    dtype = _check_whole(estimator, head, False, min_rows, allow_signals).dtype
    if hasattr(X, "null_count") and dtype != np.float32:
        dtype = np.dtype(np.float64)  # In Polars, any later row may hold a null.
    return cast(np.ndarray, X if isinstance(X, LazyTable) else LazyTable(X, dtype))


def read_table(name: str, table: Any) -> np.ndarray:
    """Return a function's argument as `check_table` does, and name it in any error."""
    try:
        return check_table(None, table)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of numbers. {error}") from error


def _is_read_lazily(X: Any) -> bool:
    if isinstance(X, LazyTable):
        return True
    return may_need_copy(X) and 8 * math.prod(X.shape) > working_bytes() / 8


def _check_whole(
    estimator: BaseEstimator | None,
    X: Any,
    reset: bool,
    min_rows: int,
    allow_signals: bool,
) -> np.ndarray:
    X = plain_table(X)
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


def _refuse_recordings(X: Any) -> None:
    """Refuse MNE's objects, whose rate and unit an array would lose silently."""
    first = X[0] if isinstance(X, list | tuple) and X else X
    if hasattr(type(first), "get_data") and hasattr(first, "info"):
        raise ValueError(
            f"X is an MNE {type(first).__name__}, not an array. Pass epochs.get_data() "
            "to SpectralFeatures(sfreq=epochs.info['sfreq']); it is in volts. Cut a "
            "Raw first, with epochs = mne.make_fixed_length_epochs(raw, duration=30)."
        )


def _refuse_separate_views(X: Any, allow_signals: bool) -> None:
    """Refuse a dict of tables, and a list of them unless they can be signals."""
    if isinstance(X, Mapping) and not issparse(X):
        raise ValueError(f"X is a {type(X).__name__}, not a table. {STACK_VIEWS}")
    if not isinstance(X, list | tuple) or not any(map(_is_table, X)):
        return
    if not allow_signals:
        raise ValueError(f"X is a {type(X).__name__} of tables. {STACK_VIEWS}")
    if len(shapes := sorted({np.shape(table) for table in X})) > 1:
        raise ValueError(
            f"X holds tables of shapes {shapes[0]} and {shapes[1]}. As signals, all "
            f"need one shape, (n_channels, n_times). {STACK_VIEWS}"
        )


def _is_table(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and isinstance(item[0], list | tuple | np.ndarray)
    return len(getattr(item, "shape", ())) > 1


def _check_column_labels(estimator: Any, X: Any, reset: bool) -> None:
    """Record or check labels that are not strings, which scikit-learn passes over."""
    labels = []
    if hasattr(X, "iloc") and X.ndim == 2 and X.columns.inferred_type != "string":
        labels = [_label_text(label) for label in X.columns.tolist()]
    if reset:
        vars(estimator).pop("_column_labels", None)
        if labels:
            estimator._column_labels = labels
        return
    fitted = getattr(estimator, "_column_labels", [])
    if len(labels) != len(fitted) or labels == fitted:
        return
    # The labels that pandas gives by default name nothing, until they are reordered.
    unnamed = list(map(str, range(len(labels)))) in (labels, fitted)
    if not unnamed or sorted(labels) == sorted(fitted):
        i = next(i for i, label in enumerate(labels) if label != fitted[i])
        raise ValueError(
            "The feature names should match those that were passed during fit, in the "
            f"same order. Column {i} of X is {labels[i]}, but was {fitted[i]} in fit. "
            "Select the columns as in fit, with X[X_train.columns]."
        )


def _label_text(label: Any) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(_label_text, label))})"
    is_whole = isinstance(label, float) and label.is_integer()
    return str(int(label) if is_whole else label)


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
