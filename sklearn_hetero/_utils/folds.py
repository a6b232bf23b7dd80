"""Cutting the training rows into folds, for the choices that are made inside `fit`."""

import numpy as np
from scipy import sparse

# A fold's model then has three quarters of the rows, and is nearly as good.
N_FOLDS = 4
# Folds are cut from this many rows, and further folds add little once so many are scored.
FOLD_ROWS, ENOUGH_HELD_OUT = 12_000, 2000


def assign_folds(
    strata: np.ndarray, n_folds: int, *, groups: np.ndarray | None = None
) -> np.ndarray:
    """Return each row's fold, cutting every stratum into consecutive stretches.

    `strata` has a value, or a row of values, for each row of the table. Neighbouring
    rows often share a subject or a moment. Shuffled, they would give each other away,
    and a model would come out too sure of new subjects. For folds that do not depend on
    the order of the rows, sort them by a hash first.

    With `groups`, whole groups are cut into stretches, each in its commonest stratum.
    """
    if groups is not None:
        groups = np.unique(groups, return_inverse=True)[1]
        counts = sparse.csr_array((np.ones(len(groups)), (groups, strata)))
        return assign_folds(np.ravel(counts.argmax(axis=1)), n_folds)[groups]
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
