"""Turning DataFrames, masked arrays and the like into plain arrays."""

import threading
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# Tables of these types stay as they are, and are converted one block at a time.
KEPT_DTYPES = [np.float64, np.float32, np.float16, np.bool_]
KEPT_DTYPES += [np.int8, np.int16, np.int32, np.int64, np.uint8, np.uint16, np.uint32]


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
    raise ValueError(
        f"The column {name!r} of X has type {column.dtype}, and does not hold numbers. "
        "Drop it, or choose columns with a ColumnTransformer."
    )


class LazyTable(NDArrayOperatorsMixin):
    """Stands in for a large table as an array, and converts the rows that are read.

    ``table[rows]`` and ``table[rows, columns]`` convert one slice of rows. Any other
    use works too, and converts the whole.
    """

    def __init__(self, source: Any, dtype: np.dtype) -> None:
        self.source, self.dtype = source, dtype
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

    def __reduce__(self) -> tuple[type, tuple[Any, np.dtype]]:
        return LazyTable, (self.source, self.dtype)

    def _read(self, rows: slice) -> np.ndarray:
        with self._lock:
            block = plain_table(getattr(self.source, "iloc", self.source)[rows])
            if hasattr(block, "iloc"):
                return block.to_numpy(self.dtype)
            return np.asarray(block).astype(self.dtype, copy=False)
