"""The screen, the encoder and the memory as one regressor."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags, check_array

from .._composite.base import BaseHeteroEstimator, memory_of_rows, store
from .._composite.choice import choose_encoder
from .._composite.importances import importances
from .._composite.training import Fold, Training
from .._tables import (
    check_fitted_table,
    read_training_table,
    refuse_masked,
    warn_if_reordered,
)
from .._utils.supervision import target_scales
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_n_jobs,
    draw_seed,
    unchanged_on_error,
)
from .._utils.views import Views
from .._utils.warn import warn_user
from ..memory import (
    BlockMemory,
    Examples,
    HeldOut,
    HeldOutNumbers,
    KernelRegression,
    PackedRows,
    PackedSpins,
    Stacking,
)
from ..preprocessing import ViewScreen
from ._linear import LinearRegression
from ._state import StackedRegression

# A few targets are out of place if they lie this many times as far from the median as
# any other, and make up this share of the variance. A lognormal tail seldom does both.
OUTLIER_GAP, OUTLIER_SHARE = 5.0, 0.25


class HeteroRegressor(RegressorMixin, BaseHeteroEstimator):
    """Predict numbers from whichever views work, by kernel ridge regression on hashes.

    A screen sets failed views aside, an encoder turns the others into spins, and a
    memory stores them. The targets are regressed on the overlaps with those, by the
    solve that recalls a missing view. That is stacked with a ridge regression on the
    features, by cross-validation, for the very set of views that a row has. Read more
    in the :ref:`user guide <classifier>`.

    Parameters
    ----------
    views : None, int or list, default=None
        The columns of each view: one view, that many equal blocks, a list of widths or
        a list of column selectors, which may overlap. See :ref:`views`.
    screen : bool or ViewScreen, default=True
        Treat a view as missing where it cannot have come from a working sensor, in
        `fit` too. Pass a :class:`~preprocessing.ViewScreen` to set how strictly.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the encoder's hyperplanes.
    n_jobs : int, default=None
        Threads over folds and blocks of rows. None takes as many as BLAS may use, and
        -1 one per core. Results do not depend on it.

    Attributes
    ----------
    screen_ : ViewScreen or None
        The fitted screen.
    encoder_ : RelevanceHashEncoder
        The fitted encoder.
    memory_ : HeteroAssociativeMemory
        The stored rows. Its classes are slices of the targets.
    view_importances_ : ndarray of shape (n_views,)
        What each view is worth on held-out rows, summing to 1.
    feature_importances_ : ndarray of shape (n_features,)
        The same, shared out among the columns of each view.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    See Also
    --------
    HeteroClassifier : The same for classes.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_hetero import HeteroRegressor
    >>> X, y = load_diabetes(return_X_y=True)  # four clinical values, six from serum
    >>> model = HeteroRegressor(views=[4, 6], random_state=0).fit(X[:300], y[:300])
    >>> X[:, 4:] = np.nan
    >>> model.score(X[300:], y[300:]) > 0.35
    True
    """

    def __init__(
        self,
        *,
        views: Views = None,
        screen: bool | ViewScreen = True,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
    ) -> None:
        self.views = views
        self.screen = screen
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, *, groups: Any = None) -> Self:
        """Choose and fit the parts, and weigh the views.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. Any row may lack any view. Text and category columns
            are read as categories.
        y : array-like of shape (n_rows,) or (n_rows, n_targets)
            Real targets.
        groups : array-like of shape (n_rows,), default=None
            The subject, batch or site of each row. The rows of a group share a fold, so
            that the weights suit new groups. Without it, keep such rows together.

        Returns
        -------
        self : object
            The fitted regressor.
        """
        check_n_jobs(self.n_jobs)
        with unchanged_on_error(self):
            table = read_training_table(self, X, self.views, min_rows=2)
            warn_if_reordered(X, groups, "groups")
            targets = self._standardise(X, y, len(table))
            training = self._screen_rows(table, targets, groups)
            encoder = choose_encoder(training, self.n_jobs)
            seed = draw_seed(self.random_state)
            encoder = self._fill_in(encoder, seed, views=table.views)
            rows = self._fit_encoder(encoder, training)
            sample, folds = training.held_out_folds()
            kernel = self._store(rows, training.y, sample, folds)
            stacking = self._stack(kernel, sample, folds[: len(kernel.folds)])
            self._answer = StackedRegression(stacking)
            # From the reduction in a Gaussian's log-loss to the variance explained.
            worths = -np.expm1(-2 * stacking.worths())
            self.view_importances_, self.feature_importances_ = importances(
                training, worths, self.n_jobs
            )
        return self

    def predict(
        self, X: Any, return_std: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Predict the targets of each row, from the views that it has.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.
        return_std : bool, default=False
            Also return the size of the error to expect.

        Returns
        -------
        y : ndarray of shape (n_rows,) or (n_rows, n_targets)
            Shaped as in `fit`. A row with no view gets the training mean.
        std : ndarray of the same shape
            Only with `return_std`: the root mean square of the errors on held-out rows
            that had the same views. It does not depend on the values in a row.
        """
        return_std = check_flag("return_std", return_std)
        X, memory = check_fitted_table(self, X), BlockMemory(self.memory_)
        y, variances = np.empty((2, len(X), self._means.size))

        def predict(rows: slice, spins: np.ndarray) -> None:
            block = memory.measure(spins, X[rows])
            y[rows], variances[rows] = self._answer.stacking.evidence(block)

        row_bytes = memory.row_bytes + 32 * (
            X.shape[1] + y.shape[1] * len(self.encoder_.views_)
        )
        self._for_each_encoded(X, predict, row_bytes)
        shape = len(X), *self._target_shape
        y = (self._means + self._scales * y).reshape(shape)
        return (
            (y, (self._scales * np.sqrt(variances)).reshape(shape)) if return_std else y
        )

    def _standardise(self, X: Any, y: Any, n_rows: int) -> np.ndarray:
        """Record the targets' shape, means and scales, and return them as columns."""
        y = _check_targets(X, y, n_rows)
        self._target_shape, y = list(y.shape[1:]), y.reshape(n_rows, -1)
        self._means, self._scales = y.mean(axis=0), target_scales(y)
        targets = (y - self._means) / self._scales
        _warn_of_outliers(y, targets)
        return targets

    def _store(
        self, rows: PackedRows, y: np.ndarray, sample: Training, folds: list[Fold]
    ) -> KernelRegression:
        """Fit `memory_` to the rows that the regression of y on their codes needs."""
        codes = self._encode_folds(sample, folds)
        pairs = [
            (Examples.distinct(known, sample.y[train]), Examples(*new, sample.y[test]))
            for (known, new), (train, test) in zip(codes, folds, strict=True)
        ]
        sizes = self.encoder_.n_spins_
        layers = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        kernel, chosen = KernelRegression.choosing_rows(
            Examples.distinct(rows, y), pairs, layers, self.n_jobs
        )
        memory = memory_of_rows("overlap").set_params(
            calibrate=False, n_jobs=self.n_jobs
        )
        self.memory_ = store(memory, PackedSpins(chosen.bits, sizes), chosen.groups)
        return kernel

    def _stack(
        self, kernel: KernelRegression, sample: Training, folds: list[Fold]
    ) -> Stacking:
        """Weigh the kernel regression against a linear one, and the views."""
        rows = np.concatenate([np.arange(0), *(test for _, test in folds)])
        outputs = [
            HeldOutNumbers(y[:, None], np.ones(len(y))) for y in sample.y[rows].T
        ]
        shared, first = kernel.plan(self.n_jobs)
        stacking = Stacking(
            [kernel, LinearRegression.of_table(sample.table, sample.y, folds)],
            shared,
            HeldOut(outputs, sample.usable[rows], np.zeros(0)),
        )
        stacking.fit(first, self.memory_.archetypes_, self.n_jobs)
        return stacking

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_answer" in state:
            state["_answer"] = self._answer.to_lists()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_answer" in state:
            state = state | {"_answer": StackedRegression.restore(state)}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _check_targets(X: Any, y: Any, n_rows: int) -> np.ndarray:
    """Return y as finite floats, with one or more for each row of X."""
    if y is None:
        raise ValueError(
            "HeteroRegressor requires y to be passed, but the target y is None."
        )
    warn_if_reordered(X, y)
    refuse_masked(y)
    values = np.asarray(y)
    is_text = values.dtype.kind in "US" or (
        values.dtype == object and any(isinstance(v, str | bytes) for v in values.flat)
    )
    if is_text or values.dtype.kind in "Mm":
        raise ValueError(
            f"y holds {'text' if is_text else 'times'}, such as {values.flat[0]!s}, "
            "but HeteroRegressor predicts numbers. Use HeteroClassifier for classes, "
            "or convert y to numbers."
        )
    y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
    if len(y) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has {len(y)}.")
    return y


def _warn_of_outliers(y: np.ndarray, standardised: np.ndarray) -> None:
    """Name a target that would dominate the least squares."""
    for values, own in zip(y.T, standardised.T, strict=True):
        distances = np.abs(own - np.median(own))
        rows = np.argsort(-distances)[: len(own) // 100 + 2]
        largest = distances[rows]
        gaps = np.flatnonzero(
            (largest[:-1] > OUTLIER_GAP * largest[1:]) & (largest[1:] > 0)
        )
        n_far = gaps[-1] + 1 if len(gaps) and len(own) >= 20 else 0
        if (largest[:n_far] ** 2).sum() > OUTLIER_SHARE * len(own):
            warn_user(
                f"y has {values[rows[0]]:g} in row {rows[0]}, far beyond the rest "
                f"({n_far} such value(s)). Least squares will bend towards it. Correct "
                "it, drop the row, or transform y with TransformedTargetRegressor."
            )
            return
