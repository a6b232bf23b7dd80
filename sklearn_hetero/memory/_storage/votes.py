"""From labelled rows to the votes behind the archetypes."""

from typing import NamedTuple

import numpy as np

from ..._utils.folds import ENOUGH_HELD_OUT, FOLD_ROWS, N_FOLDS, assign_folds
from ..._utils.sampling import evenly_spaced, sample_rows
from ..._utils.validation import RandomStateLike, draw_seed
from .archetypes import Tally, count_votes, own_votes
from .clustering import split_classes
from .packing import PackedRows, Rows, join, merge, observed_layers, take, thin

# The rows that are kept to calibrate on.
SAMPLE_SIZE = 1024


class Votes(NamedTuple):
    """All that is kept of the rows, by group. A group becomes one archetype."""

    tally: Tally
    sample: PackedRows
    labels: np.ndarray  # the class of each group

    def without_empty_groups(self) -> "Votes":
        """Leave out the classes that no row has shown yet."""
        kept = self.tally.support.any(axis=1)
        if kept.all():
            return self
        groups = np.cumsum(kept)[self.sample.groups] - 1
        tally = Tally(*(sums[kept] for sums in self.tally))
        return Votes(tally, self.sample._replace(groups=groups), self.labels[kept])


def label_rows(
    bits: np.ndarray, y: np.ndarray, weights: np.ndarray, classes: np.ndarray
) -> PackedRows:
    """Return the rows that have weight, grouped by the index of their class."""
    kept = weights > 0
    if not kept.any():
        raise ValueError("sample_weight is zero for every row. Raise one above zero.")
    names, labels = np.unique(y[kept], return_inverse=True)
    index = {name: k for k, name in enumerate(classes.tolist())}
    if unknown := [name for name in names.tolist() if name not in index]:
        raise ValueError(
            f"y has the labels {unknown}, which are not among the classes "
            f"{list(index)}. Give every class in the first call to partial_fit."
        )
    positions = np.array([index[name] for name in names.tolist()])
    bits = bits if kept.all() else bits[kept]  # They may be too large to copy lightly.
    return PackedRows(bits, positions[labels], weights[kept])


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
        return Votes(own_votes(rows, views), thin(rows, SAMPLE_SIZE), labels)
    if n_archetypes > 1:
        n_spins, seed = sum(map(len, views)), draw_seed(random_state)
        groups, labels = split_classes(rows, n_spins, n_archetypes, seed)
        rows = rows._replace(groups=groups)
    tally = count_votes(rows, len(labels), views)
    if earlier:
        tally = Tally(*map(np.add, tally, earlier.tally))
        rows = join(rows, earlier.sample)
    return Votes(tally, thin(rows, SAMPLE_SIZE), labels)


def choose_rows(
    rows: PackedRows,
    limit: int,
    views: list[np.ndarray],
    need: np.ndarray | None = None,
) -> np.ndarray:
    """Return the sorted indices of at most `limit` rows, or one a class and a view.

    They are spread evenly, or else drawn in proportion to `need`.
    """
    observed = observed_layers(rows.bits, views)
    if need is None:
        kept = sample_rows(rows.groups, limit, observed)
    else:
        waits = np.random.default_rng(0).exponential(size=len(need)) / (need + 1e-9)
        kept = np.sort(np.argsort(waits)[:limit])
    # A sample favours rare classes and views, and so may overshoot.
    order = np.append(kept, np.arange(len(observed)))
    firsts = np.unique(rows.groups[order], return_index=True)[1]
    needed = np.unique(order[np.append(firsts, observed[order].argmax(axis=0))])
    others = np.setdiff1d(kept, needed)
    return np.union1d(
        needed, others[evenly_spaced(len(others), max(limit - len(needed), 0))]
    )


def sample(rows: Rows, size: int) -> Rows:
    """Return about `size` rows, in which each class has the weight that it had."""
    _, labels, weights, *_ = rows
    kept = sample_rows(labels, size)
    if len(kept) == len(labels):
        return rows
    bits, classes, own, *rest = take(rows, kept)
    factors = np.bincount(labels, weights)[classes] / np.bincount(classes, own)[classes]
    return type(rows)(bits, classes, own * factors, *rest)


def split_rows(
    rows: PackedRows, *, few: bool = False
) -> list[tuple[PackedRows, PackedRows]]:
    """Return rows to fit and rows to score, whatever their order or repetition.

    Of equal rows one is held out. The others stay, as they would for a new row. With
    `few`, the folds are those of a sample, and end once enough rows are held out.
    """
    rows, folds = merge(rows)[0], []
    rows = take(rows, sample_rows(rows.groups, FOLD_ROWS)) if few else rows
    for out in assign_folds(rows.groups, N_FOLDS) == np.arange(N_FOLDS)[:, None]:
        left = rows.weights - out * np.minimum(rows.weights, 1)
        if out.any() and rows.bits[left > 0].any():
            train = take(rows._replace(weights=left), left > 0)
            folds.append((train, known_classes(take(rows, out), train)))
        if few and sum(len(test.bits) for _, test in folds) >= ENOUGH_HELD_OUT:
            break
    return folds


def known_classes(test: PackedRows, train: PackedRows) -> PackedRows:
    """A class that went into one fold whole cannot be recognised, and does not count."""
    return test._replace(weights=test.weights * np.isin(test.groups, train.groups))
