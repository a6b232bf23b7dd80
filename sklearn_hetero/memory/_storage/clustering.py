"""Splitting each class into groups, one for each of its archetypes."""

import numpy as np
from sklearn.cluster import KMeans

from ..._utils.blocks import row_blocks
from ..._utils.threads import single_threaded_blas
from .archetypes import group_sums
from .packing import PackedRows, take, thin

ROWS_PER_CLUSTER = 64
SKETCH_SIZE = 64


def split_classes(
    rows: PackedRows, n_spins: int, n_archetypes: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cluster each class over all views together.

    Returns each row's group, and each group's class. Every class uses the same seed,
    so that the names of the classes do not matter.
    """
    sketch = np.random.default_rng(seed).choice([-1, 1], size=(n_spins, SKETCH_SIZE))
    sketch = sketch.astype(np.float32)
    groups = np.empty(len(rows.groups), dtype=int)
    classes: list[int] = []
    for label in np.unique(rows.groups):
        members = np.flatnonzero(rows.groups == label)
        clusters = _cluster(take(rows, members), sketch, n_archetypes, seed)
        used, clusters = np.unique(clusters, return_inverse=True)
        groups[members] = len(classes) + clusters
        classes += [label] * len(used)
    return groups, np.array(classes)


def _cluster(
    rows: PackedRows, sketch: np.ndarray, n_clusters: int, seed: int
) -> np.ndarray:
    """Run k-means on a sample in few dimensions, then assign every row."""
    sample = thin(rows, max(ROWS_PER_CLUSTER * n_clusters, 1024))
    if len(sample.weights) <= n_clusters:
        return np.unique(rows.bits, return_inverse=True, axis=0)[1].ravel()

    spins, weights = sample.spins(len(sketch)), sample.weights
    mean = _centres(spins, np.zeros(len(spins), dtype=int), weights, 0.0)
    points = ((spins + (spins == 0) * mean) @ sketch).astype(np.float64)
    n_clusters = min(n_clusters, len(np.unique(points, axis=0)))
    n_init = 3 if n_clusters <= 32 else 1
    k_means = KMeans(n_clusters, n_init=n_init, max_iter=30, random_state=seed)
    # k-means sees unknown spins as the mean, and would group rows by what they lack.
    # So the fullest rows lead, and further rounds use only the spins that are known.
    lead = np.count_nonzero(spins, axis=1).astype(float) ** 4
    with single_threaded_blas():
        k_means.fit(points, sample_weight=weights * lead / lead.max())
    centres = _centres(spins, k_means.labels_, weights, mean)
    for _ in range(0 if spins.all() else 5):
        centres = _centres(spins, _nearest(spins, centres), weights, mean)

    blocks = row_blocks(len(rows.bits), 8 * (len(sketch) + n_clusters), min_rows=64)
    return np.concatenate(
        [_nearest(take(rows, block).spins(len(sketch)), centres) for block in blocks]
    )


def _centres(
    spins: np.ndarray,
    clusters: np.ndarray,
    weights: np.ndarray,
    default: np.ndarray | float,
) -> np.ndarray:
    """Average the known spins of each cluster, on a grid that keeps products exact."""
    _, sums = group_sums(spins, clusters, weights)
    known = spins[:, :1] ** 2 if spins.all() else spins**2
    _, counts = group_sums(known, clusters, weights)
    means = np.where(counts > 0, sums / np.where(counts > 0, counts, 1), default)
    return (np.rint(32 * means) / 32).astype(np.float32)


def _nearest(spins: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the centre nearest to each row, over the spins that the row has."""
    return (spins**2 @ centres.T**2 - 2 * (spins @ centres.T)).argmin(axis=1)
