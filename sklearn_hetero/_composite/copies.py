"""Finding training rows that are copies of each other."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# More equal rows than this are a state of the sensor, not copies of one measurement.
MAX_COPIES = 10


def first_copies(X: np.ndarray, views: list[np.ndarray]) -> np.ndarray:
    """Return, for each row, the first of the rows that repeat its measurements.

    Copies, as from oversampling, must share a fold. A view of few distinct values is
    passed over: it repeats by chance, and will do so in new rows too.
    """
    links = sparse.eye_array(len(X), format="csr")
    for columns in [*views, whole := np.unique(np.concatenate(views))]:
        values = np.ascontiguousarray(X[:, columns])
        keys = values.view(f"V{values.itemsize * len(columns)}").ravel()
        _, first, which, counts = np.unique(keys, True, True, True)
        # Whole rows are less likely to agree by chance than one of their views.
        most, least = (len(X), 1) if columns is whole else (MAX_COPIES, 2)
        repeated = (counts[which] > 1) & (counts[which] <= most)
        rows = np.flatnonzero(repeated & ~np.isnan(values).all(axis=1))
        if not len(rows) or len(first) < 2:
            continue
        steps = np.diff(np.sort(values[first].astype(float), axis=0), axis=0) > 0
        if (steps.mean(axis=0) > 0.5).sum() >= least:
            pairs = np.ones(len(rows)), (rows, first[which[rows]])
            links = links + sparse.csr_array(pairs, shape=links.shape)
    groups = connected_components(links, directed=False)[1]
    return np.unique(groups, return_index=True)[1][groups]
