"""Which views an estimator sets aside, in training and afterwards."""

import threading
from typing import Any, Protocol

import numpy as np

from ..._utils.blocks import row_blocks
from ..._utils.input import refuse_infinity
from ..._utils.tables import Table, n_categories
from ..._utils.targets import class_numbers
from ..._utils.views import as_indexer, observed_views
from ..._utils.warn import warn_user
from ._profile import Profile
from ._sketch import judge
from ._training_faults import describes_its_class

# In fewer rows than this, a view may fail in most by chance.
MIN_ROWS_TO_WARN = 10


class FittedScreen(Protocol):
    """What is needed here of a fitted `ViewScreen`."""

    threshold: float
    views_: list[np.ndarray]
    _profiles: list[list[Any]]
    _sketches: list[list[Any]]


def numeric_columns(screen: FittedScreen) -> list[np.ndarray]:
    """Return the columns by which each view is judged. No category is a fault."""
    is_numeric = n_categories(screen) == 0
    return [view[is_numeric[view]] for view in screen.views_]


class BlockScreen:
    """Screens the blocks of rows of one call, in any threads, and counts failures."""

    def __init__(self, screen: FittedScreen) -> None:
        self._screen, numeric = screen, numeric_columns(screen)
        self._columns = [as_indexer(each) if len(each) else None for each in numeric]
        self._with_categories = [
            view
            for view, columns in enumerate(numeric)
            if len(columns) < len(screen.views_[view])
        ]
        self._counts = np.zeros((2, len(screen.views_)), dtype=int)
        self._lock = threading.Lock()

    def judge(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tell, as (n_rows, n_views) booleans, which views fail and which are there."""
        screen = self._screen
        failed, present = np.zeros((2, len(block), len(screen.views_)), dtype=bool)
        with np.errstate(all="ignore"):
            for view, columns in enumerate(self._columns):
                if columns is not None:
                    refuse_infinity(values := block[:, columns])
                    failed[:, view], present[:, view] = judge(
                        Profile(*screen._profiles[view]),
                        Profile(*screen._sketches[view]),
                        values,
                        screen.threshold,
                    )
        for view in self._with_categories:
            present[:, view] = observed_views(block, [screen.views_[view]])[:, 0]
        with self._lock:
            self._counts += failed.sum(axis=0), present.sum(axis=0)
        return failed, present

    def hidden(self, block: np.ndarray) -> np.ndarray:
        """Return the views that fail, but none of a row that would lose all it has."""
        failed, present = self.judge(block)
        return failed & (present & ~failed).any(axis=1, keepdims=True)

    def warn(self) -> None:
        """Warn of the views that have failed in most of the rows that had them."""
        n_failed, n_rows = self._counts
        far = np.flatnonzero((n_rows >= MIN_ROWS_TO_WARN) & (2 * n_failed > n_rows))
        if not len(far):
            return
        named = [f"view {v} ({n_failed[v]} of {n_rows[v]} rows)" for v in far[:10]]
        more = f" and {len(far) - 10} more views" if len(far) > 10 else ""
        warn_user(
            f"Most of X is far from the training rows in {', '.join(named)}{more}. "
            "Unless a sensor has failed, check that X has the units, filters and "
            "column order of the training rows."
        )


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
