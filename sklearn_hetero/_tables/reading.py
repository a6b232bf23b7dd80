"""Reading the X of an estimator, without copying more than a block of it."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_pandas_dataframe, is_polars_dataframe
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._utils.blocks import working_bytes
from .._utils.views import Views, resolve_views
from .categories import Coding, find_coding, read_codes, recorded_coding, warn_of_unseen
from .columns import KEPT_DTYPES, Columns, as_table, label_text, read_numbers

_NAMES_DIFFER = "The feature names should match those that were passed during fit"


@dataclass(frozen=True, eq=False)
class Table:
    """The values of a table, with what an estimator must know of its columns.

    `values` may be the user's own array, so never write to it. A categorical column
    holds codes from 0, and NaN where it is missing. A column outside every view holds
    nothing of use, and infinities are left to whoever reads a view.
    """

    values: np.ndarray
    views: list[np.ndarray]
    coding: Coding
    names: np.ndarray | None = None  # of the columns, if they are all strings
    labels: list[str] | None = None  # of the columns, if they are not
    # (n_rows, n_views): the views to treat as missing although they have values
    hidden: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_categories(self) -> np.ndarray:
        """The number of categories of each column, 0 for a numeric one."""
        return self.coding.counts(self.values.shape[1])

    def take(self, rows: np.ndarray | slice) -> Self:
        """Return some of the rows. They keep the categories of the whole table."""
        hidden = None if self.hidden is None else self.hidden[rows]
        return replace(self, values=self.values[rows], hidden=hidden)

    def hide(self, mask: np.ndarray) -> Self:
        """Return the table with these views hidden too, as (n_rows, n_views)."""
        return replace(self, hidden=mask if self.hidden is None else mask | self.hidden)


def read_training_table(
    estimator: Any, X: Any, views: Views, *, min_rows: int = 1
) -> Table:
    """Read the X of `fit`, and record its columns and categories on the estimator.

    X may itself be a `Table`, which is not read again. So a part that is fitted to
    ``table.take(rows)`` later accepts the user's DataFrame, through `check_table`.
    """
    if isinstance(X, Table):
        table = replace(X, views=resolve_views(views, X.values.shape[1], X.names))
    else:
        table = _read(estimator, as_table(X), views, min_rows)
    estimator.n_features_in_ = table.values.shape[1]
    estimator._coding = list(table.coding)
    header = {"feature_names_in_": table.names, "_column_labels": table.labels}
    for attribute, value in header.items():
        vars(estimator).pop(attribute, None)
        if value is not None:
            setattr(estimator, attribute, value)
    return table


def _read(estimator: Any, X: Any, views: Views, min_rows: int) -> Table:
    if not isinstance(X, Columns):
        X = Columns(read_numbers(X, min_rows=min_rows))
    _check_header(estimator, X, reset=True)
    values = read_numbers(X, min_rows=min_rows) if X.holds_only_numbers else None
    columns = resolve_views(views, X.shape[1], X.labels)
    coding = find_coding(X, columns)
    if values is None:
        values = read_codes(X, coding, min_rows=min_rows)
    names = getattr(estimator, "feature_names_in_", None)
    labels = getattr(estimator, "_column_labels", None)
    return Table(values, columns, coding, names, labels)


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
    read = partial(read_numbers, min_rows=min_rows, allow_signals=allow_signals)
    if estimator is None:
        return read(X)
    if isinstance(X, Columns):
        _check_header(estimator, X, reset=reset)
    if reset:
        values, estimator._coding = read(X), list(Coding([], [], []))
    elif (coding := recorded_coding(estimator)).applies_to(X):
        warn_of_unseen(X, coding)
        convert = partial(read_codes, coding=coding, min_rows=min_rows)
        values = _lazy_table(X, convert) if _is_large(X) else convert(X)
    elif isinstance(X, LazyTable):
        values = X
    else:
        X = X if hasattr(estimator, "_coding") else _dates_as_numbers(X)
        values = _lazy_table(X, read) if _needs_copy(X) and _is_large(X) else read(X)
    if not isinstance(X, Columns):
        _check_header(estimator, values, reset=reset)
    return values


def check_fitted_table(estimator: Any, X: Any) -> np.ndarray:
    """Return X as `check_table` does, for an estimator that must be fitted."""
    check_is_fitted(estimator)
    return check_table(estimator, X)


def read_table(name: str, table: Any) -> np.ndarray:
    """Return a function's argument as `check_table` does, and name it in any error."""
    try:
        return check_table(None, table)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a table of numbers. {error}") from error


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


