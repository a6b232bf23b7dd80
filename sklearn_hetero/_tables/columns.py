"""A user's table as columns by position, whichever library it comes from.

narwhals gives all DataFrames one interface. pandas is also addressed directly, for
what only it has: an index, labels that repeat or are no strings, and NumPy's types.
"""

from collections.abc import Iterable, Mapping
from datetime import date, time, timedelta
from functools import cached_property
from typing import Any, Literal

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import (
    get_pyarrow,
    is_into_dataframe,
    is_pandas_dataframe,
    is_polars_lazyframe,
)
from scipy.sparse import issparse
from sklearn.utils import check_array

from .._utils.views import STACK_VIEWS

Kind = Literal["number", "text", "category", "date", "other"]

# Tables of these types stay as they are, and are converted one block at a time.
KEPT_DTYPES = [np.float64, np.float32, np.float16, np.bool_]
KEPT_DTYPES += [np.int8, np.int16, np.int32, np.int64, np.uint8, np.uint16, np.uint32]

_DATES = date, time, timedelta, np.datetime64, np.timedelta64


class Columns:
    """A DataFrame or a 2-D array, which is `native`."""

    def __init__(self, native: Any) -> None:
        self.native, self.shape = native, native.shape
        self.is_frame = not isinstance(native, np.ndarray)
        self.is_pandas = is_pandas_dataframe(native)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> "Columns":
        """Return ``[rows]`` or ``[rows, columns]``. Only columns may be a list."""
        key = key if isinstance(key, tuple) else (key, slice(None))
        return Columns(nw.to_native(self._by_position[key], pass_through=True))

    @property
    def labels(self) -> list[Any] | None:
        """The labels of a DataFrame's columns."""
        if not self.is_frame:
            return None
        return list((self.native if self.is_pandas else self._by_position).columns)

    @property
    def holds_only_numbers(self) -> bool:
        """Whether the types alone rule out text, dates and the like."""
        if not self.is_frame:
            return self.native.dtype.kind not in "OUSTMm"
        return set(self._declared_kinds) <= {"number"}

    def column(self, position: int) -> Any:
        """Return a narwhals Series, or for an array a 1-D array."""
        column = self._by_position[:, position]
        return nw.from_native(column, series_only=True, pass_through=True)

    def cells(self, position: int) -> list[Any]:
        """Return a column's values as Python objects."""
        column = self.column(position)
        return column.to_list() if self.is_frame else column.tolist()

    def kind(self, position: int) -> Kind:
        """Tell what a column holds. Its cells are read only if its type is silent."""
        return self._declared_kinds[position] or _kind_of_cells(self.cells(position))

    def text_columns(self) -> list[int]:
        """Return the positions of the columns that hold text or categories."""
        return [i for i in range(self.shape[1]) if self.kind(i) in ("text", "category")]

    def title(self, position: int) -> str:
        """Return what to call a column in a message."""
        return f"The column {(self.labels or range(self.shape[1]))[position]!r} of X"

    def numbers(self, positions: list[int] | None = None) -> Any:
        """Return some columns, or all, in a form that NumPy reads as numbers."""
        if positions is None and self.holds_only_numbers:
            return _plain_frame(self.native) if self.is_pandas else self.native
        positions = list(range(self.shape[1])) if positions is None else positions
        for i in positions:
            if self.kind(i) == "date":
                raise ValueError(
                    f"{self.title(i)} holds dates or durations, and does not hold "
                    "numbers. Turn it into a number, such as an age or the days since "
                    "admission, or drop it."
                )
        part = self if len(positions) == self.shape[1] else self[:, positions]
        if not self.is_frame:
            return part.native
        if part.holds_only_numbers:
            return part.numbers()
        return np.transpose([self._floats(i) for i in positions])

    def _floats(self, position: int) -> np.ndarray:
        if self._declared_kinds[position] == "number":
            return np.asarray(self[:, [position]].numbers(), dtype=float)[:, 0]
        floats = np.full(len(self), np.nan)
        for row, cell in enumerate(self.cells(position)):
            try:
                floats[row] = np.nan if is_missing(cell) else float(cell)
            except (TypeError, ValueError):
                raise ValueError(
                    f"{self.title(position)} has {cell!r:.40} in row {row}, and so "
                    "does not hold numbers. Convert it, drop it, or choose columns "
                    "with a ColumnTransformer."
                ) from None
        return floats

    @cached_property
    def _by_position(self) -> Any:
        if self.is_pandas:
            return self.native.iloc
        return nw.from_native(self.native, eager_only=True, pass_through=True)

    @cached_property
    def _declared_kinds(self) -> list[Kind | None]:
        """What each column's type says of it, or None if it may hold anything."""
        if not self.is_frame:
            return [_numpy_kind(self.native.dtype)] * self.shape[1]
        if not self.is_pandas:
            dtypes = self._by_position.schema.dtypes()
            # A column of nulls alone has no type, and NumPy reads it as NaN.
            return [
                "number"
                if dtype == nw.Unknown and self.column(i).is_null().all()
                else _narwhals_kind(dtype)
                for i, dtype in enumerate(dtypes)
            ]
        # narwhals judges objects by the first few, which may all be missing.
        return [
            _numpy_kind(dtype)
            if isinstance(dtype, np.dtype) or dtype.kind in "biuf"
            else _narwhals_kind(self.column(i).dtype)
            for i, dtype in enumerate(self.native.dtypes)
        ]

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Columns, (self.native,)


