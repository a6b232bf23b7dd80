"""Reading and blanking the views of a user's table, outside any estimator."""

from typing import Any

import numpy as np

from .input import check_table
from .views import Views, dataframe_columns, resolve_views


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
    table = np.full(X.shape, np.nan, dtype=np.result_type(values.dtype, np.float32))
    table[:, used] = values
    return table, columns


def blank_views(
    X: Any, table: np.ndarray, columns: list[np.ndarray], kept: np.ndarray
) -> Any:
    """Copy X, read as `table`, with NaN in the views that a row does not keep.

    A column that a kept view shares stays. A DataFrame comes back as one.
    """
    membership = np.zeros((len(columns), table.shape[1]), dtype=bool)
    for view, selected in enumerate(columns):
        membership[view, selected] = True
    has_own = (membership & (membership.sum(axis=0) == 1)).any(axis=1)
    if len(stuck := np.flatnonzero(~has_own & ~kept.all(axis=0))):
        raise ValueError(
            f"View {stuck[0]} shares all its columns with other views, so it cannot go "
            "missing alone. Drop views from the encoder's output instead."
        )
    in_a_view = membership.any(axis=0)
    blanked = table.astype(np.result_type(table.dtype, np.float32))
    blanked[in_a_view & ~(kept @ membership)] = np.nan
    names = dataframe_columns(X)
    if names is None:
        return blanked
    is_pandas = hasattr(X, "iloc")
    series = list(blanked.T)
    for i in np.flatnonzero(~in_a_view).tolist():
        series[i] = X.iloc[:, i].array if is_pandas else X[:, i]
    if is_pandas:
        # By position, since pandas allows a name twice.
        frame = type(X)(dict(enumerate(series)), index=X.index)
        return frame.set_axis(X.columns, axis=1)
    return type(X)(dict(zip(names, series, strict=True)))
