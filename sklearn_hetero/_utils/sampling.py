"""Thinning the training rows, and cutting them into folds."""

import numpy as np
from scipy import sparse

# A rare class or view keeps this many rows: enough to estimate its mean and spread.
ENOUGH_ROWS = 100

# A fold's model then has three quarters of the rows, and is nearly as good.
N_FOLDS = 4
# Folds are cut from a sample of this many rows.
FOLD_ROWS = 12_000


def sample_rows(
    labels: np.ndarray, size: int, observed: np.ndarray | None = None
) -> np.ndarray:
    """Return the sorted indices of about `size` rows, evenly spaced within each class.

    With `observed`, of shape (n_rows, n_views), every view keeps some rows too.
    """
    if len(labels) <= size:
        return np.arange(len(labels))
    counts = np.unique(labels, return_counts=True)[1]
    classes = np.split(np.argsort(labels, kind="stable"), np.cumsum(counts)[:-1])
    # Rare classes may add half of `size` between them.
    least = min(size // (2 * len(classes)) + 1, ENOUGH_ROWS)
    share = size / len(labels)
    pools = [(rows, max(int(share * len(rows)), least)) for rows in classes]
    for has_view in () if observed is None else observed.T:
        if has_view.mean() * size < ENOUGH_ROWS:
            pools.append((np.flatnonzero(has_view), ENOUGH_ROWS))
    chosen = [rows[evenly_spaced(len(rows), most)] for rows, most in pools]
    return np.unique(np.concatenate(chosen))


def evenly_spaced(n_items: int, most: int) -> np.ndarray:
    """Return the indices of all items, or of `most` from the first to the last."""
    return np.linspace(0, n_items - 1, min(n_items, most)).astype(int)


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
