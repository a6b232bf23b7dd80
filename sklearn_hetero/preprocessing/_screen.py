"""Noticing the views that no working sensor could have given."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base import PlainParamsMixin
from .._tables import (
    as_table,
    blank_cells,
    check_fitted_table,
    check_table,
    class_numbers,
    read_training_table,
    recorded_coding,
    warn_if_reordered,
)
from .._utils.blocks import row_blocks
from .._utils.validation import check_real, check_result_size, unchanged_on_error
from .._utils.views import Views
from ._screening import BlockScreen, numeric_columns
from ._screening._fitting import fit_views


class ViewScreen(
    PlainParamsMixin, OneToOneFeatureMixin, TransformerMixin, BaseEstimator
):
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
            return blank_cells(X, screened, lost, coding.columns + coding.unused)
        screened[lost] = np.nan
        return screened

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older screens also held a rounded copy of their profiles.
        super().__setstate__({k: v for k, v in state.items() if k != "_sketches"})

    def _check_threshold(self) -> None:
        check_real("threshold", self.threshold, include_minimum=False)
