"""The screen, the encoder and the memory as one classifier."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags

from .._utils.blocks import row_blocks, run_tasks
from .._utils.classifying import BlockFunction, LogitClassifierMixin
from .._utils.input import check_labels, check_table
from .._utils.storing import PlainParamsMixin
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_n_jobs,
    check_result_size,
    draw_seed,
    unchanged_on_error,
)
from .._utils.views import Views, resolve_views
from ..encoding._base import BaseSimHashEncoder
from ..memory import HeteroAssociativeMemory
from ..memory._learning import class_weights
from ..preprocessing import ViewScreen
from ..preprocessing._screen import warn_if_far
from ._choice import choose_encoder, choose_memory, is_small
from ._training import fold_tasks, masked_encoder, packed_spins, usable_views

_EXAMPLES = {
    "screen": "ViewScreen",
    "encoder": "LDASimHashEncoder",
    "memory": "HeteroAssociativeMemory",
}


class HeteroClassifier(PlainParamsMixin, LogitClassifierMixin, BaseEstimator):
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
            table = check_table(self, X, reset=True, min_rows=2)
            y = check_labels(self, table, y)
            self.classes_, labels = np.unique(y, return_inverse=True)
            if len(self.classes_) < 2:
                raise ValueError(
                    "y has only one class. A classifier needs two or more."
                )
            class_weights(self.class_weight, self.classes_, np.bincount(labels))
            names = getattr(self, "feature_names_in_", None)
            views = (
                getattr(self.encoder, "views", None)
                if self.views is None
                else self.views
            )
            views = resolve_views(views, table.shape[1], names)

            self.screen_ = None
            if self.screen:
                screen = (
                    self.screen if isinstance(self.screen, ViewScreen) else ViewScreen()
                )
                self.screen_ = clone(screen).set_params(views=views).fit(X, labels)
            usable = usable_views(table, labels, views, self.screen_)

            encoder = self.encoder or choose_encoder(
                table, labels, views, usable, self.n_jobs
            )
            small, seed = is_small(len(table), len(views)), draw_seed(self.random_state)
            memory = self.memory or choose_memory(small, len(self.classes_))
            self.encoder_ = self._fill_in(encoder, seed).set_params(views=views)
            self.memory_ = self._fill_in(memory, seed)
            if self.class_weight is not None:
                self.memory_.set_params(class_weight=self.class_weight)
            check_table(self.encoder_, X, reset=True)

            data = table, labels, usable
            tasks: list[Callable[[], Any]] = [partial(self._fit_parts, *data)]
            tasks += fold_tasks(self.encoder_, self.memory_, *data, self.classes_)
            messages, *held_out = run_tasks(tasks, n_jobs=self.n_jobs)
            self.memory_._fuse(held_out)
            for message in messages:
                warnings.warn(message, stacklevel=2)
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
        X = self._check_rows(X)
        shape = len(X), self.memory_.n_features_in_
        check_result_size(f"The spins of {len(X):,} rows", 4 * shape[0] * shape[1])
        spins = np.empty(shape, dtype=np.float32)
        with self._screened_encoder(stacklevel=5) as encode:
            for rows in row_blocks(len(X), 4 * shape[1], min_rows=4096):
                spins[rows] = self.memory_.complete(encode(X[rows]), clamp=clamp)
        return spins

    def set_params(self, **params: Any) -> Self:
        """Set parameters, among them those of a part that was passed.

        Parameters
        ----------
        **params : dict
            Such as ``views=3`` or ``encoder__n_spins=256``.

        Returns
        -------
        self : object
            The classifier.
        """
        for part, example in _EXAMPLES.items():
            nested = [name for name in params if name.startswith(f"{part}__")]
            given = params.get(part, getattr(self, part))
            if nested and not isinstance(given, BaseEstimator):
                raise ValueError(
                    f"{nested[0]} cannot be set while {part}={given!r}, which leaves "
                    f"that part to fit. Pass one, as in {part}={example}()."
                )
        return super().set_params(**params)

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
        if not isinstance(self.screen, ViewScreen):
            check_flag("screen", self.screen)
        check_n_jobs(self.n_jobs)

    def _fill_in(self, part: Any, seed: int) -> Any:
        part = clone(part)
        if part.random_state is None:
            part.set_params(random_state=seed)
        return part if self.n_jobs is None else part.set_params(n_jobs=self.n_jobs)

    def _fit_parts(
        self, X: np.ndarray, labels: np.ndarray, usable: np.ndarray
    ) -> list[str]:
        """Fit the encoder and the memory to all rows, and return the warnings."""
        messages, sizes = self.encoder_._fit(X, labels, usable), self.encoder_.n_spins_
        rows = packed_spins(self.encoder_, X, labels, usable)
        self.memory_.set_params(views=sizes)._fit_rows(rows, self.classes_, sum(sizes))
        return messages

    @contextmanager
    def _screened_encoder(self, stacklevel: int) -> Iterator[BlockFunction]:
        """Give a function from a block to its spins, and then warn of failures."""
        encode, screen, counts = masked_encoder(self.encoder_), self.screen_, []

        def screened(block: np.ndarray) -> np.ndarray:
            if screen is None:
                return encode(block, np.zeros((1, len(self.encoder_.views_)), bool))
            failed, observed = screen._judge(block)
            counts.append([failed.sum(axis=0), observed.sum(axis=0)])
            # A row that would lose every view keeps what it has.
            return encode(block, failed & (observed & ~failed).any(axis=1)[:, None])

        yield screened
        if counts:
            warn_if_far(*np.sum(counts, axis=0), stacklevel=stacklevel)

    @contextmanager
    def _block_logits(self) -> Iterator[BlockFunction]:
        with (
            self.memory_._block_logits() as logits,
            self._screened_encoder(stacklevel=8) as encode,
        ):
            yield lambda block: logits(encode(block))

    def _row_bytes(self) -> int:
        return self.encoder_._row_bytes() + self.memory_._row_bytes()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
