"""Noticing the views that no working sensor could have given."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._utils.blocks import row_blocks
from .._utils.input import check_table, read_floats, refuse_infinity
from .._utils.storing import PlainParamsMixin
from .._utils.validation import check_real, check_result_size, unchanged_on_error
from .._utils.views import (
    Views,
    as_indexer,
    dataframe_columns,
    observed_views,
    resolve_views,
)
from ._profile import N_FOLDS, Profile, fit_profile, judge, score, sketch

_MAX_ROWS = 2000
_MAX_CELLS = 10**6
_MIN_BATCH = 10


class ViewScreen(
    PlainParamsMixin, OneToOneFeatureMixin, TransformerMixin, BaseEstimator
):
    """Replace by NaN each view that cannot have come from a working sensor.

    A view of a row fails if its values lie far outside their usual ranges, break the
    usual correlations, or are all much the same. What is usual comes from the training
    rows, some of which may be faulty. Each row is judged alone. Read more in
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
            names = dataframe_columns(X)
            X = check_table(self, X, reset=True)
            self.views_ = resolve_views(self.views, X.shape[1], names)
            labels = _number_classes(y, len(X))
            keys, present = _survey(X, self.views_)
            order = np.lexsort((keys, labels))
            self._profiles: list[list[Any]] = []
            self._sketches: list[list[Any]] = []
            for columns, has_view in zip(self.views_, present.T, strict=True):
                rows = _sample(order[has_view[order]], labels, len(columns))
                values = X[np.ix_(rows, columns)].astype(np.float64)
                profile = fit_profile(values, labels[rows], keys[rows] % N_FOLDS)
                self._profiles.append(list(profile))
                self._sketches.append(list(sketch(profile, values[::4])))
            self._adjacent = [isinstance(as_indexer(v), slice) for v in self.views_]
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
            NaN for a missing view.
        """
        check_is_fitted(self)
        X = check_table(self, X)
        scores = np.empty((len(X), len(self.views_)))
        with np.errstate(all="ignore"):
            for rows in row_blocks(len(X), 8 * X.shape[1]):
                block = read_floats(X[rows])
                for view, columns in enumerate(self.views_):
                    profile = Profile(*self._profiles[view])
                    scores[rows, view] = score(profile, block[:, as_indexer(columns)])
        return scores

    def transform(self, X: Any) -> np.ndarray:
        """Return a copy of X with NaN in the views that fail.

        Warns if a view fails in most rows of a batch of ten or more.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        screened : ndarray of shape (n_rows, n_features)
            X as floats. A failed view loses all its columns, even those that it shares,
            and a row may lose every view.
        """
        check_is_fitted(self)
        self._check_threshold()
        X = check_table(self, X)
        dtype = np.result_type(X.dtype, np.float32)
        check_result_size("The screened table", len(X) * X.shape[1] * dtype.itemsize)
        screened = np.empty(X.shape, dtype)
        n_failed, n_present = np.zeros((2, len(self.views_)), dtype=int)
        for rows in row_blocks(len(X), 8 * X.shape[1]):
            block = screened[rows]
            block[:] = X[rows]
            refuse_infinity(block)
            failed, present = self._judge(block)
            n_failed += failed.sum(axis=0)
            n_present += present.sum(axis=0)
            for view in np.flatnonzero(failed.any(axis=0)):
                block[np.ix_(failed[:, view], self.views_[view])] = np.nan
        warn_if_far(n_failed, n_present, stacklevel=4)
        return screened

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _check_threshold(self) -> None:
        check_real("threshold", self.threshold, include_minimum=False)

    def _failed(self, block: np.ndarray) -> np.ndarray:
        """Tell, as (n_rows, n_views) booleans, where a validated block fails."""
        return self._judge(block)[0]

    def _judge(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tell where the views of a validated block fail, and where it has them."""
        failed, present = np.empty((2, len(block), len(self.views_)), dtype=bool)
        with np.errstate(all="ignore"):
            for view, columns in enumerate(self.views_):
                span = slice(columns[0], columns[-1] + 1)
                failed[:, view], present[:, view] = judge(
                    Profile(*self._profiles[view]),
                    Profile(*self._sketches[view]),
                    block[:, span if self._adjacent[view] else columns],
                    self.threshold,
                )
        return failed, present


def warn_if_far(
    n_failed: np.ndarray, n_present: np.ndarray, *, stacklevel: int = 3
) -> None:
    """Warn of the views that fail in most of the rows that have them."""
    far = np.flatnonzero((n_present >= _MIN_BATCH) & (2 * n_failed > n_present))
    if not len(far):
        return
    named = [f"view {v} ({n_failed[v]} of {n_present[v]} rows)" for v in far[:10]]
    more = f" and {len(far) - 10} more views" if len(far) > 10 else ""
    warnings.warn(
        f"Most of X is far from the training rows in {', '.join(named)}{more}. Unless "
        "a sensor has failed, check that X has the units, filters and column order of "
        "the training rows.",
        stacklevel=stacklevel,
    )


def _number_classes(y: Any, n_rows: int) -> np.ndarray:
    """Count classes from 0. Without class labels, every row is in class 0."""
    none = np.zeros(n_rows, dtype=int)
    y = np.asarray(y)
    if y.ndim and len(y) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has {len(y)}.")
    if not y.ndim or y.size != n_rows or (y.dtype.kind == "f" and (y % 1).any()):
        return none
    y = y.astype(str) if y.dtype == object else y
    classes, labels = np.unique(y.ravel(), return_inverse=True)
    return labels if len(classes) <= n_rows / 2 else none


def _survey(X: np.ndarray, views: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return a hash of each row, to draw rows whatever their order; and its views."""
    weights = np.random.PCG64(0).random_raw(X.shape[1]) | np.uint64(1)
    keys = np.empty(len(X), dtype=np.int64)
    present = np.empty((len(X), len(views)), dtype=bool)
    for rows in row_blocks(len(X), 32 * X.shape[1]):
        block = read_floats(X[rows])
        present[rows] = observed_views(block, views)
        bits = block.view(np.uint64)
        bits ^= bits >> np.uint64(32)
        keys[rows] = np.einsum("ij,j->i", bits, weights) >> np.uint64(16)
    return keys, present


def _sample(rows: np.ndarray, labels: np.ndarray, width: int) -> np.ndarray:
    """Thin rows that are sorted by class, keeping some of every class."""
    wanted = np.clip(_MAX_CELLS // width, 300, _MAX_ROWS)
    if len(rows) <= wanted:
        return rows
    classes = np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1)
    least = np.clip(wanted // len(classes), 1, 20)
    sizes = [min(len(c), max(least, len(c) * wanted // len(rows))) for c in classes]
    return np.concatenate(
        [c[np.arange(n) * len(c) // n] for c, n in zip(classes, sizes, strict=True)]
    )
