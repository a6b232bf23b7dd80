"""The screen, the encoder and the memory as one regressor."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin, clone
from sklearn.utils import Tags

from .._composite import sizes
from .._composite.base import BaseHeteroEstimator, encode, memory_of_rows, store
from .._composite.cross_validation import Training, for_each_fold
from .._composite.importances import importances
from .._tables import check_fitted_table, read_training_table, warn_if_reordered
from .._utils.supervision import target_scales
from .._utils.validation import (
    RandomStateLike,
    check_n_jobs,
    draw_seed,
    unchanged_on_error,
)
from .._utils.views import Views
from ..encoding import BaseSimHashEncoder, BlockEncoder
from ..memory import BlockMemory, HeteroAssociativeMemory, KernelRegression
from ..preprocessing import ViewScreen
from ._answer import StackedRegression, regression_terms
from ._linear import Linear
from ._stacking import Stacking, terms_within
from ._targets import check_targets

# A smooth function needs more archetypes than the boundaries between classes do.
MIN_ARCHETYPES = 800


class HeteroRegressor(RegressorMixin, BaseHeteroEstimator):
    """Kernel ridge regression on hashed views, from whichever are present and working.

    A screen sets failed views aside, an encoder turns the others into spins, and a
    memory stores them. The targets are regressed on the overlaps with those, by the
    solve that recalls a missing view. That is stacked with a ridge regression on the
    features, by cross-validation. Read more in the :ref:`user guide <classifier>`.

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
            encoder = self._choose_metric(training)
            seed = draw_seed(self.random_state)
            self.encoder_ = self._fill_in(encoder, seed, views=table.views)
            self.memory_, kernel, linear = _fit_parts(self.encoder_, training)
            stacking = self._cross_validate(training)
            self._answer = StackedRegression(kernel, linear, stacking)
            views = np.eye(len(table.views), dtype=bool)
            alone = np.array(list(map(stacking.explained, views)))
            together = stacking.explained(np.ones(len(views), dtype=bool))
            self.view_importances_, self.feature_importances_ = importances(
                self.encoder_, training, alone, together
            )
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Predict the targets of each row, from the views that it has.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        y : ndarray of shape (n_rows,) or (n_rows, n_targets)
            Shaped as in `fit`. A row with no view gets the training mean.
        """
        X, memory = check_fitted_table(self, X), BlockMemory(self.memory_)
        y = np.empty((len(X), self._means.size))

        def predict(rows: slice, spins: np.ndarray) -> None:
            y[rows] = self._answer.predict(memory, X[rows], spins)

        n_terms = self._answer.stacking.means.size
        row_bytes = memory.row_bytes + 32 * (X.shape[1] + n_terms)
        self._for_each_encoded(X, predict, row_bytes)
        return (self._means + self._scales * y).reshape(len(X), *self._target_shape)

    def _standardise(self, X: Any, y: Any, n_rows: int) -> np.ndarray:
        """Record the targets' shape, means and scales, and return them as columns."""
        y = check_targets(X, y, n_rows)
        self._target_shape, y = list(y.shape[1:]), y.reshape(n_rows, -1)
        self._means, self._scales = y.mean(axis=0), target_scales(y)
        return (y - self._means) / self._scales

    def _cross_validate(self, training: Training) -> Stacking:
        """Predict folds of a sample with parts that have not seen them."""
        training = training.sample(sizes.CROSS_VALIDATION_ROWS)
        have = terms_within(training.usable)
        terms = np.zeros((len(have), len(have.T), training.y.shape[1]))
        held_out = np.zeros(len(have), dtype=bool)

        def predict(train: np.ndarray, test: np.ndarray) -> None:
            encoder = clone(self.encoder_).set_params(n_jobs=1)
            memory, kernel, linear = _fit_parts(encoder, training.take(train))
            new = training.table.take(test)
            spins = BlockEncoder(encoder)(new.values, new.hidden)
            terms[test] = regression_terms(
                kernel, linear, BlockMemory(memory), new.values, spins, have[test]
            )
            held_out[test] = True

        for_each_fold(predict, training.folds(sizes.N_FOLDS), self.n_jobs)
        return Stacking.fit(terms[held_out], have[held_out], training.y[held_out])

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_answer" in state:
            state["_answer"] = self._answer.to_lists()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_answer" in state:
            state = state | {"_answer": StackedRegression.from_lists(state["_answer"])}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _fit_parts(
    encoder: BaseSimHashEncoder, training: Training
) -> tuple[HeteroAssociativeMemory, KernelRegression, Linear]:
    """Fit the encoder, and return a memory of the rows and both regressions."""
    # The encoder and the ridge regression copy their rows, so they get a sample.
    some = training.sample(sizes.LARGE_TABLE)
    spins = encode(encoder.fit(some.table, some.y), training)
    n_archetypes = sizes.n_archetypes(training.table, least=MIN_ARCHETYPES)
    # Its own readout, of the slices, is never asked, and so is the cheapest.
    memory = store(memory_of_rows("overlap", n_archetypes), spins, training.strata)
    kernel = BlockMemory(memory).regress(spins, training.strata, training.y)
    return memory, kernel, Linear.fit(some.table, some.y)
