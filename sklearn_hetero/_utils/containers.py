"""Turning DataFrames, masked arrays and the like into plain arrays."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.sparse import issparse
from sklearn.utils import check_array

from .columns import column_kinds, get_columns, holds_only_numbers, is_frame, is_missing
from .headers import check_header
from .views import STACK_VIEWS

# Tables of these types stay as they are, and are converted one block at a time.
KEPT_DTYPES = [np.float64, np.float32, np.float16, np.bool_]
KEPT_DTYPES += [np.int8, np.int16, np.int32, np.int64, np.uint8, np.uint16, np.uint32]


def as_table(X: Any, *, allow_signals: bool = False) -> Any:
    """Refuse what is not one table, and turn a list of rows into an array."""
    _refuse_recordings(X)
    _refuse_separate_views(X, allow_signals)
    if not isinstance(X, list | tuple):
        return X
    array = np.asarray(X)
    # Beside text, NumPy would turn the numbers into text too.
    return np.asarray(X, dtype=object) if array.dtype.kind == "U" else array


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


def read_numbers(
    X: Any,
    estimator: Any = None,
    *,
    reset: bool = False,
    min_rows: int = 1,
    allow_signals: bool = False,
) -> np.ndarray:
    """Convert a whole table of numbers, and check or record an estimator's columns."""
    options = {
        "dtype": KEPT_DTYPES,
        "ensure_all_finite": False,
        "ensure_min_samples": min_rows,
    }
    X = plain_table(X)
    if allow_signals:
        shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
        options["allow_nd"] = len(shape) == 3
        if len(shape) == 3 and 0 in shape[1:]:
            raise ValueError(f"X has shape {shape}, and so holds no signal.")
    if estimator is None:
        return check_array(X, **options)
    return check_header(estimator, X, reset=reset, **options)


def plain_table(X: Any) -> Any:
    """Return X in native byte order, with NaN for any kind of missing value.

    Floats keep their precision, from which an encoder tells rounding from signal.
    """
    if isinstance(X, np.ma.MaskedArray):
        values = np.array(X.data, dtype=_float_dtype([X.dtype]))
        np.copyto(values, np.nan, where=X.mask)
        return values
    if isinstance(X, np.ndarray) and not X.dtype.isnative:
        return X.astype(X.dtype.newbyteorder("="))
    if hasattr(X, "iloc") and X.ndim == 2 and not all(map(_is_plain, set(X.dtypes))):
        return type(X)(_read_frame(X), index=X.index, columns=X.columns, copy=False)
    if is_frame(X) and not hasattr(X, "iloc") and not holds_only_numbers(X):
        kinds = column_kinds(X, list(range(X.shape[1])))
        others = [i for i, kind in enumerate(kinds) if kind not in ("number", "date")]
        return X.with_columns([_read_polars_column(get_columns(X, i)) for i in others])
    if isinstance(X, np.ndarray) and X.dtype == object:
        return np.where(np.vectorize(is_missing, otypes=[bool])(X), np.nan, X)
    return X


def may_need_copy(X: Any) -> bool:
    """Tell whether X is a table of which NumPy may not be able to take a view."""
    if isinstance(X, np.ndarray):
        return isinstance(X, np.ma.MaskedArray) or X.dtype not in KEPT_DTYPES
    return hasattr(X, "iloc") or hasattr(X, "to_numpy")


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biufc" and dtype.isnative


def _float_dtype(dtypes: Any) -> np.dtype:
    """Return the narrow float that holds all these types, or else float64."""
    dtypes = [getattr(dtype, "numpy_dtype", dtype) for dtype in dtypes]
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        common = np.result_type(*dtypes).newbyteorder("=")
        if common in (np.float16, np.float32):
            return common
    return np.dtype(np.float64)


def _read_frame(frame: Any) -> np.ndarray:
    dtypes = set(frame.dtypes)
    if all(dtype.kind in "biuf" for dtype in dtypes):
        return frame.to_numpy(_float_dtype(dtypes), na_value=np.nan)
    return np.transpose([_read_column(name, column) for name, column in frame.items()])


def _read_column(name: Any, column: Any) -> np.ndarray:
    if column.dtype.kind not in "Mmc":
        with suppress(TypeError, ValueError):
            holder = object if column.dtype.kind == "O" else float
            return column.to_numpy(holder, na_value=np.nan).astype(float)
    raise _not_numbers(name, column.dtype)


def _read_polars_column(column: Any) -> Any:
    with suppress(TypeError, ValueError):
        values = [np.nan if cell is None else float(cell) for cell in column]
        return type(column)(column.name, np.array(values))
    raise _not_numbers(column.name, column.dtype)


def _not_numbers(name: Any, dtype: Any) -> ValueError:
    return ValueError(
        f"The column {name!r} of X has type {dtype}, and does not hold numbers. "
        "Drop it, or choose columns with a ColumnTransformer."
    )


class LazyTable(NDArrayOperatorsMixin):
    """Stands in for a large table as an array, and converts the rows that are read.

    ``table[rows]`` and ``table[rows, columns]`` convert one slice of rows. Any other
    use works too, and converts the whole. `convert` turns rows into numbers.
    """

    def __init__(
        self, source: Any, dtype: np.dtype, convert: Callable[[Any], Any] = plain_table
    ) -> None:
        self.source, self.dtype, self.convert = source, dtype, convert
        self.shape, self.ndim = source.shape, len(source.shape)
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
            self._last.block, self._last.rows = self._read(rows), rows
        return self._last.block[tuple(others)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[:], dtype) if copy else np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **how: Any) -> Any:
        arrays = [x[:] if isinstance(x, LazyTable) else x for x in inputs]
        return getattr(ufunc, method)(*arrays, **how)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self[:], name)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return LazyTable, (self.source, self.dtype, self.convert)

    def _read(self, rows: slice) -> np.ndarray:
        with self._lock:
            block = self.convert(getattr(self.source, "iloc", self.source)[rows])
            if hasattr(block, "iloc"):
                return block.to_numpy(self.dtype)
            return np.asarray(block).astype(self.dtype, copy=False)
