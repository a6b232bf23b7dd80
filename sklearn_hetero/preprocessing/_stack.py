"""One table from a table for each view."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._utils.categories import Coding, read_codes
from .._utils.columns import get_columns, is_frame, text_columns
from .._utils.containers import as_table
from .._utils.input import check_table
from .._utils.validation import check_list, check_result_size
from .._utils.warn import warn_user
from .._utils.writing import build_table
from ._stacked_names import check_list_length, find_columns, stacked_names, view_widths


def stack_views(tables: Any, *, columns: Any = None) -> tuple[Any, list[int]]:
    """Put one table for each view side by side, as the estimators expect.

    pandas tables are joined on their index, with NaN for a sample that a view lacks.
    The rows of the first come first, in its order, and then those that each later one
    adds. So line up the labels with ``y.loc[X.index]``. Other tables have no index, and
    must hold the same samples in the same order.

    Parameters
    ----------
    tables : list or dict of array-like of shape (n_rows, n_columns) or (n_rows,)
        Arrays, or DataFrames or Series of pandas or Polars. The views come in the order
        given. With `columns`, a table may be None, or be left out of a dict.
    columns : list of str, default=None
        The columns that X must have, such as a fitted model's `feature_names_in_`.
        Those that the tables lack are NaN, and any others are left out.

    Returns
    -------
    X : ndarray or DataFrame of shape (n_samples, n_features)
        Numbers become floats, and text and categories stay as they are. A DataFrame if
        any table is a DataFrame or a Series. Its columns keep their names if all are
        distinct strings. Otherwise each gains the name of its view, as in
        ``"rna_TP53"`` for a dict and ``"view0_TP53"`` for a list.
    views : list of int
        The width of each view, to pass as an estimator's `views`. A column that no
        table has, and whose name does not tell its view, is counted with a neighbour.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_hetero.preprocessing import stack_views
    >>> rna = pd.DataFrame({"TP53": [1, 2], "MYC": [3, 4]}, index=["s2", "s1"])
    >>> protein = pd.DataFrame({"TP53": [5, 6]}, index=["s1", "s3"])
    >>> X, views = stack_views({"rna": rna, "protein": protein})
    >>> X
        rna_TP53  rna_MYC  protein_TP53
    s2       1.0      3.0           NaN
    s1       2.0      4.0           5.0
    s3       NaN      NaN           6.0
    >>> views
    [2, 1]
    >>> stack_views({"protein": protein}, columns=X.columns)[0]
        rna_TP53  rna_MYC  protein_TP53
    s1       NaN      NaN           5.0
    s3       NaN      NaN           6.0
    """
    titles = _titles(tables)
    given = tables.values() if isinstance(tables, Mapping) else tables
    parts = {
        view: _as_columns(title, table)
        for (view, title), table in zip(titles.items(), given, strict=True)
        if table is not None or columns is None
    }
    labels = {view: _labels(parts.get(view)) for view in titles}
    if columns is None:
        names, widths = stacked_names(labels), list(map(len, labels.values()))
        place = count()
        places = {
            view: {i: next(place) for i in range(len(labels[view]))} for view in parts
        }
    else:
        names = _check_columns(columns)
        if not isinstance(tables, Mapping):
            check_list_length(len(tables), names)
        places = find_columns(labels, names)
        widths = view_widths(places, names)
    return _stack(
        {titles[view]: table for view, table in parts.items()},
        {titles[view]: places[view] for view in parts},
        names,
    ), widths


def _titles(tables: Any) -> dict[str, str]:
    """Return what to call each table in a message, under the prefix of its view."""
    if isinstance(tables, Mapping) and not issparse(tables):
        titles = {str(key): f"tables[{key!r}]" for key in tables}
    elif isinstance(tables, list | tuple):
        titles = {f"view{i}": f"tables[{i}]" for i in range(len(tables))}
    else:
        raise ValueError(
            "tables must be a list or dict with one table for each view; got a "
            f"{type(tables).__name__}."
        )
    if not titles:
        raise ValueError("tables is empty. Give one table for each view.")
    return titles


def _check_columns(columns: Any) -> list[str]:
    names = check_list("columns", columns, of="column names")
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            "columns must list names that are strings, such as a fitted model's "
            f"feature_names_in_; got {names[:3]}."
        )
    if len(set(names)) < len(names):
        raise ValueError("columns lists a name twice. Give each name once.")
    return list(map(str, names))


def _as_columns(title: str, table: Any) -> Any:
    """Return a DataFrame or a 2-D array."""
    if table is None:
        raise ValueError(
            f"{title} is None, so its columns are unknown. Pass "
            "columns=model.feature_names_in_, or a table of NaN."
        )
    if issparse(table):
        raise ValueError(f"{title} is sparse. Call toarray().")
    table = table.to_frame() if hasattr(table, "to_frame") else table
    if is_frame(table):
        return table
    try:
        table = np.asanyarray(as_table(table))
    except ValueError as error:
        raise ValueError(f"{title} is not a table. {error}") from error
    if table.ndim not in (1, 2):
        raise ValueError(f"{title} is not a table: it has {table.ndim} dimensions.")
    return table[:, None] if table.ndim == 1 else table


def _labels(table: Any) -> list[Any]:
    return (
        [] if table is None else list(getattr(table, "columns", range(table.shape[1])))
    )


def _stack(
    tables: dict[str, Any], places: dict[str, dict[int, int]], names: list[str]
) -> Any:
    """Line the rows up, and put column i of each table at ``places[title][i]``."""
    indexed = {title: t for title, t in tables.items() if hasattr(t, "iloc")}
    index = _join({title: table.index for title, table in indexed.items()})
    if len(indexed) < len(tables):
        _check_positions(tables, indexed)
    used = {
        title: get_columns(table, list(places[title]))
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
        rows = index.get_indexer(table.index) if title in indexed else range(n_rows)
        X[np.ix_(rows, where)] = numbers[title]
        for i in text_columns(table):
            column = get_columns(table, i)
            texts[where[i]] = column.reindex(index) if title in indexed else column
    frames = [*indexed.values(), *filter(is_frame, tables.values()), None]
    return build_table(frames[0], X, texts, names=names, index=index)


def _read_numbers(title: str, table: Any) -> np.ndarray:
    """Return a table's numbers, with NaN in place of its text and categories."""
    if hasattr(table, "iloc") and table.columns.has_duplicates:
        table = table.set_axis(range(table.shape[1]), axis=1)
    try:
        if text := text_columns(table):
            return read_codes(table, Coding([], [], text), min_rows=0)
        return check_table(None, table, min_rows=0)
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


def _check_positions(tables: dict[str, Any], indexed: dict[str, Any]) -> None:
    """Refuse tables whose rows cannot be matched by position."""
    indexes = [table.index for table in indexed.values()]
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
