"""From labelled rows to the votes behind the archetypes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.folds import assign_folds
from ..._utils.sampling import sample_rows
from ..._utils.validation import RandomStateLike, draw_seed
from ..._utils.views import as_indexer
from .archetypes import Tally, count_votes, own_votes
from .clustering import split_classes
from .packing import PackedRows, join, merge, take, thin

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
        rows = _at_most(merge(rows)[0], max_archetypes, views)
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


def _at_most(
    rows: PackedRows, limit: int | None, views: list[np.ndarray]
) -> PackedRows:
    """Thin rows evenly to a limit, unless it would cost a class or a view its last."""
    if limit is None or len(rows.bits) <= limit:
        return rows
    observed = rows.known_shares(list(map(as_indexer, views))) > 0
    kept = sample_rows(rows.groups, limit, observed)
    # That favours rare classes and views, and so may overshoot.
    firsts = np.unique(rows.groups[kept], return_index=True)[1]
    needed = kept[np.union1d(firsts, observed[kept].argmax(axis=0))]
    others = np.setdiff1d(kept, needed)
    n_others = np.clip(limit - len(needed), 0, len(others))
    others = others[np.arange(n_others) * len(others) // max(n_others, 1)]
    return take(rows, np.union1d(needed, others))


def split_rows(
    rows: PackedRows, n_folds: int
) -> Iterator[tuple[PackedRows, PackedRows]]:
    """Yield rows to fit and rows to score, whatever their order or repetition.

    Of equal rows one is held out. The others stay, as they would for a new row.
    """
    rows = merge(rows)[0]
    for out in assign_folds(rows.groups, n_folds) == np.arange(n_folds)[:, None]:
        left = rows.weights - out * np.minimum(rows.weights, 1)
        if out.any() and rows.bits[left > 0].any():
            yield take(rows._replace(weights=left), left > 0), take(rows, out)
