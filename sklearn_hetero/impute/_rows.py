"""Choosing the training rows to learn from, and those to hold out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.utils import check_consistent_length

from .._utils.views import observed_views

# Each class and view puts this many rows first, so that a sample keeps the rare ones.
QUOTA = 16
# Quarters of the rows are held out in turn, until this many have been.
MIN_HELD, MAX_HELD = 200, 512


def class_labels(X: np.ndarray, y: Any) -> np.ndarray:
    """Number the classes of y from 0. Without classes, every row gets 0."""
    unlabelled = np.zeros(len(X), dtype=int)
    if y is None:
        return unlabelled
    y = np.asarray(y)
    check_consistent_length(X, y)
    if y.size != len(X) or (y.dtype.kind == "f" and (y != np.rint(y)).any()):
        return unlabelled
    classes, labels = np.unique(y.ravel().astype(str), return_inverse=True)
    # Whole numbers with few rows to a value are counts or measurements.
    return labels if len(classes) ** 2 <= len(X) else unlabelled


def check_columns_seen(X: np.ndarray, views: list[np.ndarray]) -> None:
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
    n_rows: int, n_needed: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield a mask for each fold. A handful of rows gives none."""
    spare = n_needed + rng.permutation(n_rows - n_needed)
    size = min(len(spare) // 4, MAX_HELD)
    for fold in range(min(4, -(-MIN_HELD // size)) if size > 1 else 0):
        yield np.isin(np.arange(n_rows), spare[fold * size : (fold + 1) * size])
