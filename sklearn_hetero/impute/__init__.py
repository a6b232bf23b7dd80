"""Filling missing views in the units of the data."""

import warnings
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn import config_context
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_consistent_length
from sklearn.utils.validation import check_is_fitted

from .._utils.blocks import for_each_block, row_blocks
from .._utils.exact import product, round_matrix
from .._utils.input import check_table, read_floats, refuse_infinity
from .._utils.validation import (
    RandomStateLike,
    check_integer,
    check_real,
    draw_seed,
    unchanged_on_error,
)
from .._utils.views import Views, as_indexer, resolve_views
from ..encoding import SimHashEncoder
from ..memory import HeteroAssociativeMemory
from ._gaps import Factors, fill_gaps, fit_factors

__all__ = ["HeteroImputer"]


class HeteroImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill missing views with the signals of the archetypes that a row recalls.

    The rows are encoded and stored as many archetypes, each with the mean signal of
    the rows nearest to it. A missing value becomes a mean of those signals, weighted by
    a softmax of the overlaps on the views that the row has. Read more in the
    :ref:`user guide <imputing>`.

    Parameters
    ----------
    views : None, int or list, default=None
        The columns of each view; every column belongs to one. See :ref:`views`.
    n_components : int, default=6
        Principal axes per view. All count alike, so weak ones add mostly noise.
    n_spins : int or list of int, default=512
        Spins per view.
    n_archetypes : int, default=512
        Archetypes in all, shared equally between the classes if there are labels.
    sharpness : float, default=20.0
        The factor on the overlaps in the softmax. Higher values average fewer signals.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the hyperplanes and the clustering.
    n_jobs : int, default=None
        Threads for `transform`. None takes as many as BLAS may use, and -1 one per
        core. Results do not depend on it.

    Attributes
    ----------
    encoder_ : SimHashEncoder
        The fitted encoder.
    memory_ : HeteroAssociativeMemory
        The fitted memory.
    signals_ : ndarray of shape (n_stored, n_features)
        The mean signal of each archetype.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero import HeteroImputer
    >>> x = np.linspace(0, 10, 200)
    >>> imputer = HeteroImputer(views=2, random_state=0).fit(np.c_[x, 2 * x])
    >>> imputer.transform([[4.0, np.nan], [np.nan, 12.0]]).round()
    array([[ 4.,  8.],
           [ 6., 12.]])
    """

    def __init__(
        self,
        *,
        views: Views = None,
        n_components: int = 6,
        n_spins: int | list[int] = 512,
        n_archetypes: int = 512,
        sharpness: float = 20.0,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
    ) -> None:
        self.views = views
        self.n_components = n_components
        self.n_spins = n_spins
        self.n_archetypes = n_archetypes
        self.sharpness = sharpness
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Store the archetypes and their signals.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. Any row may lack any view.
        y : array-like of shape (n_rows,), default=None
            Class labels. With them, no archetype mixes classes. Any other target, such
            as that of a regression later in a pipeline, is ignored.

        Returns
        -------
        self : object
            The fitted imputer.
        """
        check_integer("n_components", self.n_components)
        check_integer("n_archetypes", self.n_archetypes)
        check_real("sharpness", self.sharpness, include_minimum=False)
        # Inside, tables stay arrays whatever output the user has configured.
        with unchanged_on_error(self), config_context(transform_output="default"):
            X = check_table(self, X, reset=True, min_rows=2)
            names = getattr(self, "feature_names_in_", None)
            views = resolve_views(self.views, X.shape[1], names, partition=True)
            labels, seed = _class_labels(X, y), draw_seed(self.random_state)
            self.encoder_ = SimHashEncoder(
                self.n_components,
                views=views,
                n_spins=self.n_spins,
                offsets=True,
                random_state=seed,
                n_jobs=self.n_jobs,
            )
            _check_columns_seen(X, views)
            self._factors = [list(fit_factors(read_floats(X[:, v]))) for v in views]
            spins = self.encoder_.fit_transform(self._guess_gaps(X, views))
            self.memory_ = HeteroAssociativeMemory(
                views=self.encoder_.n_spins_,
                rule="dense",
                readout="overlap",
                n_archetypes=-(-self.n_archetypes // (int(labels.max()) + 1)),
                random_state=seed,
                n_jobs=self.n_jobs,
            )
            with warnings.catch_warnings():
                # Archetypes that coincide spoil a classifier, but not an average.
                warnings.simplefilter("ignore", UserWarning)
                self.memory_.fit(spins, labels)
            self._fit_signals(X, spins)
        return self

    def _guess_gaps(self, X: np.ndarray, views: list[np.ndarray]) -> np.ndarray:
        """Return a copy of X in which every view is either whole or missing."""
        guessed = X.astype(np.result_type(X.dtype, np.float32))
        for view, factors in zip(map(as_indexer, views), self._factors, strict=True):
            guessed[:, view] = fill_gaps(guessed[:, view], Factors(*factors))
        return guessed

    def _fit_signals(self, X: np.ndarray, spins: np.ndarray) -> None:
        """Average the rows nearest to each archetype."""
        stored = np.hstack(self.memory_.archetypes_)
        sums, counts = np.zeros((2, len(stored), X.shape[1]))
        cues = np.zeros(len(stored))
        self._has_view = np.ones((len(self.memory_.views_), len(stored)), dtype=bool)
        for rows in row_blocks(len(X), self._row_bytes(), min_rows=256):
            nearest = self._evidence(spins[rows]).argmax(axis=1)
            values = read_floats(X[rows])
            np.add.at(sums, nearest, np.nan_to_num(values))
            np.add.at(counts, nearest, ~np.isnan(values))
            np.add.at(cues, nearest, 1)
        # An archetype's spins are arbitrary in a view that none of its rows has.
        views = self.encoder_.views_
        self._has_view = np.array([counts[:, view].any(axis=1) for view in views])
        stored[~np.repeat(self._has_view.T, self.encoder_.n_spins_, axis=1)] = np.nan
        # Where none of an archetype's rows has a column, its neighbours' rows answer.
        nearness = softmax(
            np.minimum(self.sharpness, 40) * self._evidence(stored), axis=1
        )
        around = (nearness @ sums) / (nearness @ counts)
        self.signals_ = np.where(counts > 0, sums / np.maximum(counts, 1), around)
        self._log_counts = np.log(cues, where=cues > 0, out=np.full(len(cues), -np.inf))

    def transform(self, X: Any) -> np.ndarray:
        """Return a copy of X with every NaN filled.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        filled : ndarray of shape (n_rows, n_features)
            Observed values are unchanged. A row with no view gets the mean of the
            signals, which is the training mean if the training rows are whole.
        """
        check_is_fitted(self)
        X = check_table(self, X)
        check_real("sharpness", self.sharpness, include_minimum=False)
        filled = X.astype(np.float32 if X.dtype == np.float32 else np.float64)
        # Each column is brought to [0, 1], so that rounding costs all of them alike.
        low, span = self.signals_.min(axis=0), np.ptp(self.signals_, axis=0)
        signals = round_matrix(((self.signals_ - low) / np.where(span, span, 1)).T)

        def fill(rows: slice) -> None:
            block = filled[rows]
            refuse_infinity(block)
            holes = np.isnan(block)
            lacking = holes.any(axis=1)
            if lacking.any():
                cues = self._guess_gaps(block[lacking], self.encoder_.views_)
                evidence = self._evidence(self.encoder_.transform(cues))
                weights = softmax(self.sharpness * evidence + self._log_counts, axis=1)
                recalled = low + span * product(signals, weights.T).T
                block[holes] = recalled[holes[lacking]]

        with config_context(transform_output="default"):
            for_each_block(
                fill, len(X), self._row_bytes(), n_jobs=self.n_jobs, min_rows=512
            )
        return filled

    def _evidence(self, spins: np.ndarray) -> np.ndarray:
        """Sum the overlaps over the views, (n_rows, n_stored)."""
        starts = [view[0] for view in self.memory_.views_]
        n_observed = np.maximum((~np.isnan(spins[:, starts])).sum(axis=1), 1)
        # Views repeat much of each other's evidence; a plain sum would be too sharp.
        overlaps = self.memory_.overlaps(spins) * self._has_view
        return overlaps.sum(axis=1) / np.sqrt(n_observed)[:, None]

    def _row_bytes(self) -> int:
        n_views, n_stored = len(self.memory_.views_), len(self.memory_.archetypes_[0])
        n_spins = self.memory_.n_features_in_
        return 8 * (n_stored * (n_views + 3) + n_spins + 3 * self.n_features_in_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _check_columns_seen(X: np.ndarray, views: list[np.ndarray]) -> None:
    for view, columns in enumerate(views):
        unseen = columns[np.isnan(X[:, columns]).all(axis=0)]
        if len(unseen):
            what = (
                f"View {view}" if len(unseen) == len(columns) else f"Column {unseen[0]}"
            )
            raise ValueError(
                f"{what} is missing in every training row, so there is nothing to "
                "fill it with. Drop it, or add rows that have it."
            )


def _class_labels(X: np.ndarray, y: Any) -> np.ndarray:
    """Number the classes of y from 0. Without classes, every row gets 0."""
    unlabelled = np.zeros(len(X), dtype=int)
    if y is None:
        return unlabelled
    y = np.asarray(y)
    check_consistent_length(X, y)
    if y.size != len(X) or (y.dtype.kind == "f" and (y != np.rint(y)).any()):
        return unlabelled
    classes, labels = np.unique(y.ravel().astype(str), return_inverse=True)
    # Whole numbers with few rows to a value are counts or measurements.
    return labels if len(classes) ** 2 <= len(X) else unlabelled
