"""The column layout of a multi-view table, and which views a row has."""

import reprlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from .validation import check_integer, check_size

Views = int | Sequence[Any] | np.ndarray | None

STACK_VIEWS = (
    "If you have one table for each view, put them side by side with "
    "X, views = sklearn_hetero.preprocessing.stack_views(tables)."
)


def resolve_views(
    views: Views,
    n_features: int,
    feature_names: Sequence[str] | np.ndarray | None = None,
    *,
    partition: bool = False,
    remedy: str = "Pass a DataFrame with strings for names, or select by position.",
) -> list[np.ndarray]:
    """Turn any form of `views` into one array of column indices per view.

    With `partition`, every column must belong to exactly one view. `remedy` ends the
    error for views that name columns, when X has no names.
    """
    if views is None:
        return [np.arange(n_features)]
    if isinstance(views, Integral):
        check_view_count(n_views := check_integer("views", views))
        if n_features % n_views:
            raise ValueError(
                f"views={n_views} asks for {n_views} equal blocks, but X has "
                f"{n_features} feature(s). Pass the width of each view as a list."
            )
        return np.split(np.arange(n_features), n_views)
    is_list = isinstance(views, Sequence) and not isinstance(views, str)
    is_array = hasattr(views, "to_list") or (
        isinstance(views, np.ndarray) and views.ndim
    )
    entries = list(views) if is_list or is_array else []  # type: ignore[arg-type]
    if not entries:
        raise ValueError(
            "views must be None, a number of equal blocks, a list of widths or a "
            f"list of column selectors; got {reprlib.repr(views)}."
            + (f" {STACK_VIEWS}" if isinstance(views, Mapping) else "")
        )
    check_view_count(len(entries))
    if all(isinstance(entry, Integral) for entry in entries):
        return _blocks(entries, n_features)

    places = defaultdict(list)
    for column, name in enumerate(() if feature_names is None else feature_names):
        places[name].append(column)
    columns = []
    for view, selector in enumerate(entries):
        position = partial(_position, label := f"views[{view}]", places, remedy)
        columns.append(_select(label, selector, n_features, position))
    if partition:
        check_partition(columns, n_features)
    return columns


def as_indexer(columns: np.ndarray) -> slice | np.ndarray:
    """Return a slice for adjacent columns, so that selecting them copies nothing."""
    if (np.diff(columns) == 1).all():
        return slice(int(columns[0]), int(columns[-1]) + 1)
    return columns


def observed_views(X: np.ndarray, columns: list[np.ndarray]) -> np.ndarray:
    """Tell, as (n_rows, n_views) booleans, where a view has at least one value."""
    within_row = tuple(range(1, X.ndim))
    return np.column_stack(
        [~np.isnan(X[:, as_indexer(view)]).all(axis=within_row) for view in columns]
    )


def check_view_count(n_views: int) -> None:
    """Refuse more views than any memory could couple."""
    check_size(
        f"The couplings between {n_views:,} views",
        8 * n_views**2,
        remedy="A view is a block of columns, such as one sensor's: use fewer, wider "
        "views.",
    )


def _blocks(widths: list[Any], n_features: int) -> list[np.ndarray]:
    widths = [check_integer("Each width in views", width) for width in widths]
    if sum(widths) != n_features:
        raise ValueError(
            f"The widths in views={widths} add up to {sum(widths)}, but X has "
            f"{n_features} feature(s). Give every column to one view."
        )
    return np.split(np.arange(n_features), np.cumsum(widths)[:-1])


def _select(
    label: str, selector: Any, n_features: int, position: Callable[[str], int]
) -> np.ndarray:
    """Return the column indices that one selector stands for."""
    if isinstance(selector, slice):
        columns = _select_slice(label, selector, n_features, position)
    else:
        keys = [selector] if isinstance(selector, str) else selector
        if np.ndim(keys) > 1 or getattr(keys, "nlevels", 1) > 1:
            raise ValueError(
                f"{label} has more than one dimension, but must list columns of X, by "
                f"position or by names that are strings. {STACK_VIEWS}"
            )
        if np.ndim(keys) != 1:
            raise ValueError(
                f"{label} must be a slice or a list of columns; got {selector!r}. "
                "Widths and selectors cannot be mixed."
            )
        columns = _select_keys(label, np.asarray(list(keys)), n_features, position)
    if not len(columns):
        raise ValueError(f"{label} selects none of the {n_features} columns of X.")
    return columns


def _select_slice(
    label: str, selector: slice, n_features: int, position: Callable[[str], int]
) -> np.ndarray:
    start, stop = selector.start, selector.stop
    if isinstance(start, str):
        start = position(start)
    if isinstance(stop, str):
        # A slice of names includes its end, as in pandas and ColumnTransformer.
        stop = position(stop) + 1
    for bound in (start, stop):
        if bound is not None and not (
            isinstance(bound, Integral) and abs(int(bound)) <= n_features
        ):
            raise ValueError(
                f"{label} reaches column {bound}, but X has {n_features} feature(s)."
            )
    if selector.step is not None and not (
        isinstance(selector.step, Integral) and selector.step
    ):
        raise ValueError(f"{label} needs a whole step other than 0; got {selector}.")
    return np.arange(*slice(start, stop, selector.step).indices(n_features))


def _select_keys(
    label: str, keys: np.ndarray, n_features: int, position: Callable[[str], int]
) -> np.ndarray:
    if keys.dtype.kind == "U" or not len(keys):
        return np.array([position(str(key)) for key in keys], dtype=int)
    if keys.dtype.kind == "b":
        if len(keys) != n_features:
            raise ValueError(
                f"{label} is a mask of {len(keys)} columns, but X has "
                f"{n_features} feature(s)."
            )
        return np.flatnonzero(keys)
    if keys.dtype.kind not in "iu":
        raise ValueError(f"{label} must hold column indices or names; got {keys!r}.")
    outside = keys[(keys >= n_features) | (keys < -n_features)]
    if len(outside):
        raise ValueError(
            f"{label} selects column {outside[0]}, but X has {n_features} feature(s)."
        )
    return keys.astype(int) % n_features


def _position(label: str, places: dict[str, list[int]], remedy: str, name: str) -> int:
    if not places:
        raise ValueError(
            f"{label} names the column {name!r}, but X has no column names. {remedy}"
        )
    if len(found := places.get(name, [])) != 1:
        raise ValueError(
            f"{label} names the column {name!r}, which X has {len(found)} times. Its "
            f"columns begin with {list(places)[:5]}."
        )
    return found[0]


def check_partition(columns: list[np.ndarray], n_features: int) -> None:
    """Refuse views that overlap, or that leave a column out."""
    uses = np.bincount(np.concatenate(columns), minlength=n_features)
    if (uses != 1).any():
        column = np.flatnonzero(uses != 1)[0]
        raise ValueError(
            f"Here views must use each of the {n_features} columns of X once, but it "
            f"selects {uses.sum()}, and column {column} is used {uses[column]} times. "
            "Only an encoder's views may overlap or leave columns out."
        )
