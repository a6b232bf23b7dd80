"""Filling missing views in the units of the data."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._utils.blocks import for_each_block
from .._utils.exact import product, round_matrix
from .._utils.input import check_table, read_floats, refuse_infinity
from .._utils.storing import PlainParamsMixin
from .._utils.threads import single_threaded_blas
from .._utils.validation import (
    RandomStateLike,
    check_integer,
    check_real,
    check_result_size,
    check_size,
    draw_seed,
    unchanged_on_error,
)
from .._utils.views import Views, resolve_views
from ..encoding._outliers import remove_absurd_cells
from ._blend import Blend, blend_rows
from ._encoder import PredictiveEncoder
from ._fitting import fit_parts
from ._linear import Linear
from ._recall import Recall
from ._rows import check_columns_seen, class_labels

__all__ = ["HeteroImputer"]


class HeteroImputer(
    PlainParamsMixin, OneToOneFeatureMixin, TransformerMixin, BaseEstimator
):
    """Fill missing values by regression, corrected by the archetypes a row recalls.

    A ridge regression from whatever a row has gives a first answer. The row's spins
    then recall archetypes, each with the mean signal of the rows nearest to it, and the
    regression's error on those signals corrects the answer. Held-out training rows
    decide how much. Read more in the :ref:`user guide <imputing>`.

    Parameters
    ----------
    views : None, int or list, default=None
        The columns of each view; every column belongs to one. See :ref:`views`.
    n_components : int, default=6
        How finely a view is encoded. Each component brings up to four axes, weighted by
        what they tell about the other views.
    n_spins : int or list of int, default=512
        Spins per view.
    n_archetypes : int, default=512
        Archetypes in all, shared equally between the classes if there are labels.
    sharpness : float, default=20.0
        The factor on the overlaps in the softmax. Higher values average fewer signals.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the hyperplanes, the clustering and the choice of held-out rows.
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
        """Fit the regression, and store the archetypes and their signals.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. Any row may lack any view or cell.
        y : array-like of shape (n_rows,), default=None
            Class labels. With them, no archetype mixes classes. Any other target, such
            as that of a regression later in a pipeline, is ignored.

        Returns
        -------
        self : object
            The fitted imputer.
        """
        check_integer("n_components", self.n_components)
        n_archetypes = check_integer("n_archetypes", self.n_archetypes)
        sharpness = check_real("sharpness", self.sharpness, include_minimum=False)
        # Inside, tables stay arrays whatever output the user has configured.
        with unchanged_on_error(self), config_context(transform_output="default"):
            X = check_table(self, X, reset=True, min_rows=2)
            names = getattr(self, "feature_names_in_", None)
            views = resolve_views(self.views, X.shape[1], names, partition=True)
            n_stored = min(n_archetypes, len(X))
            check_size(
                f"The overlaps between {n_stored:,} archetypes in {len(views)} view(s)",
                8 * len(views) * n_stored**2,
                remedy="Lower n_archetypes.",
            )
            rows, labels = read_floats(X), class_labels(X, y)
            check_columns_seen(rows, views)
            messages = remove_absurd_cells(rows, np.arange(X.shape[1]), names)
            self._range = [np.fmin.reduce(rows), np.fmax.reduce(rows)]
            encoder = PredictiveEncoder(
                self.n_components,
                offsets=True,
                views=views,
                n_spins=self.n_spins,
                random_state=draw_seed(self.random_state),
                n_jobs=self.n_jobs,
            )
            parts, blend = fit_parts(rows, labels, encoder, n_archetypes, sharpness)
            self._factors, self.encoder_, self.memory_ = parts.recall[:3]
            self._has_view, self._log_counts = parts.recall[3:]
            self.signals_ = parts.signals
            self._linear, self._blend = list(parts.linear), list(blend)
            messages += [
                f"View {view} is constant over the training rows, so it tells nothing "
                "about the others. Check that sensor, or leave the view out."
                for view, n_axes in enumerate(self.encoder_.n_components_)
                if not n_axes
            ]
            for message in messages:
                warnings.warn(message, stacklevel=2)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return a copy of X with every NaN filled.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        filled : ndarray of shape (n_rows, n_features)
            Observed values are unchanged, and filled ones stay within the range of the
            training rows. A row with no view gets their mean.
        """
        check_is_fitted(self)
        X = check_table(self, X)
        sharpness = check_real("sharpness", self.sharpness, include_minimum=False)
        dtype = np.dtype(np.float32 if X.dtype == np.float32 else np.float64)
        check_result_size("The filled table", len(X) * X.shape[1] * dtype.itemsize)
        filled = np.empty(X.shape, dtype)
        recall = Recall(
            self._factors, self.encoder_, self.memory_, self._has_view, self._log_counts
        )
        # Each column is brought to [0, 1], so that rounding costs all of them alike.
        low, span = self.signals_.min(axis=0), np.ptp(self.signals_, axis=0)
        signals = round_matrix(((self.signals_ - low) / np.where(span, span, 1)).T)

        def fill(rows: slice) -> None:
            block = filled[rows]
            block[:] = X[rows]
            refuse_infinity(block)
            holes = np.isnan(block)
            lacking = holes.any(axis=1)
            if lacking.any():
                weights = recall.weights(block[lacking], sharpness)
                recalled = low + span * product(signals, weights.T).T
                block[holes] = self._answer(block[lacking], recalled)[holes[lacking]]

        with config_context(transform_output="default"):
            for_each_block(
                fill, len(X), recall.row_bytes, n_jobs=self.n_jobs, min_rows=512
            )
        return filled

    def _answer(self, rows: np.ndarray, recalled: np.ndarray) -> np.ndarray:
        if not self._linear:
            return recalled
        linear, blend = Linear(*self._linear), Blend(*self._blend)
        # BLAS rounds by its number of threads, which differs with the size of a batch.
        with single_threaded_blas():
            answer = blend_rows(rows, recalled, linear, blend, self.encoder_.views_)
        return answer.clip(*self._range)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first stored version has no linear part, and answers by recall alone.
        super().__setstate__({"_linear": []} | state if "signals_" in state else state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
