"""Changing a user's table and handing it back, with its text still text."""

from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_into_dataframe, is_pandas_dataframe
from sklearn.base import OneToOneFeatureMixin, TransformerMixin

from .._utils.validation import check_result_size
from .._utils.views import Views, as_indexer, resolve_views
from .categories import Coding, read_codes
from .columns import Columns, as_table, is_missing, label_text, read_numbers


class TableOutputMixin(OneToOneFeatureMixin, TransformerMixin):
    """For a transformer that hands back the kind of table that it was given."""

    n_features_in_: int

    def transform(self, X: Any) -> Any:
        """Return X, which scikit-learn wraps as `set_output` asks."""
        return X

    def _as_configured(self, table: Any) -> Any:
        """Convert to pandas, if asked: scikit-learn would lose the types, or fail."""
        wanted = TableOutputMixin.transform(self, np.zeros((1, self.n_features_in_)))
        if is_pandas_dataframe(wanted) and not is_pandas_dataframe(table):
            with suppress(ImportError):  # Polars needs PyArrow for it.
                return table.to_pandas() if is_into_dataframe(table) else table
        return table


def read_views(
    X: Any, views: Views, *, allow_signals: bool = False, allow_text: bool = False
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return X as an array, and the columns of each view.

    A DataFrame's columns outside the views may hold anything, and are read as NaN. With
    `allow_signals`, X may be (n_rows, n_channels, n_times), with channels for columns.
    With `allow_text`, text and categories are read as 0, or NaN where they are missing.
    """
    X = as_table(X, allow_signals=allow_signals)
    if not isinstance(X, Columns):
        table = read_numbers(X, allow_signals=allow_signals)
        return table, resolve_views(views, table.shape[1])
    text = X.text_columns() if allow_text else []
    if not (X.is_frame or text):
        return read_numbers(X), resolve_views(views, X.shape[1])
    columns = resolve_views(views, X.shape[1], X.labels)
    table = read_codes(X, Coding([], [], text + _outside(columns, X.shape[1])))
    for i in text:
        table[:, i] = np.where(_are_missing(X.cells(i)), np.nan, 0)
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
    others = X.text_columns() if isinstance(X, Columns) else []
    if isinstance(X, Columns) and X.is_frame:
        others += _outside(columns, table.shape[1])
    return blank_cells(X, table, lost, others)


def _outside(views: list[np.ndarray], n_columns: int) -> list[int]:
    return np.setdiff1d(np.arange(n_columns), np.concatenate(views)).tolist()


def blank_cells(X: Any, table: np.ndarray, lost: np.ndarray, others: list[int]) -> Any:
    """Return a copy of X, from `as_table`, with the cells in `lost` missing.

    Numbers come from `table`, as floats. The columns in `others` keep their type.
    """
    numbers = table.astype(np.result_type(table.dtype, np.float32))
    numbers[lost] = np.nan
    if not isinstance(X, Columns):
        return numbers
    blanked = {i: _replace_cells(X, i, lost[:, i], []) for i in others}
    return build_table(X, numbers, blanked)


def fill_categories(X: Columns, filled: np.ndarray, coding: Coding) -> Any:
    """Return `filled` as the kind of table that X is, with categories for its codes.

    Only missing cells take them, so a value that has no code stays as it is.
    """
    others = {}
    for i, categories in zip(coding.columns, coding.categories, strict=True):
        holes = _are_missing(X.cells(i))
        fills = [categories[code] for code in filled[holes, i].astype(int)]
        others[i] = _replace_cells(X, i, holes, fills)
    return build_table(X, filled, others)


def build_table(
    like: Columns,
    numbers: np.ndarray,
    others: dict[int, Any],
    *,
    names: Any = None,
    index: Any = None,
) -> Any:
    """Return a table of the same library as `like`, by default with its labels.

    It holds `numbers`, except where `others` gives a column for that position, as
    `Columns.column` does. That may come from another library.
    """
    if not like.is_frame:
        table = numbers.astype(object) if others else numbers
        for position, column in others.items():
            table[:, position] = column.tolist()
        return table
    backend = nw.from_native(like[:0, :0].native, eager_only=True).implementation
    columns = {i: _convert(each, backend).to_native() for i, each in others.items()}
    if not like.is_pandas:
        columns = dict(enumerate(np.ascontiguousarray(numbers.T))) | columns
        named = dict(zip(names or like.labels or [], columns.values(), strict=True))
        return nw.from_dict(named, backend=backend).to_native()
    frame = backend.to_native_namespace().DataFrame(
        numbers,
        index=like.native.index if index is None else index,
        columns=like.native.columns if names is None else names,
        copy=False,
    )
    for position, column in columns.items():
        frame.isetitem(position, column.set_axis(frame.index))
    return frame


def _convert(column: Any, backend: Any) -> Any:
    """Return a column of text or categories as a Series of this library."""
    is_series = isinstance(column, nw.Series)
    if is_series and column.implementation is backend:
        return column
    cells = column.to_list() if is_series else column.tolist()
    if not backend.is_pandas():
        return nw.new_series("", _as_text(cells), nw.String, backend=backend)
    is_category = is_series and column.dtype in (nw.Categorical, nw.Enum)
    series = nw.new_series("", cells, backend=backend)
    return series.cast(nw.Categorical) if is_category else series


def _replace_cells(
    X: Columns, position: int, marked: np.ndarray, fills: list[Any]
) -> Any:
    """Return a column with `fills` in the marked cells, or without any with gaps there.

    Text and categories keep their exact type, which narwhals alone cannot promise.
    """
    column, kind = X.column(position), X.kind(position)
    if not marked.any():
        return column
    values = np.fromiter(X.cells(position), dtype=object)
    native = nw.to_native(column, pass_through=True)
    declared = list(getattr(getattr(native, "dtype", None), "categories", []))
    if fills:
        # A category such as an interval is stored as its text.
        originals = {label_text(v): v for v in [*declared, *set(values[~marked])]}
        fills = [originals.get(label_text(fill), fill) for fill in fills]
    values[marked] = fills or np.nan
    added = [fill for fill in dict.fromkeys(fills) if fill not in declared]
    if not X.is_frame:
        return values

    cells, backend = values.tolist(), column.implementation
    if kind not in ("text", "category"):
        if kind == "number" and not marked.all():
            with suppress(ValueError):  # Among numbers, the category "2.5" is one too.
                cells = [float(c) if isinstance(c, str) else c for c in cells]
        if X.is_pandas or not any(isinstance(cell, str) for cell in cells):
            return nw.new_series("", cells, backend=backend)
        return _convert(values, backend)
    if X.is_pandas:
        has_categories = hasattr(native, "cat")
        dtype = (native.cat.add_categories(added) if has_categories else native).dtype
        native = type(native)(values, dtype=object).astype(dtype)
    elif backend.is_pyarrow():
        native = _arrow_column(backend.to_native_namespace(), cells, native)
    else:
        dtype = native.dtype
        if column.dtype == nw.Enum:
            dtype = type(dtype)(declared + _as_text(added))
        native = type(native)(_as_text(cells), dtype=dtype)
    return nw.from_native(native, series_only=True)


def _arrow_column(arrow: Any, cells: list[Any], like: Any) -> Any:
    """Return cells as Arrow's text, or as its dictionary, which keeps its order."""
    if not arrow.types.is_dictionary(like.type):
        return arrow.chunked_array([_as_text(cells)], like.type)
    declared = like.combine_chunks().dictionary
    values = arrow.array(_as_text(cells), arrow.string()).cast(declared.type)
    coded = arrow.concat_arrays([declared, values]).dictionary_encode()
    return arrow.chunked_array([coded[len(declared) :].cast(like.type)])


def _are_missing(cells: list[Any]) -> np.ndarray:
    return np.fromiter(map(is_missing, cells), dtype=bool)


def _as_text(values: list[Any]) -> list[str | None]:
    return [None if is_missing(value) else label_text(value) for value in values]
