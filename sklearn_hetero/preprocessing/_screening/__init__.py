"""Which views a fitted `ViewScreen` has an estimator set aside, in fit and after."""

import threading
from typing import Any, Protocol

import numpy as np

from ..._tables import Table, class_numbers, n_categories, refuse_infinity
from ..._utils.blocks import row_blocks
from ..._utils.views import as_indexer, observed_views
from ..._utils.warn import warn_user
from ._fitting import MIN_CELLS_STRUCK, describes_its_class
from ._profile import Profile, cell_excesses, root_mean_squares, row_spreads, score

# In fewer rows than this, a view may fail in most by chance.
MIN_ROWS_TO_WARN = 10


class FittedScreen(Protocol):
    """What is needed here of a fitted `ViewScreen`."""

    threshold: float
    views_: list[np.ndarray]
    _profiles: list[list[Any]]


def numeric_columns(screen: FittedScreen) -> list[np.ndarray]:
    """Return the columns by which each view is judged. No category is a fault."""
    is_numeric = n_categories(screen) == 0
    return [view[is_numeric[view]] for view in screen.views_]


class BlockScreen:
    """Screens the blocks of rows of one call, in any threads, and counts failures."""

    def __init__(self, screen: FittedScreen) -> None:
        self._screen, self._columns = screen, numeric_columns(screen)
        self._profiles = [Profile(*fields) for fields in screen._profiles]
        self._n_failed, self._n_rows, self._n_extreme = np.zeros(
            (3, len(screen.views_)), dtype=int
        )
        self._lock = threading.Lock()

    def scores(self, block: np.ndarray) -> np.ndarray:
        """Return each view's score in each row: NaN if missing, 0 without numbers."""
        scores = np.full((len(block), len(self._columns)), np.nan)
        for view, columns in enumerate(self._columns):
            if len(columns):
                refuse_infinity(values := block[:, as_indexer(columns)])
                with np.errstate(all="ignore"):
                    scores[:, view] = score(self._profiles[view], values)
            if len(columns) < len(all_columns := self._screen.views_[view]):
                present = observed_views(block, [all_columns])[:, 0]
                scores[present, view] = np.fmax(scores[present, view], 0)
        return scores

    def judge(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tell, as (n_rows, n_views) booleans, which views fail and which are there."""
        scores = self.scores(block)
        failed, present = scores > self._screen.threshold, ~np.isnan(scores)
        with self._lock:
            self._n_failed += failed.sum(axis=0)
            self._n_rows += present.sum(axis=0)
        return failed, present

    def hidden(self, block: np.ndarray) -> np.ndarray:
        """Return the views that fail, but none of a row that would lose all it has."""
        failed, present = self.judge(block)
        hidden = failed & (present & ~failed).any(axis=1, keepdims=True)
        for view in np.flatnonzero(hidden.any(axis=0)):
            values = block[np.ix_(hidden[:, view], self._columns[view])]
            n_extreme = self._may_be_real(self._profiles[view], values).sum()
            with self._lock:
                self._n_extreme[view] += n_extreme
        return hidden

    def warn(self) -> None:
        """Warn of views that mostly failed, or else of those hidden for an extreme."""
        is_far = (self._n_rows >= MIN_ROWS_TO_WARN) & (
            2 * self._n_failed > self._n_rows
        )
        if is_far.any():
            warn_user(
                "Most of X is far from the training rows in "
                f"{self._name_views(self._n_failed * is_far)}. Unless a sensor has "
                "failed, check that X has the units, filters and column order of the "
                "training rows."
            )
        elif self._n_extreme.any():
            warn_user(
                "X has values far from the training rows in "
                f"{self._name_views(self._n_extreme)}. Those rows were answered from "
                "their other views. If the values are real, as when a trend goes on, "
                "fit with screen=False."
            )

    def _may_be_real(self, profile: Profile, values: np.ndarray) -> np.ndarray:
        """Mark the rows that fail by a few distant cells, as a real trend would too."""
        with np.errstate(all="ignore"):
            excesses = cell_excesses(profile, (values - profile.centre) * profile.gain)
            scores = root_mean_squares(excesses) / profile.max_excess
        is_few = (excesses > 0).sum(axis=1) < MIN_CELLS_STRUCK
        return (scores > self._screen.threshold) & is_few & (row_spreads(values) != 0)

    def _name_views(self, counts: np.ndarray) -> str:
        views = np.flatnonzero(counts)
        named = [f"view {v} ({counts[v]} of {self._n_rows[v]} rows)" for v in views]
        more = f" and {len(views) - 10} more views" if len(views) > 10 else ""
        return ", ".join(named[:10]) + more


def failed_in_training(screen: FittedScreen, table: Table, y: Any) -> np.ndarray:
    """Tell, as (n_rows, n_views) booleans, which views an estimator should not learn.

    The screen has been fitted to this table, and y is any kind of target.
    """
    X, labels, blocks = table.values, class_numbers(y, len(table)), BlockScreen(screen)
    failed, present = np.zeros((2, len(X), len(screen.views_)), dtype=bool)
    for rows in row_blocks(len(X), 8 * X.shape[1]):
        failed[rows], present[rows] = blocks.judge(X[rows])
    if labels.any():
        # What most of a class looks like is no failure, however odd it is. Without
        # this, a small class could lose every view, and so never be learnt.
        for view, rows in enumerate(present.T):
            failed[rows, view] &= ~describes_its_class(failed[rows, view], labels[rows])
    return failed
