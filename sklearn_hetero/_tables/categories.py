"""Finding the categories of a training table, and reading any table as their codes."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._utils.warn import warn_user
from .columns import Columns, is_missing, label_text, read_numbers

# Each category becomes a column of its own, so more would dwarf the rest of a table.
MAX_CATEGORIES = 500
# Text is free text if over this share of its values are different. A small table may
# show each real category only once, so a few values are categories in any case.
FREE_TEXT_SHARE = 0.9
FEW_CATEGORIES = 30
# Text with more different numbers than this is no scale such as 1, 2 and "3 or more".
FEW_NUMBERS = 10
# A measurement that `float` cannot read, for its comma, its currency or its per cent.
DRESSED_NUMBER = re.compile(r"[-+]?([$€£] ?[\d.,]+|[\d.,]+ ?[$€£%]|[\d.]+,[\d.,]+)")
# In fewer cells than this, most categories may be new by chance.
MIN_CELLS_TO_WARN = 10
# So many stretches of rows are enough to tell whether they are. Arrow can slice any
# column, but cannot pick single rows from a `string_view`.
N_STRETCHES, STRETCH_ROWS = 10, 100


class Coding(NamedTuple):
    """How the columns of a table become numbers. Estimators store it as a list."""

    columns: list[int]  # the categorical columns
    categories: list[list[Any]]  # the values of each, in the order of their codes
    unused: list[int]  # the columns outside every view, which may hold anything

    def applies_to(self, X: Any) -> bool:
        """Tell whether X, from `as_table`, cannot just be read as numbers."""
        if not isinstance(X, Columns):
            return False
        return bool(self.columns) or (bool(self.unused) and not X.holds_only_numbers)

    def counts(self, n_columns: int) -> np.ndarray:
        """Return the number of categories of each column, 0 for a numeric one."""
        counts = np.zeros(n_columns, dtype=int)
        counts[self.columns] = list(map(len, self.categories))
        return counts


def recorded_coding(estimator: Any) -> Coding:
    """Return a fitted estimator's coding. One that has none reads only numbers."""
    return Coding(*getattr(estimator, "_coding", ([], [], [])))


def n_categories(estimator: Any) -> np.ndarray:
    """Return the categories of each of a fitted estimator's columns, 0 if numeric."""
    return recorded_coding(estimator).counts(estimator.n_features_in_)


def find_coding(X: Columns, views: list[np.ndarray]) -> Coding:
    """List the values of each text or category column that a view uses."""
    used = np.unique(np.concatenate(views)).tolist()
    coding = Coding([], [], np.setdiff1d(np.arange(X.shape[1]), used).tolist())
    for column in used:
        if (kind := X.kind(column)) not in ("text", "category"):
            continue
        counts = _count_known(X.cells(column))
        if kind == "text" and not _text_is_categories(counts, X.title(column)):
            continue
        if len(categories := _distinct(counts)) > MAX_CATEGORIES:
            _refuse_categories(counts, X.title(column))
        coding.columns.append(column)
        coding.categories.append(categories)
    return coding


def _count_known(cells: list[Any]) -> Counter[Any]:
    return Counter({v: n for v, n in Counter(cells).items() if not is_missing(v)})


def _distinct(values: Counter[Any]) -> list[Any]:
    """Return each value once, as a number or as text, whatever the order of rows."""
    plain = [v.item() if isinstance(v, np.generic) else v for v in values]
    numbers = sorted(v for v in plain if type(v) in (bool, int, float))
    texts = {label_text(v) for v in plain} - set(map(label_text, numbers))
    return numbers + sorted(texts)


def _text_is_categories(counts: Counter[Any], title: str) -> bool:
    """Tell categories from measurements written as text, and refuse free text."""
    are_many = len(counts) > MAX_CATEGORIES or _is_free_text(counts)
    words = Counter({v: n for v, n in counts.items() if np.isnan(_as_number(v))})
    if are_many and not words:
        warn_user(
            f"{title} has {len(counts):,} different values in {counts.total():,} rows, "
            "too many for categories. All are numbers written as text, so it is read "
            "as numbers. Convert it to numbers, or drop it if it holds identifiers."
        )
        return False
    if _spoil_numbers(words, len(counts) - len(words)):
        found = (
            f"{title} looks like numbers, but has {_examples(words)} in "
            f"{words.total():,} of {counts.total():,} rows"
        )
        remedy = "Convert it to plain numbers, with NaN for a value that is missing"
        if are_many:
            raise ValueError(f"{found}. {remedy}.")
        warn_user(
            f"{found}, so it is read as {len(counts)} categories without an order. "
            f"{remedy}, or declare it as a category."
        )
    elif are_many:
        _refuse_categories(counts, title)
    return True


