"""From labelled rows to archetypes: clusters, their votes, and the majority."""

from typing import NamedTuple

import numpy as np
from sklearn.cluster import KMeans

from .._utils.blocks import row_blocks, single_threaded_blas
from .._utils.linalg import group_sums
from .._utils.validation import RandomStateLike, draw_seed
from .._utils.views import as_indexer
from ._rows import (
    PackedRows,
    choose_rows,
    fingerprints,
    join,
    lowest_hashes,
    merge,
    pack,
    take,
)

# The rows that are kept to calibrate on.
SAMPLE_SIZE = 1024

# k-means sees this many rows for each cluster, along this many random directions.
ROWS_PER_CLUSTER, SKETCH_SIZE = 64, 64


class Tally(NamedTuple):
    """Weighted sums over each group's rows. Tallies of batches add up."""

    votes: np.ndarray  # (n_groups, n_spins): Σ w s
    support: np.ndarray  # (n_groups, n_views): Σ w × the known share of the view


def count_votes(rows: PackedRows, n_groups: int, views: list[np.ndarray]) -> Tally:
    """Add up the spins of each group."""
    n_spins = sum(map(len, views))
    votes, support = np.zeros((n_groups, n_spins)), np.zeros((n_groups, len(views)))
    indexers = [as_indexer(view) for view in views]
    for block in row_blocks(len(rows.groups), 12 * n_spins):
        part = take(rows, block)
        spins = part.spins(n_spins)
        present, sums = group_sums(spins, part.groups, part.weights)
        votes[present] += sums
        shares = known_shares([spins[:, view] for view in indexers])
        support[present] += group_sums(shares, part.groups, part.weights)[1]
    return Tally(votes, support)


def own_votes(rows: PackedRows, views: list[np.ndarray]) -> Tally:
    """Count votes where each row is a group of its own, in half the memory."""
    votes = rows.spins(sum(map(len, views)))
    shares = known_shares([votes[:, as_indexer(view)] for view in views])
    votes *= rows.weights[:, None].astype(np.float32)
    return Tally(votes, shares * rows.weights[:, None])


def known_shares(layers: list[np.ndarray]) -> np.ndarray:
    """Return the share of each layer's spins that is not 0, as (n_rows, n_views)."""
    counts = np.column_stack([np.einsum("ij,ij->i", spins, spins) for spins in layers])
    return counts / np.array([spins.shape[1] for spins in layers])


def majority(
    tally: Tally, classes: np.ndarray, views: list[np.ndarray], dtype: type
) -> list[np.ndarray]:
    """Return ξ = sign(Σ s) for each view.

    Where a group's vote is tied or empty, its whole class decides; failing that, -1.
    """
    _, positions = np.unique(classes, return_inverse=True)
    archetypes: list[np.ndarray] = []
    for view, columns in enumerate(views):
        votes = tally.votes[:, as_indexer(columns)]
        # Fractional weights can miss a tie by a rounding that depends on row order.
        tolerance = (1e-10 * tally.support[:, [view]]).astype(votes.dtype)
        up = votes > tolerance
        tied = ~up & (votes >= -tolerance)
        if positions.max() + 1 < len(classes) and tied.any():
            class_votes = group_sums(votes - tolerance, classes, np.ones(len(votes)))[1]
            up |= tied & (class_votes > 0)[positions]
        archetypes.append((2 * up.view(np.int8) - 1).astype(dtype))
    return archetypes


def dataset_entropy(tally: Tally, views: list[np.ndarray]) -> np.ndarray:
    """Return ρ = (1 - r²) / (M r²) for each view.

    r is the mean overlap of a code with its archetype, and M the mean number of rows
    behind an archetype. Since ξ = sign(votes), Σ ξ·s is the sum of the votes' sizes.
    """
    rho = np.zeros(len(views))
    for view, columns in enumerate(views):
        support = tally.support[:, view]
        if support.any():
            votes = tally.votes[:, as_indexer(columns)]
            agreement = np.abs(votes).sum(dtype=float) / len(columns)
            r = np.clip(agreement / support.sum(), 1e-6, 1)
            rho[view] = (1 - r**2) / (support[support > 0].mean() * r**2)
    return rho


