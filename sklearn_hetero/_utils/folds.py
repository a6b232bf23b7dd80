"""Cutting the training rows into folds, for the choices that are made inside `fit`."""

import numpy as np


def assign_folds(strata: np.ndarray, n_folds: int) -> np.ndarray:
    """Return each row's fold, cutting every stratum into consecutive stretches.

    `strata` has a value, or a row of values, for each row of the table. Neighbouring
    rows often share a subject or a moment. Shuffled, they would give each other away,
    and a model would come out too sure of new subjects. For folds that do not depend on
    the order of the rows, sort them by a hash first.
    """
    _, strata, sizes = np.unique(
        strata, return_inverse=True, return_counts=True, axis=0
    )
    order = np.argsort(strata.ravel(), kind="stable")
    size = sizes[strata.ravel()[order]]
    rank = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    # Strata that are too small to be cut are dealt out in turn.
    dealt = np.arange(len(order)) % n_folds
    folds = np.empty(len(order), dtype=int)
    folds[order] = np.where(size < n_folds, dealt, rank * n_folds // size)
    return folds
