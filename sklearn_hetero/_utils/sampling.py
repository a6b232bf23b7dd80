"""Thinning the training rows without losing a rare class or view."""

import numpy as np

# A rare class or view keeps this many rows: enough to estimate its mean and spread.
ENOUGH_ROWS = 100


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
    chosen = [_spaced(rows, max(int(share * len(rows)), least)) for rows in classes]
    for has_view in () if observed is None else observed.T:
        if has_view.mean() * size < ENOUGH_ROWS:
            chosen.append(_spaced(np.flatnonzero(has_view), ENOUGH_ROWS))
    return np.unique(np.concatenate(chosen))


def evenly_spaced(n_items: int, most: int) -> np.ndarray:
    """Return the indices of all items, or of `most` from the first to the last."""
    return np.linspace(0, n_items - 1, min(n_items, most)).astype(int)


def _spaced(rows: np.ndarray, size: int) -> np.ndarray:
    size = min(len(rows), size)
    return rows[np.arange(size) * len(rows) // max(size, 1)]
