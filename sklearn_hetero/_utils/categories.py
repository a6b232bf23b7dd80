"""Finding the categories of a training table, and reading any table as their codes."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .columns import (
    cells,
    column_kinds,
    column_name,
    get_columns,
    holds_only_numbers,
    is_frame,
    is_missing,
    refuse_dates,
)
from .containers import read_numbers
from .headers import label_text
from .warn import warn_user

# Each category becomes a column of its own, so more would dwarf the rest of a table.
MAX_CATEGORIES = 500
# Text is free text if over this share of its values are different. A small table may
# show each real category only once, so a few values are categories in any case.
FREE_TEXT_SHARE = 0.9
FEW_CATEGORIES = 30


class Coding(NamedTuple):
    """How the columns of a table become numbers. Estimators store it as a list."""

    columns: list[int]  # the categorical columns
    categories: list[list[Any]]  # the values of each, in the order of their codes
    unused: list[int]  # the columns outside every view, which may hold anything

    def applies_to(self, X: Any) -> bool:
        """Tell whether X must go through `read_codes`, not just be read as numbers."""
        is_table = is_frame(X) or (isinstance(X, np.ndarray) and X.ndim == 2)
        skips_text = bool(self.unused) and not holds_only_numbers(X)
        return is_table and (bool(self.columns) or skips_text)

    def counts(self, n_columns: int) -> np.ndarray:
        """Return the number of categories of each column, 0 for a numeric one."""
        counts = np.zeros(n_columns, dtype=int)
        counts[self.columns] = list(map(len, self.categories))
        return counts


def recorded_coding(estimator: Any) -> Coding:
    """Return a fitted estimator's coding. One that has none reads only numbers."""
    return Coding(*getattr(estimator, "_coding", ([], [], [])))


def find_coding(X: Any, views: list[np.ndarray]) -> Coding:
    """List the values of each text or category column that a view uses."""
    used = np.unique(np.concatenate(views)).tolist()
    coding = Coding([], [], np.setdiff1d(np.arange(X.shape[1]), used).tolist())
    if holds_only_numbers(X):
        return coding
    for column, kind in zip(used, column_kinds(X, used), strict=True):
        if kind not in ("text", "category"):
            continue
        known = [cell for cell in cells(get_columns(X, column)) if not is_missing(cell)]
        categories = _distinct(known)
        if _are_categories(categories, len(known), kind, column_name(X, column)):
            coding.columns.append(column)
            coding.categories.append(categories)
    return coding


def _distinct(values: list[Any]) -> list[Any]:
    """Return each value once, as a number or as text, whatever the order of rows."""
    plain = [v.item() if isinstance(v, np.generic) else v for v in set(values)]
    numbers = sorted(v for v in plain if type(v) in (bool, int, float))
    texts = {label_text(v) for v in plain} - set(map(label_text, numbers))
    return numbers + sorted(texts)


def _are_categories(values: list[Any], n_rows: int, kind: str, name: str) -> bool:
    """Refuse too many values, unless they are measurements written as text."""
    is_free = len(values) > max(FEW_CATEGORIES, FREE_TEXT_SHARE * n_rows)
    if len(values) <= MAX_CATEGORIES and not (is_free and kind == "text"):
        return True
    found = f"{name} has {len(values):,} different values in {n_rows:,} rows"
    if kind == "text" and not any(np.isnan(list(map(_as_number, values)))):
        warn_user(
            f"{found}, too many for categories. All are numbers written as text, so "
            "it is read as numbers. Convert it to numbers, or drop it if it holds "
            "identifiers."
        )
        return False
    if is_free:
        raise ValueError(
            f"{found}, so it is free text or an identifier, not categories. Drop it, "
            "leave it out of `views`, or turn it into numbers or a few categories."
        )
    raise ValueError(
        f"{found}, above the limit of {MAX_CATEGORIES} categories. Merge the rare "
        "ones, turn it into numbers, or leave it out of `views`."
    )


def _as_number(value: Any) -> float:
    with suppress(ValueError):
        return float(value)
    return np.nan


def read_codes(X: Any, coding: Coding, *, min_rows: int = 1) -> np.ndarray:
    """Return X as floats, with codes for categories and NaN in the unused columns."""
    skipped = {*coding.columns, *coding.unused}
    numeric = [column for column in range(X.shape[1]) if column not in skipped]
    refuse_dates(X, numeric)
    part = get_columns(X, numeric) if numeric else np.zeros((len(X), 1))
    numbers = read_numbers(part, min_rows=min_rows)
    dtype = np.result_type(numbers.dtype, np.float32)
    if not skipped:
        return numbers.astype(dtype, copy=False)
    table = np.full(X.shape, np.nan, dtype)
    table[:, numeric] = numbers
    for column, categories in zip(coding.columns, coding.categories, strict=True):
        table[:, column] = _codes(cells(get_columns(X, column)), categories)
    return table


def _codes(values: list[Any], categories: list[Any]) -> list[float]:
    """Return the code of each value, or NaN if it is missing or was never seen."""
    by_text = {label_text(value): code for code, value in enumerate(categories)}
    # A file with the sites "01" and "02" may be read as text once and as numbers later.
    by_number = {_as_number(value): code for code, value in enumerate(categories)}
    found = {
        value: by_text.get(label_text(value), by_number.get(value, np.nan))
        for value in set(values)
        if not is_missing(value)
    }
    return [found.get(value, np.nan) for value in values]
