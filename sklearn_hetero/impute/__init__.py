"""Filling missing views in the units of the data."""

from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from sklearn import config_context
from sklearn.utils.validation import check_is_fitted

from .._base import BaseTransformer
from .._tables import (
    TableOutputMixin,
    as_table,
    check_table,
    class_numbers,
    fill_categories,
    read_training_table,
    recorded_coding,
    refuse_infinity,
    warn_if_reordered,
)
from .._utils.blocks import for_each_block, single_threaded_blas, working_bytes
from .._utils.exact import product, round_matrix
from .._utils.validation import (
    RandomStateLike,
    check_integer,
    check_real,
    check_result_size,
    check_size,
    draw_seed,
    unchanged_on_error,
)
from .._utils.views import Views, check_partition
from .._utils.warn import warn_user
from ._blend import Blend, blend_rows
from ._encoder import PredictiveEncoder
from ._features import TableFeatures, fit_features, fit_limits
from ._fitting import fit_parts, read_clean_rows
from ._kernel import N_CENTRES, SetKernel, are_few_views, rows_to_keep
from ._linear import Gaussian, by_pattern, standardize
from ._recall import Recall

__all__ = ["HeteroImputer"]

# Time and memory grow with the spins of all views together, while accuracy stops doing
# so. More views than this therefore share the spins of this many, down to a minimum.
MAX_FULL_VIEWS = 8
MIN_SPINS = 32

# The sets that each fit has solved, under its encoder. They are never stored with it.
_SOLVED: WeakKeyDictionary[Any, dict[bytes, SetKernel]] = WeakKeyDictionary()


