"""The training rows, with their groups, copies, samples and folds."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._tables import Table, is_missing
from .._utils.blocks import run_tasks
from .._utils.sampling import (
    FOLD_ROWS,
    N_FOLDS,
    assign_folds,
    sample_rows,
)
from .._utils.warn import quiet, warn_user

# With fewer rows, nobody would be surprised that none can be held out.
ROWS_TO_EXPECT_FOLDS = 30
# More equal rows than this are a state of the sensor, not copies of one measurement.
MAX_COPIES = 10
# A class has been oversampled if its rows repeat this much more often than another's.
OVERSAMPLED = 2.5

T = TypeVar("T")
Fold = tuple[np.ndarray, np.ndarray]  # the rows to fit, and the rows to score


class Training(NamedTuple):
    """A screened table, with all that is known of its rows."""

    table: Table  # which hides its missing views, as well as those that failed
    y: np.ndarray  # class numbers, or real targets of shape (n_rows, n_targets)
    strata: np.ndarray  # the classes, or slices of the targets
    groups: np.ndarray | None

    @property
    def usable(self) -> np.ndarray:
        """Which views of each row are there and have passed the screen."""
        assert self.table.hidden is not None
        return ~self.table.hidden

    def take(self, rows: np.ndarray) -> Self:
        groups = None if self.groups is None else self.groups[rows]
        return type(self)(
            self.table.take(rows), self.y[rows], self.strata[rows], groups
        )

    def sample(self, size: int) -> Self:
        """Return about `size` rows, with some of every class and view."""
        if len(self.y) <= size:
            return self
        return self.take(sample_rows(self.strata, size, self.usable))

    def folds(self, n_folds: int) -> list[Fold]:
        """Return the folds that leave every view, and two values of y, to be fitted.

        A group, or else a row with its copies, stays in one fold.
        """
        scored = np.ones(len(self.y), dtype=bool)
        if self.groups is not None and np.ptp(self.groups):
            numbers = assign_folds(self.strata, n_folds, groups=self.groups)
        else:
            strata = np.column_stack([self.strata, np.packbits(self.usable, axis=1)])
            copies = _first_copies(self.table.values, self.table.views)
            distinct, which = np.unique(copies, return_inverse=True)
            numbers = assign_folds(strata[distinct], n_folds)[which]
            # Scoring a copy again would pass chance off as evidence.
            firsts = np.unique(np.column_stack([copies, strata]), True, axis=0)[1]
            scored = np.isin(np.arange(len(copies)), firsts)
        return [
            (np.flatnonzero(~test), np.flatnonzero(test & scored))
            for test in numbers == np.arange(n_folds)[:, None]
            if test.any() and self.usable[~test].any(axis=0).all()
            if np.ptp(self.y[~test], axis=0).any()
        ]

    def held_out_folds(self) -> tuple[Self, list[Fold]]:
        """Return a sample, and its folds, to weigh the views on."""
        sample = self.sample(FOLD_ROWS)
        folds = sample.folds(N_FOLDS)
        if not folds and len(self.y) >= ROWS_TO_EXPECT_FOLDS:
            warn_user(
                "No rows could be held out, because they are all copies of a few, or "
                "because too few have some view. The model cannot measure itself, and "
                "may be far too sure. Drop the copies, or the scarce views."
            )
        if len(folds) == N_FOLDS and self.y.ndim == 1:
            _warn_of_oversampling(sample.y, np.concatenate([b for _, b in folds]))
        return sample, folds


def _warn_of_oversampling(labels: np.ndarray, distinct: np.ndarray) -> None:
    counts = np.bincount(labels)
    times = counts / np.maximum(np.bincount(labels[distinct], minlength=len(counts)), 1)
    if (
        times.max() > OVERSAMPLED * times.min()
        and counts[times.argmax()] >= ROWS_TO_EXPECT_FOLDS
    ):
        warn_user(
            f"The rows of one class occur {times.max():.1f} times each, as if it were "
            "oversampled. The model then learns those few rows by heart, and finds "
            "fewer new ones. Pass each row once, with class_weight='balanced'."
        )


def for_each_fold(
    score: Callable[[np.ndarray, np.ndarray], T], folds: list[Fold], n_jobs: int | None
) -> list[T]:
    """Call `score` on the folds in threads. Only the final fit warns the user."""

    def score_quietly(train: np.ndarray, test: np.ndarray) -> T:
        with quiet():
            return score(train, test)

    return run_tasks([partial(score_quietly, *fold) for fold in folds], n_jobs=n_jobs)


def read_groups(groups: Any, y: np.ndarray) -> np.ndarray | None:
    """Return group numbers, or None if leaving groups out could score few rows."""
    if groups is None:
        return None
    groups = _number(groups, len(y))
    classes = y if y.ndim == 1 else np.zeros(len(y), dtype=int)
    n_groups = np.bincount(np.unique([classes, groups], axis=1)[0])
    if np.mean(n_groups[classes] > 1) >= 0.5:
        return groups
    warn_user(
        "groups was ignored: there is only one group, or only one for most classes, so "
        "no group can be left out. The model may be too sure of new groups."
    )
    return None


def _number(groups: Any, n_rows: int) -> np.ndarray:
    """Number the groups in the order in which they first appear."""
    values = np.asarray(groups)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"groups has shape {values.shape}, but X has {n_rows} rows. Give one group "
            "for each row."
        )
    if any(map(is_missing, names := values.ravel().tolist())):
        raise ValueError(
            "groups has missing values. Give each such row a group of its own."
        )
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in names])


def _first_copies(X: np.ndarray, views: list[np.ndarray]) -> np.ndarray:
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
