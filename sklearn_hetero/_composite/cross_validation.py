"""The training rows, with their samples and folds."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self, TypeVar

import numpy as np

from .._tables import Table
from .._utils.blocks import run_tasks
from .._utils.sampling import (
    ENOUGH_HELD_OUT,
    FOLD_ROWS,
    N_FOLDS,
    assign_folds,
    sample_rows,
)
from .._utils.warn import quiet, warn_user
from .copies import first_copies

# Rows of one group share their errors, so this many groups are held out if there are.
ENOUGH_GROUPS = 30
# With fewer rows, nobody would be surprised that none can be held out.
ROWS_TO_EXPECT_FOLDS = 30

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

    def fold_numbers(self, n_folds: int) -> np.ndarray:
        """Give each row a fold. A group, or else a row with its copies, stays whole."""
        if self.groups is not None and np.ptp(self.groups):
            return assign_folds(self.strata, n_folds, groups=self.groups)
        strata = np.column_stack([self.strata, np.packbits(self.usable, axis=1)])
        copies = first_copies(self.table.values, self.table.views)
        distinct, which = np.unique(copies, return_inverse=True)
        return assign_folds(strata[distinct], n_folds)[which]

    def folds(self, n_folds: int) -> list[Fold]:
        """Return the folds that leave every view, and two values of y, to be fitted."""
        return [
            (np.flatnonzero(~test), np.flatnonzero(test))
            for test in self.fold_numbers(n_folds) == np.arange(n_folds)[:, None]
            if test.any() and self.usable[~test].any(axis=0).all()
            if np.ptp(self.y[~test], axis=0).any()
        ]

    def held_out_folds(self) -> tuple[Self, list[Fold]]:
        """Return a sample, and enough of its folds to weigh the views on."""
        sample, folds = self.sample(FOLD_ROWS), []
        for fold in sample.folds(N_FOLDS):
            folds.append(fold)
            rows = np.concatenate([test for _, test in folds])
            units = rows if sample.groups is None else np.unique(sample.groups[rows])
            if len(rows) >= ENOUGH_HELD_OUT and len(units) >= ENOUGH_GROUPS:
                break
        if not folds and len(self.y) >= ROWS_TO_EXPECT_FOLDS:
            warn_user(
                "No rows could be held out, because they are all copies of a few, or "
                "because too few have some view. The model cannot tell how far to trust "
                "itself, and may be far too sure. Drop the copies, or the scarce views."
            )
        return sample, folds


def for_each_fold(
    score: Callable[[np.ndarray, np.ndarray], T], folds: list[Fold], n_jobs: int | None
) -> list[T]:
    """Call `score` on the folds in threads. Only the final fit warns the user."""

    def score_quietly(train: np.ndarray, test: np.ndarray) -> T:
        with quiet():
            return score(train, test)

    return run_tasks([partial(score_quietly, *fold) for fold in folds], n_jobs=n_jobs)