def _check_header(estimator: Any, X: Any, *, reset: bool) -> None:
    """Record or check the number of columns and their labels."""
    X = X.native if isinstance(X, Columns) else X
    _check_labels(estimator, X, reset)
    try:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    except ValueError as error:
        if not str(error).startswith(_NAMES_DIFFER):
            raise
        raise ValueError(
            f"{error}To get the columns seen in fit, with NaN in those that you lack, "
            "call sklearn_hetero.preprocessing.stack_views(tables, "
            "columns=model.feature_names_in_)."
        ) from None


def _check_labels(estimator: Any, X: Any, reset: bool) -> None:
    """Record or check labels that are not strings, which scikit-learn passes over."""
    labels = []
    if is_pandas_dataframe(X) and X.columns.inferred_type != "string":
        labels = [label_text(label) for label in X.columns.tolist()]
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
            f"{_NAMES_DIFFER}, in the same order. Column {i} of X is {labels[i]}, but "
            f"was {fitted[i]} in fit. Select the columns as in fit, with "
            "X[X_train.columns]."
        )


def _dates_as_numbers(X: Any) -> Any:
    """Read the dates of Polars as models did that were stored without a coding."""
    if not (isinstance(X, Columns) and is_polars_dataframe(X.native)):
        return X
    dates = [name for i, name in enumerate(X.labels or []) if X.kind(i) == "date"]
    frame = nw.from_native(X.native, eager_only=True)
    as_numbers = [nw.col(name).cast(nw.Int64) for name in dates]
    return Columns(frame.with_columns(as_numbers).to_native())


def _needs_copy(X: Any) -> bool:
    """Tell whether NumPy may be unable to take a view of X."""
    array = X.native if isinstance(X, Columns) else X
    if isinstance(array, np.ndarray):
        return isinstance(array, np.ma.MaskedArray) or array.dtype not in KEPT_DTYPES
    return isinstance(X, Columns)


def _is_large(X: Any) -> bool:
    return 8 * math.prod(X.shape) > working_bytes() / 8


def _lazy_table(X: Any, convert: Callable[..., np.ndarray]) -> np.ndarray:
    convert = partial(convert, min_rows=0)
    dtype = convert(X[:1]).dtype
    if isinstance(X, Columns) and X.is_frame and not X.is_pandas:
        # In Polars and Arrow, any later row may hold a null.
        dtype = dtype if dtype == np.float32 else np.dtype(np.float64)
    return cast(np.ndarray, LazyTable(X, dtype, convert))


class LazyTable:
    """Stands in for a large table as an array, and converts the rows that are read.

    ``table[rows]`` and ``table[rows, columns]`` convert one slice of rows. Any other
    index, or `np.asarray`, converts the whole. `convert` turns rows into numbers.
    """

    def __init__(
        self, source: Any, dtype: np.dtype, convert: Callable[[Any], Any]
    ) -> None:
        self.source, self.dtype, self.convert = source, dtype, convert
        self.shape, self.ndim = source.shape, len(source.shape)
        self.size = math.prod(self.shape)
        self._lock = threading.Lock()  # pandas does not promise that threads may share
        self._last = threading.local()  # Callers read one block once for each view.

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, *others = key if isinstance(key, tuple) else (key,)
        if not isinstance(rows, slice):
            rows, others = slice(None), [rows, *others]
        else:
            others = [slice(None), *others]
        if getattr(self._last, "rows", None) != rows:
            with self._lock:
                block = self.convert(self.source[rows])
            self._last.block = block.astype(self.dtype, copy=False)
            self._last.rows = rows
        return self._last.block[tuple(others)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[:], dtype) if copy else np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return LazyTable, (self.source, self.dtype, self.convert)
