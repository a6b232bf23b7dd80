"""What each column of a pandas, Polars or NumPy table holds."""

from datetime import date, time, timedelta
from typing import Any, Literal

import numpy as np

Kind = Literal["number", "text", "category", "date", "other"]

_DATES = date, time, timedelta, np.datetime64, np.timedelta64


def is_frame(X: Any) -> bool:
    """Tell whether X is a DataFrame of pandas or Polars."""
    return hasattr(X, "columns") and (hasattr(X, "iloc") or hasattr(X, "null_count"))


def holds_only_numbers(X: Any) -> bool:
    """Tell, from its types alone, that X has no column of text, dates or the like."""
    if is_frame(X):
        return all(_declared_kind(dtype) == "number" for dtype in set(X.dtypes))
    return not (isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "OUSTMm")


def get_columns(X: Any, positions: int | list[int]) -> Any:
    """Return one column of a table, or a table of several, by position."""
    return getattr(X, "iloc", X)[:, positions]


def column_name(X: Any, position: int) -> str:
    """Return what to call a column in a message."""
    return f"The column {list(X.columns)[position] if is_frame(X) else position!r} of X"


def column_kinds(X: Any, positions: list[int]) -> list[Kind]:
    """Tell what some columns hold. Only those of type `object` need be read."""
    dtypes = list(X.dtypes) if is_frame(X) else [X.dtype] * X.shape[1]
    return [
        _declared_kind(dtypes[i]) or _kind_of_cells(cells(get_columns(X, i)))
        for i in positions
    ]


def column_kind(column: Any) -> Kind:
    """Tell what one column holds."""
    return _declared_kind(column.dtype) or _kind_of_cells(cells(column))


def text_columns(X: Any) -> list[int]:
    """Return the positions of the columns that hold text or categories."""
    if holds_only_numbers(X):
        return []
    kinds = column_kinds(X, list(range(X.shape[1])))
    return [i for i, kind in enumerate(kinds) if kind in ("text", "category")]


def cells(column: Any) -> list[Any]:
    """Return a column's values as Python objects."""
    return column.to_list() if hasattr(column, "to_list") else column.tolist()


def is_missing(cell: Any) -> bool:
    """Tell whether a cell is None, NaN, or pandas' NA or NaT."""
    try:
        return cell is None or bool(cell != cell)
    except TypeError:  # NA is neither equal to itself nor different.
        return True


def refuse_dates(X: Any, positions: list[int]) -> None:
    """Refuse dates and durations, which NumPy would read as numbers in some unit."""
    for position, kind in zip(positions, column_kinds(X, positions), strict=True):
        if kind == "date":
            raise ValueError(
                f"{column_name(X, position)} holds dates or durations, and does not "
                "hold numbers. Turn it into a number, such as an age or the days "
                "since admission, or drop it."
            )


def _declared_kind(dtype: Any) -> Kind | None:
    """Return what a type says of its column, or None if it may hold anything."""
    name = str(dtype).lower()
    if name.startswith(("categor", "enum", "dictionary")):
        return "category"
    if name.startswith(("date", "time", "duration", "period")):
        return "date"
    if name == "object":
        return None
    if name.startswith(("string", "large_string")) or name == "str":
        return "text"
    if hasattr(dtype, "is_numeric"):  # Polars
        is_number = dtype.is_numeric() or name in ("boolean", "null")
        return "number" if is_number else "other"
    if dtype.kind in "US":
        return "text"
    return "number" if dtype.kind in "biuf" else "other"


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
