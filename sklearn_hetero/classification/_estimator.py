"""The screen, the encoder and the memory as one classifier."""

from typing import Any, Self

import numpy as np

from .._base import BlockFunction, LogitClassifierMixin
from .._composite.base import BaseHeteroEstimator, memory_of_rows, store
from .._composite.choice import choose_encoder
from .._composite.importances import importances
from .._composite.training import Training
from .._tables import (
    Table,
    check_fitted_table,
    check_labels,
    read_training_table,
    warn_if_reordered,
)
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_n_jobs,
    check_result_size,
    draw_seed,
    unchanged_on_error,
)
from .._utils.views import Views
from ..encoding import BaseSimHashEncoder
from ..memory import BlockMemory, HeteroAssociativeMemory, PackedSpins, known_classes
from ..preprocessing import ViewScreen


class HeteroClassifier(LogitClassifierMixin, BaseHeteroEstimator):
    """Predict classes from whichever views work, by kernel ridge regression on hashes.

    A screen sets failed views aside, and an encoder hashes the others into spins. A
    memory then regresses the one-hot classes on them, for each view and for the very
    set of views that a row has, and those scores are stacked by cross-validation. The
    same memory can recall the missing views, but `predict` does not need it to. Read
    more in the :ref:`user guide <classifier>`.

    Parameters
    ----------
    views : None, int or list, default=None
        The columns of each view: one view, that many equal blocks, a list of widths or
        a list of column selectors, which may overlap. See :ref:`views`.
    encoder : encoder of this package, default=None
        It is cloned, and its `views` filled in. None takes a
        :class:`RelevanceHashEncoder`, with each view's options cross-validated.
    memory : HeteroAssociativeMemory, default=None
        It is cloned, and its `views` filled in. None stores as many rows as held-out
        error calls for, with the kernel rule and the kernel readout. With those,
        `rule`, `beta` and `coupling` act on `complete` alone.
    screen : bool or ViewScreen, default=True
        Treat a view as missing where it cannot have come from a working sensor, in
        `fit` too. Pass a :class:`~preprocessing.ViewScreen` to set how strictly.
    class_weight : dict, "balanced" or None, default=None
        A factor on the prior of each class. "balanced" makes them equally likely.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the encoder and the memory, unless they have seeds of their own.
    n_jobs : int, default=None
        Threads over folds and blocks of rows. None takes as many as BLAS may use, and
        -1 one per core. Results do not depend on it.

    Attributes
    ----------
    screen_ : ViewScreen or None
        The fitted screen.
    encoder_ : encoder of this package
        The fitted encoder.
    memory_ : HeteroAssociativeMemory
        The fitted memory. On rows that the screen passes, `predict` equals
        ``memory_.predict(encoder_.transform(X))``.
    view_importances_ : ndarray of shape (n_views,)
        What each view is worth on held-out rows, summing to 1.
    feature_importances_ : ndarray of shape (n_features,)
        The same, shared out among the columns of each view.
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    See Also
    --------
    HeteroRegressor : The same for numbers.
    sklearn_hetero.preprocessing.stack_views : Joins one table for each view into X.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_wine
    >>> from sklearn_hetero import HeteroClassifier
    >>> X, y = load_wine(return_X_y=True)
    >>> model = HeteroClassifier(views=[6, 7], random_state=0).fit(X[::2], y[::2])
    >>> X[:, :6] = np.nan
    >>> model.score(X[1::2], y[1::2]) > 0.9
    True
    """

    def __init__(
        self,
        *,
        views: Views = None,
        encoder: BaseSimHashEncoder | None = None,
        memory: HeteroAssociativeMemory | None = None,
        screen: bool | ViewScreen = True,
        class_weight: dict[Any, float] | str | None = None,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
    ) -> None:
        self.views = views
        self.encoder = encoder
        self.memory = memory
        self.screen = screen
        self.class_weight = class_weight
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, *, groups: Any = None) -> Self:
        """Choose and fit the parts, and weigh the views.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. Any row may lack any view. Text and category columns
            are read as categories.
        y : array-like of shape (n_rows,)
            Class labels.
        groups : array-like of shape (n_rows,), default=None
            The subject, batch or site of each row. The rows of a group share a fold, so
            that the weights suit new groups. Without it, keep such rows together.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        self._check_params()
        with unchanged_on_error(self):
            table, labels = self._read(X, y)
            warn_if_reordered(X, groups, "groups")
            training = self._screen_rows(table, labels, groups)
            encoder, memory = self._choose_parts(training)
            rows = self._fit_encoder(encoder, training)
            folds = self._encode_folds(*training.held_out_folds())
            folds = [(train, known_classes(test, train)) for train, test in folds]
            spins = PackedSpins(rows.bits, encoder.n_spins_, folds)
            self.memory_ = store(memory, spins, self.classes_[labels])
            worths = BlockMemory(self.memory_).stacking.worths()
            self.view_importances_, self.feature_importances_ = importances(
                training, worths, self.n_jobs
            )
        return self

    def complete(self, X: Any, *, clamp: bool = True) -> np.ndarray:
        """Recall the spins of the views that are missing or have failed.

        With the default memory, that is a kernel ridge regression of the missing spins
        on the others, about the mean code of the predicted class. To fill views in
        their own units, use :class:`HeteroImputer`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.
        clamp : bool, default=True
            As in :meth:`HeteroAssociativeMemory.complete`.

        Returns
        -------
        spins : float32 ndarray of shape (n_rows, n_spins)
            The ±1 spins of all views.
        """
        X = check_fitted_table(self, X)
        shape = len(X), self.memory_.n_features_in_
        check_result_size(f"The spins of {len(X):,} rows", 4 * shape[0] * shape[1])
        completed = np.empty(shape, dtype=np.float32)
        memory, clamp = BlockMemory(self.memory_), check_flag("clamp", clamp)

        def recall(rows: slice, spins: np.ndarray) -> None:
            memory.complete(spins, clamp=clamp, out=completed[rows])

        self._for_each_encoded(X, recall, memory.row_bytes)
        return completed

    def _classify(self, X: np.ndarray, answer: BlockFunction, out: np.ndarray) -> None:
        memory = BlockMemory(self.memory_)

        def classify(rows: slice, spins: np.ndarray) -> None:
            out[rows] = answer(memory.logits(spins))

        self._for_each_encoded(X, classify, memory.row_bytes)

    def _check_params(self) -> None:
        if not isinstance(self.encoder, BaseSimHashEncoder | None):
            raise ValueError(
                "encoder must be None or an encoder of this package, such as a "
                f"RelevanceHashEncoder; got {self.encoder!r}. Put any other "
                "transformer in a Pipeline with a HeteroAssociativeMemory."
            )
        if not isinstance(self.memory, HeteroAssociativeMemory | None):
            raise ValueError(
                "memory must be None or a HeteroAssociativeMemory; "
                f"got {self.memory!r}."
            )
        check_n_jobs(self.n_jobs)

    def _read(self, X: Any, y: Any) -> tuple[Table, np.ndarray]:
        """Record the columns and the classes. Return each row's class as a number."""
        views = self.views
        if views is None and self.encoder is not None:
            views = self.encoder.views
        table = read_training_table(self, X, views, min_rows=2)
        warn_if_reordered(X, y)
        _refuse_numbers(y)
        y = check_labels(self, table.values, y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y has only one class. A classifier needs two or more.")
        return table, labels

    def _choose_parts(
        self, training: Training
    ) -> tuple[BaseSimHashEncoder, HeteroAssociativeMemory]:
        """Return the user's encoder and memory, or else suitable ones, unfitted."""
        encoder = self.encoder or choose_encoder(training, self.n_jobs)
        memory = self.memory or memory_of_rows("kernel")
        seed = draw_seed(self.random_state)
        memory = self._fill_in(memory, seed, calibrate=True)
        if self.class_weight is not None:
            memory.set_params(class_weight=self.class_weight)
        return self._fill_in(encoder, seed, views=training.table.views), memory


def _refuse_numbers(y: Any) -> None:
    values = np.asarray(y)
    if values.dtype.kind == "f" and (values[np.isfinite(values)] % 1).any():
        raise ValueError(
            "Unknown label type: y is continuous, but HeteroClassifier predicts "
            "classes. Use HeteroRegressor for numbers."
        )
