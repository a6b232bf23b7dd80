"""Building the tables that go back to the user, in which text stays text."""

from typing import Any

import numpy as np

from .categories import Coding
from .columns import cells, column_kind, get_columns, is_frame, is_missing
from .headers import label_text


def build_table(
    like: Any,
    numbers: np.ndarray,
    others: dict[int, Any],
    *,
    names: Any = None,
    index: Any = None,
) -> Any:
    """Return a table of the same library as `like`, by default with its labels.

    It holds `numbers`, except in the columns that `others` gives by their position.
    """
    if not is_frame(like):
        table = numbers.astype(object) if others else numbers
        for position, column in others.items():
            table[:, position] = cells(column)
        return table
    names = like.columns if names is None else names
    if not hasattr(like, "iloc"):
        columns = dict(enumerate(numbers.T)) | {
            i: column if hasattr(column, "alias") else _as_text(cells(column))
            for i, column in others.items()
        }
        return type(like)(dict(zip(names, columns.values(), strict=True)))
    index = like.index if index is None else index
    frame = type(like)(numbers, index=index, columns=names, copy=False)
    for position, column in others.items():  # pandas allows a name twice
        frame.isetitem(position, column if hasattr(column, "iloc") else cells(column))
        if column_kind(column) == "category":
            frame.isetitem(position, frame.iloc[:, position].astype("category"))
    return frame


def blank_cells(X: Any, table: np.ndarray, lost: np.ndarray, others: list[int]) -> Any:
    """Return a copy of X in which the cells that `lost` marks are missing.

    Numbers come from `table`, as floats. The columns in `others` keep their type.
    """
    numbers = table.astype(np.result_type(table.dtype, np.float32))
    numbers[lost] = np.nan
    blanked = {i: _blank(get_columns(X, i), lost[:, i]) for i in others}
    return build_table(X, numbers, blanked)


def _blank(column: Any, lost: np.ndarray) -> Any:
    if not lost.any():
        return column
    if hasattr(column, "iloc"):
        return column.mask(lost)
    if hasattr(column, "scatter"):
        return column.clone().scatter(np.flatnonzero(lost), None)
    return np.where(lost, np.nan, column.astype(object))


def write_codes(X: Any, table: np.ndarray, holes: np.ndarray, coding: Coding) -> Any:
    """Return `table` as the kind of table that X is, with categories for its codes.

    `holes` marks, for each categorical column, the cells that X does not give.
    """
    others = {}
    for i, categories, lacks in zip(
        coding.columns, coding.categories, holes.T, strict=True
    ):
        fills = [categories[code] for code in table[lacks, i].astype(int)]
        others[i] = _fill(get_columns(X, i), lacks, fills)
    return build_table(X, table, others)


def _fill(column: Any, holes: np.ndarray, fills: list[Any]) -> Any:
    """Return a copy of a text or category column, with `fills` in its holes."""
    if not holes.any():
        return column
    values = np.fromiter(cells(column), dtype=object)
    declared = list(getattr(column.dtype, "categories", []))
    # A category such as an interval is stored as its text.
    originals = {label_text(v): v for v in [*declared, *set(values[~holes])]}
    values[holes] = fills = [originals.get(label_text(fill), fill) for fill in fills]
    added = [fill for fill in dict.fromkeys(fills) if fill not in declared]
    kind = column_kind(column)
    if hasattr(column, "iloc"):
        filled = type(column)(values.tolist(), index=column.index)
        if kind == "category":
            return filled.astype(column.cat.add_categories(added).dtype)
        return filled.astype(column.dtype) if kind == "text" else filled
    if not hasattr(column, "alias"):
        return values
    dtype = column.dtype
    if str(dtype).startswith("Enum"):
        dtype = type(dtype)(declared + _as_text(added))
    if kind == "number":
        return type(column)(column.name, values.tolist(), strict=False)
    return type(column)(column.name, _as_text(values.tolist()), dtype=dtype)


def _as_text(values: list[Any]) -> list[str | None]:
    return [None if is_missing(value) else label_text(value) for value in values]