def find_degeneracy(
    archetypes: list[np.ndarray],
    support: np.ndarray,
    classes: np.ndarray,
    *,
    are_rows: bool,
) -> str | None:
    """Describe archetypes that cannot tell classes apart, and name the cause."""
    names, labels = np.unique(classes, return_inverse=True)
    for view, patterns in enumerate(archetypes):
        unseen = names[np.bincount(labels, support[:, view]) == 0].tolist()
        if unseen:
            return (
                f"View {view} is missing in every training row of the classes "
                f"{unseen}, so their archetypes there are arbitrary. Add some."
            )
        if len(names) > 1 and (patterns == patterns[0]).all():
            cause = "all positive" if patterns.min() > 0 else "constant"
            return (
                f"All archetypes coincide in view {view}: its features are {cause}, or "
                "nearly so. The memory reads only signs, so put an encoder such as "
                "SimHashEncoder before it, and check that the view varies."
            )
    if are_rows:  # Equal rows of two classes are ordinary, and others tell them apart.
        return None
    keys = fingerprints(np.hstack([pack(patterns) for patterns in archetypes]))
    order = np.argsort(keys)
    twins = np.flatnonzero((np.diff(keys[order]) == 0) & (np.diff(labels[order]) != 0))
    if len(twins):
        first, second = classes[order[twins[0] : twins[0] + 2]].tolist()
        return (
            f"The archetypes of the classes {first!r} and {second!r} coincide in every "
            "view, so the memory cannot tell them apart. Their codes are too alike: "
            "use more spins or components, or merge the classes."
        )
    return None


class Votes(NamedTuple):
    """All that is kept of the rows, by group. A group becomes one archetype."""

    tally: Tally
    sample: PackedRows
    labels: np.ndarray  # the class of each group

    def without_empty_groups(self) -> "Votes":
        """Leave out the classes that no row has shown yet."""
        kept = np.asarray(self.tally.support.any(axis=1))
        if kept.all():
            return self
        groups = np.cumsum(kept)[self.sample.groups] - 1
        sample = self.sample._replace(groups=groups)
        return Votes(take(self.tally, kept), sample, self.labels[kept])


def vote(
    rows: PackedRows,
    n_classes: int,
    views: list[np.ndarray],
    n_archetypes: int | None,
    max_archetypes: int | None,
    random_state: RandomStateLike,
    earlier: Votes | None,
) -> Votes:
    """Group the rows of each class, and add their votes to the earlier ones."""
    # A row with no view counts towards the prior, and nothing else.
    if len(seen := np.flatnonzero(rows.bits.any(axis=1))) < len(rows.bits):
        rows = take(rows, seen)
    if not len(rows.bits):
        if earlier:
            return earlier
        raise ValueError("Every view, from view 0 on, is missing in every row of X.")

    labels = np.arange(n_classes)
    if n_archetypes is None:
        rows = merge(rows)[0]
        if max_archetypes is not None:
            rows = take(rows, choose_rows(rows, max_archetypes, views))
        labels, rows = rows.groups, rows._replace(groups=np.arange(len(rows.bits)))
        return Votes(own_votes(rows, views), lowest_hashes(rows, SAMPLE_SIZE), labels)
    if n_archetypes > 1:
        n_spins, seed = sum(map(len, views)), draw_seed(random_state)
        groups, labels = split_classes(rows, n_spins, n_archetypes, seed)
        rows = rows._replace(groups=groups)
    tally = count_votes(rows, len(labels), views)
    if earlier:
        tally = Tally(*map(np.add, tally, earlier.tally))
        rows = join(rows, earlier.sample)
    return Votes(tally, lowest_hashes(rows, SAMPLE_SIZE), labels)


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
    sample = lowest_hashes(rows, max(ROWS_PER_CLUSTER * n_clusters, 1024))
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
