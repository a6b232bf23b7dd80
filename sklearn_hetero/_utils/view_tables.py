"""Reading and blanking the views of a user's table, outside any estimator."""

from typing import Any

import numpy as np

from .categories import Coding, read_codes
from .columns import cells, get_columns, is_frame, is_missing, text_columns
from .containers import as_table
from .input import check_table
from .validation import check_result_size
from .views import Views, as_indexer, dataframe_columns, resolve_views
from .writing import blank_cells


def read_views(
    X: Any, views: Views, *, allow_signals: bool = False, allow_text: bool = False
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return X as an array, and the columns of each view.

    A DataFrame's columns outside the views may hold anything, and are read as NaN. With
    `allow_signals`, X may be (n_rows, n_channels, n_times), with channels for columns.
    With `allow_text`, text and categories are read as 0, or NaN where they are missing.
    """
    X = as_table(X, allow_signals=allow_signals)
    text = text_columns(X) if allow_text else []
    if not (is_frame(X) or text):
        table = check_table(None, X, allow_signals=allow_signals)
        return table, resolve_views(views, table.shape[1])
    columns = resolve_views(views, X.shape[1], dataframe_columns(X))
    table = read_codes(X, Coding([], [], text + _outside(columns, X.shape[1])))
    for i in text:
        table[:, i] = np.where(
            list(map(is_missing, cells(get_columns(X, i)))), np.nan, 0
        )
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
    itemsize = np.result_type(table.dtype, np.float32).itemsize
    check_result_size("The copy of X", table.size * itemsize)
    lost = np.tile(uses > 0, (len(table), 1))
    for view, selected in enumerate(map(as_indexer, columns)):
        lost[:, selected] &= ~kept[:, view, None]
    X = as_table(X, allow_signals=True)
    outside = _outside(columns, table.shape[1]) if is_frame(X) else []
    return blank_cells(X, table, lost, text_columns(X) + outside)


def _outside(views: list[np.ndarray], n_columns: int) -> list[int]:
    return np.setdiff1d(np.arange(n_columns), np.concatenate(views)).tolist()
