"""Lining up the rows of several tables, and putting their columns side by side."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_into_series
from scipy.sparse import issparse

from .._utils.validation import check_result_size
from .._utils.warn import warn_user
from .categories import Coding, read_codes
from .columns import Columns, as_table, read_numbers
from .writing import build_table


def as_columns(title: str, table: Any) -> Columns:
    """Return one view's table, which may also be a single column."""
    if table is None:
        raise ValueError(
            f"{title} is None, so its columns are unknown. Pass "
            "columns=model.feature_names_in_, or a table of NaN."
        )
    if issparse(table):
        raise ValueError(f"{title} is sparse. Call toarray().")
    if is_into_series(table):
        is_named = hasattr(table, "to_frame")  # Arrow's columns have no name.
        table = table.to_frame() if is_named else table.to_pylist()
    try:
        if isinstance(table := as_table(table), Columns):
            return table
        table = np.asanyarray(table)
    except ValueError as error:
        raise ValueError(f"{title} is not a table. {error}") from error
    if table.ndim not in (1, 2):
        raise ValueError(f"{title} is not a table: it has {table.ndim} dimensions.")
    return Columns(table[:, None] if table.ndim == 1 else table)


def join_tables(
    tables: dict[str, Columns], places: dict[str, dict[int, int]], names: list[str]
) -> Any:
    """Line the rows up, and put column i of each table at ``places[title][i]``."""
    indexes = {title: t.native.index for title, t in tables.items() if t.is_pandas}
    index = _join(indexes)
    if len(indexes) < len(tables):
        _check_positions(tables, indexes)
    used = {
        title: table[:, list(places[title])]
        for title, table in tables.items()
        if places[title]
    }
    numbers = {title: _read_numbers(title, table) for title, table in used.items()}

    n_rows = max(map(len, tables.values())) if index is None else len(index)
    dtype = np.result_type(np.float32, *{array.dtype for array in numbers.values()})
    check_result_size("The stacked views", n_rows * len(names) * dtype.itemsize)
    X, texts = np.full((n_rows, len(names)), np.nan, dtype), {}
    for title, table in used.items():
        where = list(places[title].values())
        rows = index.get_indexer(indexes[title]) if table.is_pandas else range(n_rows)
        X[np.ix_(rows, where)] = numbers[title]
        for i in table.text_columns():
            column = table.column(i)
            if table.is_pandas:
                lined_up = column.to_native().reindex(index)
                column = nw.from_native(lined_up, series_only=True)
            texts[where[i]] = column
    like = max(tables.values(), key=lambda table: (table.is_pandas, table.is_frame))
    return build_table(like, X, texts, names=names, index=index)


def _read_numbers(title: str, table: Columns) -> np.ndarray:
    """Return a table's numbers, with NaN in place of its text and categories."""
    try:
        if text := table.text_columns():
            return read_codes(table, Coding([], [], text), min_rows=0)
        return read_numbers(table, min_rows=0)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{title} is not a table of numbers and text. {error}"
        ) from error


def _join(indexes: dict[str, Any]) -> Any:
    """Return every label once, in order of appearance; None if there is no index."""
    if not indexes:
        return None
    first, *others = indexes.values()
    for name, index in indexes.items():
        _check_index(name, index, first)
    labels = first.append([index for index in others if len(index)])
    joined, shared = labels[~labels.duplicated()], labels[labels.duplicated()]
    if sum(len(index) > 0 for index in indexes.values()) > 1:
        for name, index in indexes.items():
            if len(index) and not index.isin(shared).any():
                warn_user(
                    f"{name} shares no sample with the other tables: its index begins "
                    f"with {index[:3].tolist()}. Check that all spell their labels "
                    "alike, and with one type."
                )
                break
    return joined


def _check_index(name: str, index: Any, first: Any) -> None:
    if index.has_duplicates:
        raise ValueError(
            f"The index of {name} has duplicate labels, such as "
            f"{index[index.duplicated()].tolist()[0]!r}, so its rows are ambiguous. "
            "Give each sample one label, or pass arrays to match rows by position."
        )
    if index.to_frame().isna().any(axis=None):
        raise ValueError(f"The index of {name} has missing labels. Drop those rows.")
    reordered = index.names != first.names and set(index.names) == set(first.names)
    if index.nlevels != first.nlevels or reordered:
        raise ValueError(
            f"The index of {name} has the levels {list(index.names)}, but the first "
            f"has {list(first.names)}. Give every table the same levels, in one order."
        )


def _check_positions(tables: dict[str, Columns], indexed: dict[str, Any]) -> None:
    """Refuse tables whose rows cannot be matched by position."""
    indexes = list(indexed.values())
    if not all(index.equals(indexes[0]) for index in indexes):
        bare = next(name for name in tables if name not in indexed)
        raise ValueError(
            f"{bare} has no index, and the DataFrames beside it differ in theirs, so "
            "its rows cannot be matched. Make it a pandas DataFrame with an index."
        )
    first, *others = tables
    for name in others:
        if len(tables[name]) != len(tables[first]):
            raise ValueError(
                f"{name} has {len(tables[name])} rows, but {first} has "
                f"{len(tables[first])}. Give a row of NaN for each sample that a view "
                "lacks, or pass pandas DataFrames, which are joined on their index."
            )