class HeteroImputer(TableOutputMixin, BaseTransformer):
    """Fill missing values by regression, corrected by the archetypes a row recalls.

    A ridge regression from whatever a row has gives a first answer. The row's spins
    then recall archetypes, each with the mean signal of the rows nearest to it, and the
    regression's error on those signals corrects the answer. Held-out training rows
    decide how much. Where only a few columns are left, the answer is averaged with a
    kernel ridge regression on them. Read more in the :ref:`user guide <imputing>`.

    Parameters
    ----------
    views : None, int or list, default=None
        The columns of each view; every column belongs to one. See :ref:`views`.
    n_components : int, default=6
        How finely a view is encoded. Each component brings up to four axes, weighted by
        what they tell about the other views.
    n_spins : int or list of int, default=512
        Spins per view. Given one number, more than eight views share the spins of
        eight, but keep 32 each.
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
        The fitted encoder. It reads categories as indicators, and some skewed
        columns on a logarithmic scale.
    memory_ : HeteroAssociativeMemory
        The fitted memory.
    signals_ : ndarray of shape (n_stored, n_features)
        The typical signal of each archetype, with categories as codes.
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
            The views side by side. Any row may lack any view or cell. Text and
            `category` columns are categories.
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
            table = read_training_table(self, X, self.views, min_rows=2)
            check_partition(table.views, self.n_features_in_)
            n_stored, n_views = min(n_archetypes, len(table)), len(table.views)
            check_size(
                f"The overlaps between {n_stored:,} archetypes in {n_views} view(s)",
                8 * n_views * n_stored**2,
                remedy="Lower n_archetypes.",
            )
            labels = class_numbers(y, len(table))
            warn_if_reordered(X, y)

            rows = read_clean_rows(table)
            self._limits = fit_limits(rows, table.n_categories)
            rows.clip(*self._limits, out=rows)
            features = fit_features(rows, table.n_categories, table.views)
            encoded, views = features.encode(rows), features.views(table.views)
            parts, blend = fit_parts(
                encoded, labels, self._make_encoder(views), n_archetypes, sharpness
            )

            widths = [len(view) for view in table.views]
            self._kernel_rows = rows_to_keep(encoded, views, widths)
            self._features = list(features)
            self._range = [np.fmin.reduce(rows), np.fmax.reduce(rows)]
            recall = parts.recall
            self.encoder_, self.memory_ = recall.encoder, recall.memory
            self._factors, self._has_view = recall.factors, recall.has_view
            self._log_counts = recall.log_counts
            self._signals, self.signals_ = parts.signals, features.decode(parts.signals)
            self._linear, self._blend = list(parts.linear), list(blend)
            for view in np.flatnonzero(np.equal(self.encoder_.n_components_, 0)):
                warn_user(
                    f"View {view} is constant over the training rows, so it tells "
                    "nothing about the others. Check that sensor, or leave it out."
                )
        return self

    def _make_encoder(self, views: list[np.ndarray]) -> PredictiveEncoder:
        n_spins = self.n_spins
        if len(views) > MAX_FULL_VIEWS and np.ndim(n_spins) == 0:
            n_spins = check_integer("n_spins", n_spins)
            shared = n_spins * MAX_FULL_VIEWS // len(views)
            n_spins = min(n_spins, max(shared, MIN_SPINS))
        return PredictiveEncoder(
            self.n_components,
            offsets=True,
            views=views,
            n_spins=n_spins,
            random_state=draw_seed(self.random_state),
            n_jobs=self.n_jobs,
        )

    def transform(self, X: Any) -> Any:
        """Return a copy of X with every NaN filled.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        filled : ndarray or DataFrame of shape (n_rows, n_features)
            Floats, or the kind of table that X was if it has categories. Observed
            values are unchanged, even a category that `fit` never saw and cannot use.
            Filled values stay within the range of the training rows. A column of
            categories, or of 0 and 1, gets one of the values that it had there.
        """
        check_is_fitted(self)
        X = as_table(X)
        table = check_table(self, X)
        sharpness = check_real("sharpness", self.sharpness, include_minimum=False)
        dtype = np.dtype(np.float32 if table.dtype == np.float32 else np.float64)
        check_result_size(
            "The filled table", len(table) * table.shape[1] * dtype.itemsize
        )
        coding, filler = recorded_coding(self), _Filler(self, sharpness)
        filled = np.empty(table.shape, dtype)

        def fill(rows: slice) -> None:
            block = filled[rows]
            block[:] = table[rows]
            refuse_infinity(block)
            holes = np.isnan(block)
            if (lacking := holes.any(axis=1)).any():
                block[holes] = filler.answer(block[lacking])[holes[lacking]]

        row_bytes = filler.recall.row_bytes
        for_each_block(fill, len(table), row_bytes, n_jobs=self.n_jobs, min_rows=512)
        if coding.applies_to(X):
            return self._as_configured(fill_categories(X, filled, coding))
        return filled

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "signals_" in state:
            # Earlier versions fill each column as it is, the first by recall alone.
            zeros = np.zeros(state["n_features_in_"], dtype=int)
            features = TableFeatures(zeros, zeros.astype(float), zeros.astype(bool))
            added = {"_features": list(features), "_signals": state["signals_"]}
            # They also kept no rows for a kernel regression, and winsorised nothing.
            added["_limits"] = [zeros - np.inf, zeros + np.inf]
            added["_kernel_rows"] = np.zeros((0, 0))
            state = {"_linear": [], **added, **state}
        super().__setstate__(state)


class _Filler:
    """A fitted imputer, prepared once for the blocks of one call, in any threads."""

    def __init__(self, imputer: HeteroImputer, sharpness: float) -> None:
        self.imputer, self.sharpness = imputer, sharpness
        self.features = TableFeatures(*imputer._features)
        encoder, signals = imputer.encoder_, imputer._signals
        self.recall = Recall(
            imputer._factors,
            encoder,
            imputer.memory_,
            imputer._has_view,
            imputer._log_counts,
        )
        # Each feature is brought to [0, 1], so that rounding costs all of them alike.
        self._low, self._span = signals.min(axis=0), np.ptp(signals, axis=0)
        scaled = (signals - self._low) / np.where(self._span, self._span, 1)
        self._scaled = round_matrix(scaled.T)
        self._views, self._solved = encoder.views_, _SOLVED.setdefault(encoder, {})

    def answer(self, rows: np.ndarray) -> np.ndarray:
        """Return an array like `rows`, whose values are right for its holes."""
        imputer = self.imputer
        cues = self.features.encode(rows.clip(*imputer._limits).astype(rows.dtype))
        weights = self.recall.weights(cues, self.sharpness)
        recalled = self._low + self._span * product(self._scaled, weights.T).T
        if not imputer._linear:  # The first stored version has none.
            return recalled
        linear, blend = Gaussian(*imputer._linear), Blend(*imputer._blend)
        # BLAS rounds by its number of threads, which differs with the size of a batch.
        with single_threaded_blas():
            answers = blend_rows(cues, recalled, linear, blend, self._views)
            if len(imputer._kernel_rows):
                self._average_with_kernels(answers, cues, linear)
        return self.features.decode(answers).clip(*imputer._range)

    def _average_with_kernels(
        self, answers: np.ndarray, cues: np.ndarray, linear: Gaussian
    ) -> None:
        # Standardised, a rare category would lie far from every other row.
        is_flag = (self.features.n_categories > 0) | self.features.is_binary
        mean, columns = linear.mean, self.features.columns
        scale = np.where(is_flag[columns], linear.scale > 0, linear.scale)
        for seen, members in by_pattern(np.isnan(cues)):
            if not are_few_views(seen, self._views, columns):
                continue
            if (kernel := self._kernel(seen, mean, scale)).shares.any():
                given = standardize(cues[members], mean, scale)[:, seen]
                own, shares = kernel.predict(given)
                answers[members] += shares * (mean + scale * own - answers[members])

    def _kernel(
        self, seen: np.ndarray, mean: np.ndarray, scale: np.ndarray
    ) -> SetKernel:
        if kernel := self._solved.get(seen.tobytes()):
            return kernel
        rows = standardize(self.imputer._kernel_rows, mean, scale)
        kernel = SetKernel(rows, seen, self._views)
        kernel_bytes = 8 * (N_CENTRES + 3 * seen.sum()) * len(seen)
        if len(self._solved) * kernel_bytes > working_bytes() / 4:
            self._solved.clear()
        self._solved[seen.tobytes()] = kernel
        return kernel
