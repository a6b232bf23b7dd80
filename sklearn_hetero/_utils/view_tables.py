"""Reading and blanking the views of a user's table, outside any estimator."""

from typing import Any

import numpy as np

from .blocks import row_blocks
from .columns import get_columns, is_frame
from .input import check_table
from .validation import check_result_size
from .views import Views, as_indexer, dataframe_columns, resolve_views


def read_views(
    X: Any, views: Views, *, allow_signals: bool = False
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return X as an array, and the columns of each view.

    A DataFrame's columns outside the views may hold anything, and are read as NaN. With
    `allow_signals`, X may be (n_rows, n_channels, n_times), with channels for columns.
    """
    names = dataframe_columns(X)
    if names is None:
        table = check_table(None, X, allow_signals=allow_signals)
        return table, resolve_views(views, table.shape[1])
    columns = resolve_views(views, len(names), names)
    used = np.unique(np.concatenate(columns)).tolist()
    values = check_table(None, getattr(X, "iloc", X)[:, used])
    dtype = np.result_type(values.dtype, np.float32)
    if len(used) == len(names):
        return values.astype(dtype, copy=False), columns
    table = np.full(X.shape, np.nan, dtype=dtype)
    table[:, used] = values
    return table, columns


def blank_views(
    X: Any, table: np.ndarray, columns: list[np.ndarray], kept: np.ndarray
) -> Any:
    """Copy X, read as `table`, with NaN in the views that a row does not keep.

    A column that a kept view shares stays. A DataFrame comes back as one.
    """
    uses = np.bincount(
        np.concatenate([np.unique(view) for view in columns]), minlength=table.shape[1]
    )
    has_own = np.array([(uses[view] == 1).any() for view in columns])
    if len(stuck := np.flatnonzero(~has_own & ~kept.all(axis=0))):
        raise ValueError(
            f"View {stuck[0]} shares all its columns with other views, so it cannot go "
            "missing alone. Drop views from the encoder's output instead."
        )
    dtype = np.result_type(table.dtype, np.float32)
    check_result_size("The copy of X", table.size * dtype.itemsize)
    blanked = table.astype(dtype)
    for rows in row_blocks(len(table), table.shape[1], min_rows=1024):
        lost = np.tile(uses > 0, (rows.stop - rows.start, 1))
        for view, selected in enumerate(map(as_indexer, columns)):
            lost[:, selected] &= ~kept[rows, view, None]
        blanked[rows][lost] = np.nan
    names = dataframe_columns(X)
    if names is None:
        return blanked
    outside = np.flatnonzero(uses == 0).tolist()
    if hasattr(X, "iloc"):
        frame = type(X)(blanked, index=X.index, columns=X.columns, copy=False)
        if outside:
            frame.isetitem(outside, X.iloc[:, outside])  # pandas allows a name twice
        return frame
    series = list(blanked.T)
    for i in outside:
        series[i] = X[:, i]
    return type(X)(dict(zip(names, series, strict=True)))


def blank_cells(X: Any, lost: np.ndarray) -> Any:
    """Return a copy of a table in which some cells are missing, and text stays text."""
    if not is_frame(X):
        return np.where(lost, np.nan, X if X.dtype.kind == "f" else X.astype(object))
    if hasattr(X, "iloc"):
        return X.mask(lost)
    return X.with_columns(
        get_columns(X, i).clone().scatter(np.flatnonzero(lost[:, i]), None)
        for i in np.flatnonzero(lost.any(axis=0)).tolist()
    )
