"""From labelled rows to the votes behind the archetypes."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._utils.validation import RandomStateLike, check_real, draw_seed
from ._archetypes import Tally, count_votes
from ._clustering import split_classes
from ._sample import Sample, fingerprints, join, take, thin

# The rows that are kept to calibrate on.
SAMPLE_SIZE = 1024


class Votes(NamedTuple):
    """All that is kept of the rows, by group. A group becomes one archetype."""

    tally: Tally
    sample: Sample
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
) -> Sample:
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
    return Sample(bits[kept], positions[labels], weights[kept])


def vote(
    rows: Sample,
    n_classes: int,
    views: list[np.ndarray],
    n_archetypes: int | None,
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
        rows = thin(rows, len(rows.bits))  # which merges equal rows
        rows = take(rows, np.argsort(rows.groups, kind="stable"))
        labels, rows = rows.groups, rows._replace(groups=np.arange(len(rows.bits)))
    elif n_archetypes > 1:
        n_spins, seed = sum(map(len, views)), draw_seed(random_state)
        groups, labels = split_classes(rows, n_spins, n_archetypes, seed)
        rows = rows._replace(groups=groups)
    tally = count_votes(rows, len(labels), views)
    if earlier:
        tally = Tally(*map(np.add, tally, earlier.tally))
        rows = join(rows, earlier.sample)
    return Votes(tally, thin(rows, SAMPLE_SIZE), labels)


def folds(rows: Sample, n_folds: int) -> Iterator[tuple[Sample, Sample]]:
    """Yield rows to fit and rows to score, whatever their order or repetition.

    Of equal rows one is held out. The others stay, as they would for a new row.
    """
    rows = thin(rows, len(rows.bits))
    rows = take(rows, np.lexsort([fingerprints(rows.bits), rows.groups]))
    for fold in range(n_folds):
        out = np.arange(len(rows.bits)) % n_folds == fold
        left = rows.weights - out * np.minimum(rows.weights, 1)
        if out.any() and rows.bits[left > 0].any():
            yield take(rows._replace(weights=left), left > 0), take(rows, out)


def class_weights(
    class_weight: Any, classes: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the weight of each class, given the total sample weight of each."""
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        return (
            counts.sum() / np.count_nonzero(counts) / np.where(counts, counts, np.inf)
        )
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            "class_weight must be None, 'balanced' or a dict from class to weight; "
            f"got {class_weight!r}."
        )
    labels = classes.tolist()
    unknown = [label for label in class_weight if label not in labels]
    # A fold may lack a class. Only with a class left out too does a key look mistyped.
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(f"class_weight names {unknown}, but the classes are {labels}.")
    weights = np.array(
        [check_real(f"class_weight[{k!r}]", class_weight.get(k, 1.0)) for k in labels]
    )
    if not weights.any():
        raise ValueError("class_weight is zero for every class. Raise one above zero.")
    return weights


def check_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    """Return one finite, non-negative weight per row."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = np.asarray(sample_weight, dtype=float)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. "
            "Give one weight per row."
        )
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError("sample_weight must be finite and not negative.")
    return weights
