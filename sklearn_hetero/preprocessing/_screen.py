"""Noticing the views that no working sensor could have given."""

import threading
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._base import BaseTransformer
from .._tables import (
    Table,
    TableOutputMixin,
    as_table,
    blank_cells,
    check_fitted_table,
    check_table,
    class_numbers,
    n_categories,
    read_training_table,
    recorded_coding,
    refuse_infinity,
    warn_if_reordered,
)
from .._utils.blocks import row_blocks
from .._utils.validation import check_real, check_result_size, unchanged_on_error
from .._utils.views import Views, as_indexer, observed_views
from .._utils.warn import warn_user
from ._screening._fitting import MIN_CELLS_STRUCK, describes_its_class, fit_views
from ._screening._profile import (
    Profile,
    cell_excesses,
    root_mean_squares,
    row_spreads,
    score,
)

# In fewer rows than this, a view may fail in most by chance.
MIN_ROWS_TO_WARN = 10


class ViewScreen(TableOutputMixin, BaseTransformer):
    """Replace by NaN each view that cannot have come from a working sensor.

    This is outlier detection, view by view, with three tests: a range check, the
    Mahalanobis distance under a shrunk covariance, and a flat-line check. Their limits
    are cross-validated on the training rows, less those that a forward search finds
    faulty, and they widen on the side where a column has a long tail. Each row is
    judged alone, by its numbers and never by its categories. Read more in
    :ref:`failed_sensors`.

    Parameters
    ----------
    views : None, int or list, default=None
        The columns of each view. See :ref:`views`.
    threshold : float, default=1.0
        A view fails where its score from `score_views` is higher. Lower is stricter.
        It can be changed without fitting again.

    Attributes
    ----------
    views_ : list of ndarray
        The column indices of each view.
    n_features_in_ : int
        Number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Names of the columns seen in `fit`, if they were all strings.

    See Also
    --------
    blank_dead_signals : Notices dead electrodes in raw signals, with no training.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.preprocessing import ViewScreen
    >>> X = np.random.default_rng(0).normal(size=(200, 4))
    >>> screen = ViewScreen(views=2).fit(X)
    >>> screen.transform([[0.5, -1.0, -999, -999]])
    array([[ 0.5, -1. ,  nan,  nan]])
    >>> screen.score_views([[0.5, -1.0, 40, 0.3]]) > 1
    array([[False,  True]])
    """

    def __init__(self, *, views: Views = None, threshold: float = 1.0) -> None:
        self.views = views
        self.threshold = threshold

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn what each view looks like.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.
        y : array-like of shape (n_rows,), default=None
            Class labels, which help to tell an unusual class from a fault. Any other
            kind of target is ignored.

        Returns
        -------
        self : ViewScreen
            The fitted transformer.
        """
        with unchanged_on_error(self), np.errstate(all="ignore"):
            self._check_threshold()
            table = read_training_table(self, X, self.views)
            labels = class_numbers(y, len(table))
            warn_if_reordered(X, y)
            self.views_ = table.views
            self._profiles = fit_views(table, numeric_columns(self), labels)
        return self

    def score_views(self, X: Any) -> np.ndarray:
        """Score how unlike the training rows each view of each row is.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        scores : ndarray of shape (n_rows, n_views)
            About 99% of sound views score under 0.7, and a flat one may score infinity.
            NaN for a missing view, and 0 for one that has only categories.
        """
        X = check_fitted_table(self, X)
        scores, screen = np.empty((len(X), len(self.views_))), BlockScreen(self)
        for rows in row_blocks(len(X), 8 * X.shape[1]):
            scores[rows] = screen.scores(X[rows])
        return scores

    def transform(self, X: Any) -> Any:
        """Return a copy of X with NaN in the views that fail.

        Warns if a view fails in most rows of a batch of ten or more.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        screened : ndarray or DataFrame of shape (n_rows, n_features)
            X as floats, or as the kind of table that it was if it has text or
            categories. A failed view loses all its columns, even those that it shares,
            and a row may lose every view.
        """
        check_is_fitted(self)
        self._check_threshold()
        X = as_table(X)
        table, screen = check_table(self, X), BlockScreen(self)
        dtype = np.result_type(table.dtype, np.float32)
        check_result_size(
            "The screened table", len(table) * table.shape[1] * dtype.itemsize
        )
        screened, lost = np.empty(table.shape, dtype), np.zeros(table.shape, bool)
        for rows in row_blocks(len(table), 8 * table.shape[1]):
            screened[rows] = table[rows]
            failed = screen.judge(screened[rows])[0]
            for view in np.flatnonzero(failed.any(axis=0)):
                lost[rows][np.ix_(failed[:, view], self.views_[view])] = True
        screen.warn()
        if (coding := recorded_coding(self)).applies_to(X):
            others = coding.columns + coding.unused
            return self._as_configured(blank_cells(X, screened, lost, others))
        screened[lost] = np.nan
        return screened

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older screens also held a rounded copy of their profiles.
        super().__setstate__({k: v for k, v in state.items() if k != "_sketches"})

    def _check_threshold(self) -> None:
        check_real("threshold", self.threshold, include_minimum=False)


def numeric_columns(screen: ViewScreen) -> list[np.ndarray]:
    """Return the columns by which each view is judged. No category is a fault."""
    is_numeric = n_categories(screen) == 0
    return [view[is_numeric[view]] for view in screen.views_]


class BlockScreen:
    """Screens the blocks of rows of one call, in any threads, and counts failures."""

    def __init__(self, screen: ViewScreen) -> None:
        self._screen, self._columns = screen, numeric_columns(screen)
        self._profiles = [Profile(*fields) for fields in screen._profiles]
        counts = np.zeros((3, len(screen.views_)), dtype=int)
        self._n_failed, self._n_rows, self._n_extreme = counts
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


def failed_in_training(screen: ViewScreen, table: Table, y: Any) -> np.ndarray:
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
