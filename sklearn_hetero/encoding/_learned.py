"""The encoder that hashes the hidden layer of a trained network."""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import numpy as np
from sklearn.metrics import pairwise_distances_chunked
from sklearn.neural_network import MLPClassifier

from .._tables import Table
from .._utils.blocks import row_blocks, run_tasks
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_integer,
    check_real,
    check_size,
)
from .._utils.views import Views
from ._base import BaseSimHashEncoder, Checks, Hash, ViewReader
from ._features import check_power
from ._whitening import column_spreads, lda_whitening

# Rows enough to estimate the covariance of a few hundred hidden units.
WHITENING_ROWS = 20_000

# With few rows this many are shown in all, so that the network gets enough updates.
ROWS_SHOWN = 240_000
MIN_EPOCHS, MAX_EPOCHS = 3, 60
STEPS_PER_CALL = 32


class LearnedHashEncoder(BaseSimHashEncoder):
    """Encode each view as ±1 spins, through a small network trained on the classes.

    Each view trains a perceptron with one hidden layer. Its rectified units are then
    hashed along their discriminant axes, as :class:`LDASimHashEncoder` hashes columns.
    It pays with thousands of rows. Read more in the :ref:`user guide <encoders>`.

    Parameters
    ----------
    n_hidden : int, default=256
        Hidden units per view.
    n_epochs : int, default=None
        Passes over the rows. None takes from 60 for small tables to 3 for large ones.
    learning_rate : float, default=4e-3
        The step size of the Adam optimiser.
    alpha : float, default=2e-4
        The strength of the weight decay, per row.
    jitter : float, default=0.8
        Gaussian noise on the inputs in training, relative to the distance between
        neighbouring rows. It keeps the network from learning single rows.
    n_residual : int, default=2
        Principal axes of what the discriminant axes leave, kept at half their scale.
    standardize : bool or list of bool, default=True
        Bring every column to unit variance first: for all views, or for each.
    power : float or list of float, default=1.0
        Replace each value x by ``sign(x) |x|^power`` before all else.
    n_spins : int or list of int, default=512
        Spins per view, N: one size for all views, or one each.
    views : None, int or list, default=None
        The columns of each view, as for :class:`SimHashEncoder`.
    offsets : bool, default=False
        Shift each hyperplane through a random training row, so that codes keep
        distance as well as angle.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the networks and the hyperplanes.
    n_jobs : int, default=None
        Threads over views in `fit`, and over rows in `transform`. None takes as many
        as BLAS may use, and -1 one per core. The codes do not depend on it.

    Attributes
    ----------
    coefs_ : list of ndarray of shape (n_view_features, n_hidden)
        The weights from each view's centred features to its hidden units.
    intercepts_ : list of ndarray of shape (n_hidden,)
        The intercepts of those units.
    whitenings_ : list of ndarray of shape (n_hidden, n_components)
        The map from the units, less their mean, to whitened coordinates.
    views_, n_spins_, n_components_, means_, hyperplanes_, offsets_ : list
        One entry per view, as for :class:`SimHashEncoder`.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had string names.

    See Also
    --------
    LDASimHashEncoder : Hashes the discriminant axes of the columns themselves.

    Examples
    --------
    No straight line separates two rings, but their learned codes differ:

    >>> from sklearn.datasets import make_circles
    >>> from sklearn_hetero import HeteroAssociativeMemory, LearnedHashEncoder
    >>> X, y = make_circles(600, noise=0.05, factor=0.5, random_state=0)
    >>> encoder = LearnedHashEncoder(random_state=0).fit(X[:300], y[:300])
    >>> memory = HeteroAssociativeMemory().fit(encoder.transform(X[:300]), y[:300])
    >>> memory.score(encoder.transform(X[300:]), y[300:]) > 0.95
    True
    """

    _view_checks: ClassVar[Checks] = {"standardize": check_flag, "power": check_power}

    def __init__(
        self,
        n_hidden: int = 256,
        *,
        n_epochs: int | None = None,
        learning_rate: float = 4e-3,
        alpha: float = 2e-4,
        jitter: float = 0.8,
        n_residual: int = 2,
        standardize: bool | Sequence[bool] = True,
        power: float | Sequence[float] = 1.0,
        n_spins: int | Sequence[int] = 512,
        views: Views = None,
        offsets: bool = False,
        random_state: RandomStateLike = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_hidden = n_hidden
        self.n_epochs = n_epochs
        self.learning_rate = learning_rate
        self.alpha = alpha
        self.jitter = jitter
        self.n_residual = n_residual
        self.standardize = standardize
        self.power = power
        self.n_spins = n_spins
        self.views = views
        self.offsets = offsets
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _start(self, table: Table) -> None:
        n_hidden = check_integer("n_hidden", self.n_hidden)
        check_size(
            f"A network of {n_hidden:,} hidden units",
            32 * n_hidden * (n_hidden + max(map(len, self.views_)) + WHITENING_ROWS),
            remedy="Lower n_hidden.",
        )
        if self.n_epochs is not None:
            check_integer("n_epochs", self.n_epochs)
        check_real("learning_rate", self.learning_rate, include_minimum=False)
        check_real("alpha", self.alpha)
        check_real("jitter", self.jitter)
        check_integer("n_residual", self.n_residual, minimum=0)

    def _fit_hashes(self, readers: list[ViewReader], y: np.ndarray) -> list[Hash]:
        tasks = [partial(self._fit_view, read) for read in readers]
        fits = zip(*run_tasks(tasks, n_jobs=self.n_jobs), strict=True)
        self.coefs_, self.intercepts_, self._centres, hashes = map(list, fits)
        return hashes

    def _fit_view(
        self, read: ViewReader
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Hash]:
        """Return the weights, the intercepts, the whitened units' mean and the hash."""
        view = read()
        spread = column_spreads(view.rows, self._option("standardize")[view.index])
        weights, intercepts = self._train(
            np.divide(view.rows, spread, out=np.empty(view.rows.shape, np.float32)),
            view.labels,
            view.rng,
        )
        weights /= spread[:, None]
        some = view.rng.permutation(len(view.rows))[:WHITENING_ROWS]
        units = _hidden(view.rows[some], weights, intercepts)
        noise = np.finfo(np.float32).eps * units.max(axis=0)
        centre = units.mean(axis=0)
        whitening = lda_whitening(
            units - centre,
            noise,
            view.labels[some],
            n_residual=self.n_residual,
            shrinkage=0.1,
            standardize=False,
        )
        weights, centre = weights / view.scale, centre @ whitening
        blocks = row_blocks(len(view.rows), 8 * (self.n_hidden + len(spread)))
        parts = (view.scale * view.rows[rows] for rows in blocks)
        points = np.vstack([_hidden(x, weights, intercepts) @ whitening for x in parts])
        points -= centre
        return weights, intercepts, centre, self._hash(view, whitening, points)

    def _project(self, view: int, rows: np.ndarray) -> np.ndarray:
        units = _hidden(rows, self.coefs_[view], self.intercepts_[view])
        return units @ self.whitenings_[view] - self._centres[view]

    def _train(
        self, rows: np.ndarray, labels: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the hidden layer's weights and intercepts, for rows of unit scale.

        They are averaged over the second half of training, which removes the noise of
        the last updates as a falling learning rate would.
        """
        n_hidden, n_epochs = self.n_hidden, self.n_epochs
        if n_epochs is None:
            n_epochs = int(np.clip(ROWS_SHOWN // len(rows), MIN_EPOCHS, MAX_EPOCHS))
        batch_size = min(int(np.clip(len(rows) // 16, 32, 256)), len(rows))
        network = MLPClassifier(
            (n_hidden,),
            alpha=self.alpha * batch_size,  # scikit-learn divides it by the batch size
            batch_size=batch_size,
            learning_rate_init=self.learning_rate,
            shuffle=False,
            random_state=int(rng.integers(2**32)),
        )
        sigma = np.float32(self.jitter * _neighbour_distance(rows, rng))
        classes = np.arange(max(labels.max() + 1, 2))
        n_shown = n_epochs * len(rows)
        check_size(f"n_epochs={n_epochs:,}", 16 * n_shown, remedy="Use fewer.")
        order = np.concatenate([rng.permutation(len(rows)) for _ in range(n_epochs)])
        batches = order[: n_shown - n_shown % batch_size].reshape(-1, batch_size)
        calls = np.array_split(batches, max(len(batches) // STEPS_PER_CALL, 1))
        # Drawing fresh noise for every row would take as long as the training.
        noise = sigma * rng.standard_normal((calls[0].size, rows.shape[1]), np.float32)

        weights, intercepts = np.zeros((rows.shape[1], n_hidden)), np.zeros(n_hidden)
        for number, shown in enumerate(map(np.ravel, calls)):
            noisy = rows[shown] + noise[: len(shown)]
            network.partial_fit(noisy, labels[shown], classes=classes)
            if len(network.loss_curve_) <= number:
                raise KeyboardInterrupt  # which scikit-learn has turned into a warning
            if number >= len(calls) // 2:
                weights += network.coefs_[0]
                intercepts += network.intercepts_[0]
        n_summed = len(calls) - len(calls) // 2
        return weights / n_summed, intercepts / n_summed


def _hidden(
    rows: np.ndarray, weights: np.ndarray, intercepts: np.ndarray
) -> np.ndarray:
    units = rows @ weights
    units += intercepts
    return np.maximum(units, 0, out=units)


def _neighbour_distance(rows: np.ndarray, rng: np.random.Generator) -> float:
    """Return the median distance to the nearest other row, per feature."""
    if len(rows) < 2:
        return 0.0
    some = rows[rng.permutation(len(rows))[:20_000]]
    nearest = pairwise_distances_chunked(
        some[:128], some, reduce_func=lambda d, _: np.partition(d, 1, axis=1)[:, 1]
    )
    return float(np.median(np.concatenate(list(nearest))) / np.sqrt(rows.shape[1]))
