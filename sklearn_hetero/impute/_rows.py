"""Choosing the training rows to learn from, and those to hold out."""

from collections.abc import Iterator

import numpy as np

from .._tables import Table, read_floats
from .._utils.sampling import assign_folds
from .._utils.views import observed_views
from .._utils.warn import warn_user
from ..encoding._features import remove_absurd_cells

# Each class and view puts this many rows first, so that a sample keeps the rare ones.
QUOTA = 16
# Folds are held out in turn until enough rows have been to choose three settings. Each
# is a quarter of the rows, or less where that many would only cost time.
MIN_FOLDS = 4
MIN_HELD, MAX_HELD = 200, 512


def read_clean_rows(table: Table) -> np.ndarray:
    """Return a float64 copy of the table, without the cells that dwarf their column."""
    rows = read_floats(table.values)
    _check_columns_seen(rows, table.views)
    numeric = np.flatnonzero(table.n_categories == 0)
    numbers = rows[:, numeric]
    for message in remove_absurd_cells(numbers, numeric, table.names):
        warn_user(message)
    rows[:, numeric] = numbers
    return rows


def _check_columns_seen(X: np.ndarray, views: list[np.ndarray]) -> None:
    """Refuse a view or a column that no row has."""
    is_unseen = np.isnan(X).all(axis=0)
    for view, columns in enumerate(views):
        if len(unseen := columns[is_unseen[columns]]):
            what = (
                f"View {view}" if len(unseen) == len(columns) else f"Column {unseen[0]}"
            )
            raise ValueError(
                f"{what} is missing in every training row, so there is nothing to "
                "fill it with. Drop it, or add rows that have it."
            )


def shuffle_rows(
    X: np.ndarray, labels: np.ndarray, views: list[np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Return the rows that are not empty in random order, and how many are needed.

    The needed rows come first, and have every column and class between them.
    """
    has_view = observed_views(X, views)
    order = rng.permutation(np.flatnonzero(has_view.any(axis=1)))
    priority = np.full(len(order), 2)
    for has in has_view[order].T:
        priority[np.flatnonzero(has)[:QUOTA]] = 1
    for label in np.unique(labels[order]):
        priority[np.flatnonzero(labels[order] == label)[:QUOTA]] = 1
    priority[np.isnan(X)[order].argmin(axis=0)] = 0
    priority[np.unique(labels[order], return_index=True)[1]] = 0
    return order[np.argsort(priority, kind="stable")], int((priority == 0).sum())


def held_out_rows(
    labels: np.ndarray, n_needed: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield a mask for each fold, sparing the first rows. A handful gives none."""
    spare = n_needed + rng.permutation(len(labels) - n_needed)
    if len(spare) < 2 * MIN_FOLDS:
        return
    n_folds, folds = (
        max(MIN_FOLDS, -(-len(spare) // MAX_HELD)),
        np.full(len(labels), -1),
    )
    folds[spare] = assign_folds(labels[spare], n_folds)
    for fold in range(min(n_folds, -(-MIN_HELD * n_folds // len(spare)))):
        yield folds == fold
