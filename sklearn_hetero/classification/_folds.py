"""Samples and folds of the training rows, for the choices made inside `fit`."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# More equal rows than this are a state of the sensor, not copies of one measurement.
MAX_COPIES = 10


def sample_rows(labels: np.ndarray, observed: np.ndarray, size: int) -> np.ndarray:
    """Return about `size` evenly spaced rows, with some of every class and view."""
    if len(labels) <= size:
        return np.arange(len(labels))
    classes = np.unique(labels)
    least = min(size // (2 * len(classes)) + 1, 100)
    chosen = [
        _spaced(np.flatnonzero(labels == k), size / len(labels), least) for k in classes
    ]
    for have in observed.T:
        if have.mean() * size < 100:
            chosen.append(_spaced(np.flatnonzero(have), 0, 100))
    return np.unique(np.concatenate(chosen))


def _spaced(rows: np.ndarray, share: float, least: int) -> np.ndarray:
    size = min(len(rows), max(int(share * len(rows)), least))
    return rows[np.arange(size) * len(rows) // max(size, 1)]


def assign_folds(labels: np.ndarray, observed: np.ndarray, n_folds: int) -> np.ndarray:
    """Cut the rows of each class and set of views into consecutive stretches.

    Neighbouring rows often share a subject or a moment. Shuffled, they would give each
    other away, and the probabilities would come out too sure of new subjects.
    """
    keys = np.column_stack([labels, np.packbits(observed, axis=1)])
    _, groups, sizes = np.unique(keys, return_inverse=True, return_counts=True, axis=0)
    order = np.argsort(groups.ravel(), kind="stable")
    sorted_groups = groups.ravel()[order]
    ranks = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[sorted_groups]
    stretches = ranks * n_folds // sizes[sorted_groups]
    # Groups too small to be cut are dealt out in turn.
    dealt = np.arange(len(order)) % n_folds
    folds = np.empty(len(order), dtype=int)
    folds[order] = np.where(sizes[sorted_groups] < n_folds, dealt, stretches)
    return folds


def first_copies(X: np.ndarray, views: list[np.ndarray]) -> np.ndarray:
    """Return, for each row, the first of the rows that repeat its measurements.

    Copies, as from oversampling, must share a fold. A view of few distinct values is
    passed over: it repeats by chance, and will do so in new rows too.
    """
    links = sparse.eye_array(len(X), format="csr")
    for columns in views:
        values = np.ascontiguousarray(X[:, columns])
        keys = values.view(f"V{values.itemsize * len(columns)}").ravel()
        _, first, which, counts = np.unique(keys, True, True, True)
        repeated = (counts[which] > 1) & (counts[which] <= MAX_COPIES)
        rows = np.flatnonzero(repeated & ~np.isnan(values).all(axis=1))
        if not len(rows) or len(first) < 20:
            continue
        steps = np.diff(np.sort(values[first].astype(float), axis=0), axis=0) > 0
        if (steps.mean(axis=0) > 0.5).sum() > 1:
            pairs = np.ones(len(rows)), (rows, first[which[rows]])
            links = links + sparse.csr_array(pairs, shape=links.shape)
    groups = connected_components(links, directed=False)[1]
    return np.unique(groups, return_index=True)[1][groups]
