"""The screen, the encoder and the memory as one classifier."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from .._composite.base import BaseHeteroEstimator
from .._composite.choice import choose_encoder, choose_memory, is_small
from .._composite.cross_validation import cut_folds, encode, for_each_fold
from .._utils.classifying import BlockFunction, LogitClassifierMixin, check_fitted_table
from .._utils.input import check_labels
from .._utils.tables import Table, read_training_table
from .._utils.targets import warn_if_reordered
from .._utils.validation import (
    RandomStateLike,
    check_n_jobs,
    check_result_size,
    draw_seed,
    unchanged_on_error,
)
from .._utils.views import Views
from .._utils.warn import quiet
from ..encoding import BaseSimHashEncoder
from ..memory import BlockMemory, HeldOut, HeteroAssociativeMemory, calibrate
from ..preprocessing import ViewScreen


class HeteroClassifier(LogitClassifierMixin, BaseHeteroEstimator):
    """Classify rows from whichever of their views are present and working.

    A screen sets failed views aside, an encoder turns the others into spins, and a
    memory names the class. All three are chosen from the training rows, and each view
    is weighed by cross-validation. Read more in the :ref:`user guide <classifier>`.

    Parameters
    ----------
    views : None, int or list, default=None
        The columns of each view: one view, that many equal blocks, a list of widths or
        a list of column selectors, which may overlap. See :ref:`views`.
    encoder : SimHashEncoder, LDASimHashEncoder or LearnedHashEncoder, default=None
        It is cloned, and its `views` filled in. None takes the second up to 15,000
        rows and the third beyond, with each view's scaling cross-validated.
    memory : HeteroAssociativeMemory, default=None
        It is cloned, and its `views` filled in. None stores every row up to 15,000, for
        the kernel readout, and beyond that takes the logistic readout.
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
    encoder_ : SimHashEncoder, LDASimHashEncoder or LearnedHashEncoder
        The fitted encoder.
    memory_ : HeteroAssociativeMemory
        The fitted memory. On rows that the screen passes, `predict` equals
        ``memory_.predict(encoder_.transform(X))``.
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    See Also
    --------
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

    def fit(self, X: Any, y: Any) -> Self:
        """Choose and fit the parts, and weigh the views.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. Any row may lack any view. Keep the rows of one
            subject or recording together, so that the weights suit new ones.
        y : array-like of shape (n_rows,)
            Class labels.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        self._check_params()
        with unchanged_on_error(self):
            table, labels = self._read(X, y)
            table = self._screen_rows(table, labels)
            encoder, memory = self._choose_parts(table, labels)
            self.encoder_ = encoder.fit(table, labels)
            self.memory_ = _store(memory, self.encoder_, table, self.classes_[labels])
            small = len(table) <= 1600 or memory.n_archetypes is None
            folds = cut_folds(table, labels, *((1600, 4) if small else (12_000, 3)))
            score = partial(self._score_fold, table, labels)
            calibrate(self.memory_, for_each_fold(score, folds, self.n_jobs))
        return self

    def complete(self, X: Any, *, clamp: bool = True) -> np.ndarray:
        """Recall the spins of the views that are missing or have failed.

        To fill views in their own units, use :class:`HeteroImputer`.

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
        memory = BlockMemory(self.memory_)

        def recall(rows: slice, spins: np.ndarray) -> None:
            completed[rows] = self.memory_.complete(spins, clamp=clamp)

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
                "encoder must be None, a SimHashEncoder, an LDASimHashEncoder or a "
                f"LearnedHashEncoder; got {self.encoder!r}. Put any other transformer "
                "in a Pipeline with a HeteroAssociativeMemory."
            )
        if not isinstance(self.memory, HeteroAssociativeMemory | None):
            raise ValueError(
                "memory must be None or a HeteroAssociativeMemory; "
                f"got {self.memory!r}."
            )
        check_n_jobs(self.n_jobs)

    def _read(self, X: Any, y: Any) -> tuple[Table, np.ndarray]:
        """Record the columns and the classes. Return each row's class as a number."""
        views = (
            getattr(self.encoder, "views", None) if self.views is None else self.views
        )
        table = read_training_table(self, X, views, min_rows=2)
        warn_if_reordered(X, y)
        y = check_labels(self, table.values, y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y has only one class. A classifier needs two or more.")
        return table, labels

    def _choose_parts(
        self, table: Table, labels: np.ndarray
    ) -> tuple[BaseSimHashEncoder, HeteroAssociativeMemory]:
        """Return the user's encoder and memory, or else suitable ones, unfitted."""
        assert table.hidden is not None
        encoder = self.encoder or choose_encoder(
            table.values, labels, table.views, ~table.hidden, self.n_jobs
        )
        small = is_small(len(table), len(table.views))
        memory = self.memory or choose_memory(small, len(self.classes_))
        seed = draw_seed(self.random_state)
        memory = self._fill_in(memory, seed, calibrate=False)
        if self.class_weight is not None:
            memory.set_params(class_weight=self.class_weight)
        return self._fill_in(encoder, seed, views=table.views), memory

    def _score_fold(
        self, table: Table, labels: np.ndarray, train: np.ndarray, test: np.ndarray
    ) -> HeldOut:
        """Score the test rows with clones of the parts that have not seen them."""
        known = table.take(train)
        encoder = clone(self.encoder_).set_params(n_jobs=1).fit(known, labels[train])
        memory = clone(self.memory_).set_params(n_jobs=1, class_weight=None)
        memory = _store(memory, encoder, known, labels[train])
        spins = encode(encoder, table.take(test))
        return BlockMemory(memory).hold_out(spins, labels[test], len(self.classes_))


def _store(
    memory: HeteroAssociativeMemory,
    encoder: BaseSimHashEncoder,
    table: Table,
    y: np.ndarray,
) -> HeteroAssociativeMemory:
    # The memory would warn of views that tell little, which the calibration discounts.
    with quiet():
        return memory.set_params(views=encoder.n_spins_).fit(encode(encoder, table), y)