def as_table(X: Any, *, allow_signals: bool = False) -> Any:
    """Return a DataFrame, a 2-D array or a list of rows as `Columns`.

    What may be no table, such as signals or a sparse matrix, is left to `read_numbers`.
    """
    _refuse_recordings(X)
    _refuse_separate_views(X, allow_signals)
    if is_polars_lazyframe(X):
        raise ValueError("X is a LazyFrame, which has no rows yet. Pass X.collect().")
    X = _without_string_views(X)
    if isinstance(X, list | tuple):
        array = np.asarray(X)
        # Beside text, NumPy would turn the numbers into text too.
        X = np.asarray(X, dtype=object) if array.dtype.kind == "U" else array
    is_table = X.ndim == 2 if isinstance(X, np.ndarray) else is_into_dataframe(X)
    return Columns(X) if is_table else X


def _without_string_views(X: Any) -> Any:
    """Turn Arrow's `string_view` columns, which pandas cannot work on, into text."""
    if is_pandas_dataframe(X) and "string_view[pyarrow]" in map(str, set(X.dtypes)):
        X = X.copy(deep=False)
        for i in np.flatnonzero(X.dtypes.map(str) == "string_view[pyarrow]"):
            X.isetitem(i, get_pyarrow().array(X.iloc[:, i]).to_pylist())
    return X


def read_numbers(X: Any, *, min_rows: int = 1, allow_signals: bool = False) -> Any:
    """Convert `Columns` or an array, with NaN for any kind of missing value.

    Floats keep their precision, from which an encoder tells rounding from signal.
    """
    X = X.numbers() if isinstance(X, Columns) else X
    if isinstance(X, np.ma.MaskedArray):
        mask, X = X.mask, np.array(X.data, dtype=_float_dtype([X.dtype]))
        np.copyto(X, np.nan, where=mask)
    elif isinstance(X, np.ndarray) and not X.dtype.isnative:
        X = X.astype(X.dtype.newbyteorder("="))
    elif isinstance(X, np.ndarray) and X.dtype == object:
        X = np.where(np.vectorize(is_missing, otypes=[bool])(X), np.nan, X)
    shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
    are_signals = allow_signals and len(shape) == 3
    if are_signals and 0 in shape[1:]:
        raise ValueError(f"X has shape {shape}, and so holds no signal.")
    return check_array(
        X,
        dtype=KEPT_DTYPES,
        ensure_all_finite=False,
        ensure_min_samples=min_rows,
        allow_nd=are_signals,
        input_name="X",
    )


def is_missing(cell: Any) -> bool:
    """Tell whether a cell is None, NaN, or pandas' NA or NaT."""
    try:
        return cell is None or bool(cell != cell)
    except TypeError:  # NA is neither equal to itself nor different.
        return True


def label_text(label: Any) -> str:
    """Spell a label so that 3, 3.0 and "3" are the same."""
    if isinstance(label, tuple):
        return f"({', '.join(map(label_text, label))})"
    is_whole = isinstance(label, float) and label.is_integer()
    return str(int(label) if is_whole else label)


def _numpy_kind(dtype: Any) -> Kind | None:
    if dtype.kind in "biuf":
        return "number"
    if dtype.kind in "UST":
        return "text"
    if dtype.kind in "Mm":
        return "date"
    return None if dtype.kind == "O" else "other"


def _narwhals_kind(dtype: Any) -> Kind | None:
    if dtype in (nw.Categorical, nw.Enum):
        return "category"
    if dtype == nw.String:
        return "text"
    if dtype.is_temporal():
        return "date"
    if dtype.is_integer() or dtype.is_float() or dtype == nw.Boolean:
        return "number"
    return None if dtype == nw.Object else "other"


def _kind_of_cells(values: list[Any]) -> Kind:
    # pandas' NaT is a date by its type, but only says that a value is missing.
    types = {kind for kind in set(map(type, values)) if kind.__name__ != "NaTType"}
    if any(issubclass(kind, _DATES) for kind in types):
        return "date"
    if any(kind.__hash__ is None for kind in types):
        return "other"
    has_text = any(issubclass(kind, str) for kind in types)
    # An empty column may hold text in later rows, which must not be an error then.
    return "text" if has_text or all(map(is_missing, values)) else "number"


def _plain_frame(frame: Any) -> Any:
    """Return a pandas table of numbers, as floats if NumPy lacks any of its types."""
    dtypes = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.isnative for dtype in dtypes):
        # Without its labels, which scikit-learn would refuse if they repeat.
        return frame.to_numpy(np.result_type(*dtypes) if dtypes else float)
    return frame.to_numpy(_float_dtype(dtypes), na_value=np.nan)


def _float_dtype(dtypes: Iterable[Any]) -> np.dtype:
    """Return the narrow float that holds all these types, or else float64."""
    dtypes = [getattr(dtype, "numpy_dtype", dtype) for dtype in dtypes]
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        common = np.result_type(*dtypes).newbyteorder("=")
        if common in (np.float16, np.float32):
            return common
    return np.dtype(np.float64)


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
