"""One table from a table for each view."""

import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._utils.input import check_table
from .._utils.validation import check_result_size


def stack_views(tables: Any) -> tuple[Any, list[int]]:
    """Put one table for each view side by side, as the estimators expect.

    pandas tables are joined on their index, with NaN for a sample that a view lacks.
    The rows of the first come first, in its order, and then those that each later one
    adds. So line up the labels with ``y.loc[X.index]``. Other tables have no index, and
    must hold the same samples in the same order.

    Parameters
    ----------
    tables : list or dict of array-like of shape (n_rows, n_columns) or (n_rows,)
        Arrays, or DataFrames or Series of pandas or Polars. The views come in the order
        given, so keep to one order for training and prediction.

    Returns
    -------
    X : ndarray or DataFrame of shape (n_samples, n_features)
        Floats. A DataFrame if any table is a DataFrame or a Series. Its columns keep
        their names if all are distinct strings. Otherwise each gains the name of its
        view, as in ``"rna_TP53"`` for a dict and ``"view0_TP53"`` for a list.
    views : list of int
        The width of each view, to pass as an estimator's `views`.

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
    """
    if isinstance(tables, Mapping) and not issparse(tables):
        keys, prefixes = list(tables), list(map(str, tables))
    elif isinstance(tables, list | tuple):
        keys = list(range(len(tables)))
        prefixes = [f"view{key}" for key in keys]
    else:
        raise ValueError(
            "tables must be a list or dict with one table for each view; got a "
            f"{type(tables).__name__}."
        )
    if not keys:
        raise ValueError("tables is empty. Give one table for each view.")
    named = {f"tables[{key!r}]": _as_columns(tables[key]) for key in keys}
    arrays = {name: _read(name, table) for name, table in named.items()}
    indexed = {name: table for name, table in named.items() if hasattr(table, "iloc")}
    index = _join({name: table.index for name, table in indexed.items()})
    if len(indexed) < len(named):
        _check_positions(arrays, indexed)

    widths = [array.shape[1] for array in arrays.values()]
    n_rows = max(map(len, arrays.values())) if index is None else len(index)
    dtype = np.result_type(np.float32, *{array.dtype for array in arrays.values()})
    check_result_size("The stacked views", n_rows * sum(widths) * dtype.itemsize)
    X = np.full((n_rows, sum(widths)), np.nan, dtype)
    for name, block in zip(named, np.hsplit(X, np.cumsum(widths)[:-1]), strict=True):
        rows = index.get_indexer(named[name].index) if name in indexed else slice(None)
        block[rows] = arrays[name]

    frames = [*indexed.values(), *(t for t in named.values() if hasattr(t, "columns"))]
    if not frames:
        return X, widths
    names = _column_names(prefixes, list(named.values()), widths)
    if index is None:
        return type(frames[0])(X, schema=names, orient="row"), widths
    return type(frames[0])(X, index=index, columns=names, copy=False), widths


def _as_columns(table: Any) -> Any:
    return table.to_frame() if hasattr(table, "to_frame") else table


def _read(name: str, table: Any) -> np.ndarray:
    if table is None or issparse(table):
        remedy = "Fill a missing view with NaN" if table is None else "Call toarray()"
        raise ValueError(f"{name} is not a dense table, but {table!r:.60}. {remedy}.")
    if hasattr(table, "iloc") and table.columns.has_duplicates:
        table = table.set_axis(range(table.shape[1]), axis=1)
    try:
        if not hasattr(table, "columns") and np.ndim(table) == 1:
            table = np.asanyarray(table)[:, None]
        return check_table(None, table, min_rows=0)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a table of numbers. {error}") from error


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
                warnings.warn(
                    f"{name} shares no sample with the other tables: its index begins "
                    f"with {index[:3].tolist()}. Check that all spell their labels "
                    "alike, and with one type.",
                    stacklevel=3,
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


def _check_positions(arrays: dict[str, np.ndarray], indexed: dict[str, Any]) -> None:
    """Refuse tables whose rows cannot be matched by position."""
    indexes = [table.index for table in indexed.values()]
    if not all(index.equals(indexes[0]) for index in indexes):
        bare = next(name for name in arrays if name not in indexed)
        raise ValueError(
            f"{bare} has no index, and the DataFrames beside it differ in theirs, so "
            "its rows cannot be matched. Make it a pandas DataFrame with an index."
        )
    first, *others = arrays
    for name in others:
        if len(arrays[name]) != len(arrays[first]):
            raise ValueError(
                f"{name} has {len(arrays[name])} rows, but {first} has "
                f"{len(arrays[first])}. Give a row of NaN for each sample that a view "
                "lacks, or pass pandas DataFrames, which are joined on their index."
            )


def _column_names(
    prefixes: list[str], tables: list[Any], widths: list[int]
) -> list[str]:
    """Return distinct strings, the only names that scikit-learn keeps."""
    labels = [
        (prefix, label)
        for prefix, table, width in zip(prefixes, tables, widths, strict=True)
        for label in getattr(table, "columns", range(width))
    ]
    names = [str(label) for _, label in labels if isinstance(label, str)]
    if len(set(names)) == len(labels):
        return names
    names = [
        "_".join(map(str, (prefix, *(label if isinstance(label, tuple) else [label]))))
        for prefix, label in labels
    ]
    while len(counts := Counter(names)) < len(names):
        names = [f"{n}_{i}" if counts[n] > 1 else n for i, n in enumerate(names)]
    return names