def _spoil_numbers(words: Counter[Any], n_numbers: int) -> bool:
    """Tell whether these words alone keep a column of measurements from being read."""
    if sum(bool(DRESSED_NUMBER.fullmatch(str(word))) for word in words) > FEW_NUMBERS:
        return True
    # A word without a digit, such as "?", is no step even of a short scale.
    has_digits = any(re.search(r"\d", str(word)) for word in words)
    return bool(words) and n_numbers > max(FEW_NUMBERS if has_digits else 2, len(words))


def _is_free_text(counts: Counter[Any]) -> bool:
    return len(counts) > max(FEW_CATEGORIES, FREE_TEXT_SHARE * counts.total())


def _refuse_categories(counts: Counter[Any], title: str) -> None:
    found = f"{title} has {len(counts):,} different values in {counts.total():,} rows"
    if _is_free_text(counts):
        raise ValueError(
            f"{found}, so it is free text or an identifier, not categories. Drop it, "
            "leave it out of `views`, or turn it into numbers or a few categories."
        )
    raise ValueError(
        f"{found}, above the limit of {MAX_CATEGORIES} categories. Merge the rare "
        "ones, turn it into numbers, or leave it out of `views`."
    )


def _as_number(value: Any) -> float:
    with suppress(TypeError, ValueError):
        return float(value)
    return np.nan


def _examples(counts: Counter[Any]) -> str:
    common = ", ".join(f"{value!r:.40}" for value, _ in counts.most_common(3))
    return common + (" and others" if len(counts) > 3 else "")


def read_codes(X: Columns, coding: Coding, *, min_rows: int = 1) -> np.ndarray:
    """Return X as floats, with codes for categories and NaN in the unused columns."""
    skipped = {*coding.columns, *coding.unused}
    numeric = [column for column in range(X.shape[1]) if column not in skipped]
    part = X.numbers(numeric) if numeric else np.zeros((len(X), 1))
    numbers = read_numbers(part, min_rows=min_rows)
    dtype = np.result_type(numbers.dtype, np.float32)
    if not skipped:
        return numbers.astype(dtype, copy=False)
    table = np.full(X.shape, np.nan, dtype)
    table[:, numeric] = numbers
    for column, categories in zip(coding.columns, coding.categories, strict=True):
        cells = X.cells(column)
        codes = _find_codes(_count_known(cells), categories)
        table[:, column] = [codes.get(cell, np.nan) for cell in cells]
    return table


def _find_codes(values: Counter[Any], categories: list[Any]) -> dict[Any, int]:
    """Return the code of each value that is among the categories."""
    by_text = {label_text(value): code for code, value in enumerate(categories)}
    # A file with the sites "01" and "02" may be read as text once and as numbers later.
    by_number = {_as_number(value): code for code, value in enumerate(categories)}
    codes = {v: by_text.get(label_text(v), by_number.get(v)) for v in values}
    return {value: code for value, code in codes.items() if code is not None}


def warn_of_unseen(X: Columns, coding: Coding) -> None:
    """Warn of each column whose values are mostly new, or are old ones in disguise."""
    starts = range(0, len(X), max(len(X) // N_STRETCHES, STRETCH_ROWS))
    parts = [X] if len(starts) == 1 else [X[i : i + STRETCH_ROWS] for i in starts]
    for column, categories in zip(coding.columns, coding.categories, strict=True):
        counts = _count_known([cell for part in parts for cell in part.cells(column)])
        codes = _find_codes(counts, categories)
        unseen = Counter({v: n for v, n in counts.items() if v not in codes})
        if not unseen:
            continue
        are_most = 2 * unseen.total() > counts.total() >= MIN_CELLS_TO_WARN
        are_respelt = set(map(_spelling, unseen)) & set(map(_spelling, categories))
        are_coded = not any(isinstance(value, str) for value in counts) and all(
            np.isnan(_as_number(category)) for category in categories
        )
        if are_most or are_respelt or are_coded:
            warn_user(
                f"{X.title(column)} has {_examples(unseen)}, which fit never saw, so "
                f"{unseen.total() / counts.total():.0%} of its values count as "
                f"missing. In fit it had {_examples(Counter(categories)) or 'none'}. "
                "Spell the categories as they were then."
            )


def _spelling(value: Any) -> str:
    return label_text(value).strip().casefold()
