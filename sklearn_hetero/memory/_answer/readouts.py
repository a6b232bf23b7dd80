"""Readouts: from a cue's overlaps to a score for each class."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from scipy import linalg
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression

from ..._utils.blocks import row_blocks, run_tasks
from ..._utils.exact import product, round_matrix
from ..._utils.linalg import group_sums
from .._archetypes import Tally, Votes
from .._field.dynamics import first_response
from .._field.network import Layer
from .._field.rules import Overlaps
from .._rows import PackedRows, merge, sample, take
from .cases import view_sets
from .cues import Cues, Stored

# A view needs this many rows, and this many more for each class, before its archetypes
# serve new rows nearly as well as the rows that made them.
SCARCE_ROWS, SCARCE_ROWS_PER_CLASS = 80, 4

Prior = Literal["added", "included", "uniform"]

# The ridge readout's grade for a view that a row lacks.
MISSING = -1
# Far below the variance 1/N of a random overlap, yet enough to keep rounding harmless.
MIN_RIDGE = 1e-6
# The solutions that are kept between calls: enough for every set of eight views.
MAX_SOLVED = 256

Discriminant = tuple[np.ndarray, np.ndarray]  # weights and intercepts

# For the logistic readout, more rows, or more axes a view than classes plus this, add
# time and no accuracy.
MAX_ROWS = 15_000
N_EXTRA_AXES = 24
# Views are not fitted together if they have more axes than this.
MAX_JOINT_AXES = 512
# Keeps one view from ruling a class out altogether.
MIN_LOG_RATIO = -15.0


class Voters(NamedTuple):
    """The rows behind the archetypes."""

    rows: PackedRows  # of the last batch, with classes for groups
    votes: Votes  # of all batches
    class_counts: np.ndarray
    class_weight: np.ndarray


@dataclass(eq=False)
class Readout(ABC):
    """Scores classes. Its fields are the plain arrays that a memory stores."""

    name: ClassVar[str]
    # Whether `fit` reads the votes alone, so that rows can come in batches.
    incremental: ClassVar[bool] = False
    needs_network: ClassVar[bool] = False
    # Whether a memory calibrates it by stacking, rather than by temperature scaling.
    is_stacked: ClassVar[bool] = False
    # Whether the log prior is added to the scores, is part of them, or is left out.
    prior: ClassVar[Prior] = "added"

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        """Return the size of the matrices that `fit` builds, with their copies."""
        return 0

    @classmethod
    @abstractmethod
    def fit(cls, stored: Stored, training: Voters) -> Self:
        """Return a fitted readout."""

    @abstractmethod
    def score(self, stored: Stored, cues: Cues, views: Sequence[int]) -> np.ndarray:
        """Return scores, (n_rows, n_classes), from the given views alone.

        Under stacking, `views` is one of `view_sets`, and every row has them all.
        """


def scarcity(support: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the variance that each view's scores gain for lack of training rows.

    It is relative to their own variance: 0 for the view that most rows have, and about
    1 for a view that a few dozen rows have out of many.
    """
    n_rows = np.maximum(support.sum(axis=0), 1)
    needed = SCARCE_ROWS + SCARCE_ROWS_PER_CLASS * n_classes
    return (needed * (1 / n_rows - 1 / n_rows.max())) ** 2


@dataclass(eq=False)
class OverlapReadout(Readout):
    """Sums the overlaps over the observed views. A scarce view counts for less."""

    name = "overlap"
    incremental = True
    prior: ClassVar[Prior] = "uniform"

    view_weights: np.ndarray

    @classmethod
    def fit(cls, stored: Stored, training: Voters) -> Self:
        support, n_classes = training.votes.tally.support, len(stored.log_prior)
        return cls(1 / np.sqrt(1 + scarcity(support, n_classes)))

    def score(self, stored: Stored, cues: Cues, views: Sequence[int]) -> np.ndarray:
        overlaps = [np.zeros_like(cues.overlaps[0])] * len(cues.overlaps)
        for view in views:
            overlaps[view] = self.view_weights[view] * cues.overlaps[view]
        n_observed = (cues.shares[:, views] > 0).sum(axis=1)
        evidence = self._evidence(stored, overlaps, n_observed)
        present, starts = np.unique(stored.labels, return_index=True)
        # A class with no archetype yet scores below anything that overlaps can reach.
        shape = len(cues.shares), len(stored.log_prior)
        scores = np.full(shape, -2.0 * len(overlaps) - 1)
        scores[:, present] = np.maximum.reduceat(evidence, starts, axis=0).T
        return scores

    def _evidence(
        self, stored: Stored, overlaps: Overlaps, n_observed: np.ndarray
    ) -> np.ndarray:
        return np.asarray(sum(overlaps))


class DynamicsReadout(OverlapReadout):
    """Adds to each view's overlap the layers' mean first response to the cue.

    The final state is not used, because a weak cue often ends in a spurious one.
    """

    name = "dynamics"
    needs_network = True
    prior = "added"

    def _evidence(
        self, stored: Stored, overlaps: Overlaps, n_observed: np.ndarray
    ) -> np.ndarray:
        assert stored.network is not None
        responses = first_response(stored.network, overlaps)
        return sum(overlaps) + n_observed * sum(responses) / len(responses)


@dataclass(eq=False)
class RidgeReadout(Readout):
    """Linear discriminant analysis of the overlaps, solved for each set of views.

    With μ_k the mean overlaps of class k and Σ their pooled covariance, class k scores
    μ_kᵀ (Σ + γI)⁻¹ (m - μ_k / 2) + log π_k. For a set of views, μ and Σ are sub-blocks.
    """

    name = "ridge"
    prior = "included"

    means: np.ndarray  # (n_classes, n_views, n_stored)
    covariance: np.ndarray

    def __post_init__(self) -> None:
        self._solved: dict[tuple[float, bytes], Discriminant] = {}

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        return 24 * (n_views * n_stored) ** 2

    @classmethod
    def fit(cls, stored: Stored, training: Voters) -> Self:
        rows, tally, weight = training.rows, training.votes.tally, training.class_weight
        means = class_means(stored.layers, tally, stored.labels, len(weight))
        rows = rows._replace(weights=rows.weights * weight[rows.groups])
        covariance = pooled_covariance(stored.layers, rows, means)
        # A few rows sit close to the archetypes that they made, and new rows will not.
        inflation, n_stored = scarcity(tally.support, len(means)), len(stored.labels)
        for view in np.flatnonzero(inflation):
            own = (slice(view * n_stored, (view + 1) * n_stored),) * 2
            total = covariance[own] + np.cov(means[:, view].T, bias=True)
            total += np.trace(total) / n_stored * np.eye(n_stored)
            covariance[own] += inflation[view] * total
        return cls(means, covariance)

    def score(self, stored: Stored, cues: Cues, views: Sequence[int]) -> np.ndarray:
        # Shares are graded in steps of √2, so that few systems need solving.
        known = cues.shares[:, views]
        steps = np.rint(-2 * np.log2(np.where(known > 0, known, 1)))
        grades = np.full(cues.shares.shape, MISSING, dtype=np.int8)
        grades[:, views] = np.where(known > 0, steps, MISSING)
        estimates = np.stack([cues.whole(view) for view in views])
        estimates -= self._centre(stored)[views, :, None]

        scores = np.tile(stored.log_prior, (len(grades), 1))
        keys = grades.view(f"V{len(stored.layers)}").ravel()
        for key in np.unique(keys):
            rows = np.flatnonzero(keys == key)
            pattern = grades[rows[0]]
            if (pattern != MISSING).any():
                weights, intercepts = self._discriminant(stored, pattern)
                observed = estimates[:, :, rows][pattern[list(views)] != MISSING]
                features = observed.reshape(-1, len(rows))
                scores[rows] += product(weights, features).T + intercepts
        return scores

    def _centre(self, stored: Stored) -> np.ndarray:
        return np.tensordot(np.exp(stored.log_prior), self.means, axes=1)

    def _discriminant(self, stored: Stored, grades: np.ndarray) -> Discriminant:
        key = stored.gamma, grades.tobytes()
        if (found := self._solved.get(key)) is None:
            if len(self._solved) >= MAX_SOLVED:
                self._solved.clear()
            found = self._solved[key] = self._solve(stored, grades)
        return found

    def _solve(self, stored: Stored, grades: np.ndarray) -> Discriminant:
        views = np.flatnonzero(grades != MISSING)
        n_classes, _, n_stored = self.means.shape
        block = (views[:, None] * n_stored + np.arange(n_stored)).ravel()
        system = self.covariance[np.ix_(block, block)]
        system[np.diag_indices_from(system)] += max(stored.gamma, MIN_RIDGE)
        for position, view in enumerate(views):
            if grade := int(grades[view]):
                # Overlaps from a share f of the spins carry noise of (1/f - 1) G / N.
                layer = stored.layers[view]
                gram = (layer.patterns @ layer.patterns.T).astype(float) / layer.size
                own = slice(position * n_stored, (position + 1) * n_stored)
                system[own, own] += (2 ** (grade / 2) - 1) * gram / layer.size
        means = (self.means - self._centre(stored))[:, views].reshape(n_classes, -1)
        # LAPACK works on the transpose, which is the same matrix, without a copy.
        factor = linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
        weights = linalg.cho_solve(factor, means.T, check_finite=False).T
        return round_matrix(weights), -0.5 * (weights * means).sum(axis=1)


def class_means(
    layers: list[Layer], tally: Tally, classes: np.ndarray, n_classes: int
) -> np.ndarray:
    """Return the mean overlaps, (n_classes, n_views, n_stored), from the votes.

    A class that never had a view gets the mean of all classes there.
    """
    present, votes = group_sums(tally.votes, classes, np.ones(len(classes)))
    _, support = group_sums(tally.support, classes, np.ones(len(classes)))
    means = np.empty((n_classes, len(layers), len(classes)))
    for view, layer in enumerate(layers):
        sums = votes[:, layer.columns] @ layer.patterns.T / layer.size
        seen = support[:, view] > 0
        means[:, view] = sums.sum(axis=0) / (support[:, view].sum() or 1)
        means[present[seen], view] = sums[seen] / support[seen, view, None]
    return means


def pooled_covariance(
    layers: list[Layer], rows: PackedRows, means: np.ndarray
) -> np.ndarray:
    """Return the covariance of the overlaps about the mean of each row's class.

    Each view is averaged over the rows that have it. Covariances between views then
    shrink as far as the views are seen apart, which keeps the whole positive.
    """
    n_spins = sum(layer.size for layer in layers)
    size = means[0].size
    scatter, support = np.zeros((size, size)), np.zeros(len(layers))
    for block in row_blocks(len(rows.groups), 8 * n_spins + 24 * size, min_rows=256):
        part = take(rows, block)
        overlaps, shares, _ = Cues.from_packed(layers, part)
        deviations = np.stack([m.T for m in overlaps], axis=1)
        deviations -= shares[:, :, None] * means[part.groups]
        deviations = deviations.reshape(-1, size) * np.sqrt(part.weights)[:, None]
        scatter += deviations.T @ deviations
        support += part.weights @ shares**2
    scale = np.repeat(np.sqrt(np.where(support > 0, support, 1)), means.shape[2])
    return scatter / np.outer(scale, scale)


@dataclass(eq=False)
class LogisticReadout(Readout):
    """A multinomial regression on the overlaps, for each of `view_sets`.

    Unlike the ridge, it does not take the overlaps of a class to be Gaussian.
    """

    name = "logistic"
    is_stacked = True

    weights: list[np.ndarray]  # each (n_classes, n_stored × the views of the set)
    intercepts: list[np.ndarray]
    frequencies: list[np.ndarray]  # of the classes, among the rows that have the set

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        return 8 * n_stored * (4 * n_stored + MAX_ROWS * n_views // 2)

    @classmethod
    def fit(cls, stored: Stored, training: Voters) -> Self:
        rows = sample(merge(training.rows)[0], MAX_ROWS)
        n_classes = len(stored.log_prior)
        overlaps, observed = _measure(stored, rows)
        n_axes = n_classes + N_EXTRA_AXES

        def whiten(view: int) -> np.ndarray:
            seen = observed[:, view]
            axes = _whitening(overlaps[view, seen], rows.weights[seen], stored.gamma)
            return axes[:, -n_axes:]

        tasks = [partial(whiten, view) for view in range(len(overlaps))]
        axes = run_tasks(tasks, n_jobs=None)
        points = [m @ own for m, own in zip(overlaps, axes, strict=True)]

        def regress(views: tuple[int, ...]) -> list[np.ndarray]:
            sizes = [axes[view].shape[1] for view in views]
            have = np.flatnonzero(observed[:, views].all(axis=1))
            if len(views) > 1 and sum(sizes) > MAX_JOINT_AXES:
                have = have[:0]
            features = np.hstack([points[view][have] for view in views])
            weights, *rest = _regress(features, take(rows, have), n_classes)
            parts = zip(views, np.hsplit(weights, np.cumsum(sizes)[:-1]), strict=True)
            weights = np.hstack([part @ axes[view].T for view, part in parts])
            return [round_matrix(weights), *rest]

        fits = run_tasks(
            [partial(regress, s) for s in view_sets(len(axes))], n_jobs=None
        )
        return cls(*map(list, zip(*fits, strict=True)))

    def score(self, stored: Stored, cues: Cues, views: Sequence[int]) -> np.ndarray:
        """Return log P(class | views) - log P(class), and 0 for a class never seen."""
        k = view_sets(len(stored.layers)).index(tuple(views))
        weights, frequencies = self.weights[k], self.frequencies[k]
        scores, seen = np.zeros((len(cues.shares), len(weights))), frequencies > 0
        if seen.any():
            features = np.vstack([cues.whole(view) for view in views])
            logits = np.ascontiguousarray(product(weights[seen], features).T)
            log_proba = log_softmax(logits + self.intercepts[k][seen], axis=1)
            scores[:, seen] = log_proba - np.log(frequencies[seen])
        return np.maximum(scores, MIN_LOG_RATIO)


def _measure(stored: Stored, rows: PackedRows) -> tuple[np.ndarray, np.ndarray]:
    """Return the overlaps, (n_views, n_rows, n_stored), and which views rows have."""
    layers, n_spins = stored.layers, sum(layer.size for layer in stored.layers)
    overlaps = np.empty((len(layers), len(rows.bits), len(stored.labels)), np.float32)
    observed = np.empty((len(rows.bits), len(layers)), dtype=bool)
    for block in row_blocks(len(rows.bits), 8 * n_spins, min_rows=256):
        cues = Cues.from_packed(layers, take(rows, block))
        observed[block] = cues.shares > 0
        for view in range(len(layers)):
            overlaps[view, block] = cues.whole(view).T
    return overlaps, observed


def _whitening(points: np.ndarray, weights: np.ndarray, ridge: float) -> np.ndarray:
    """Return V (Λ + ridge)^(-1/2), with the axis of most variance last."""
    if not len(points):
        return np.eye(points.shape[1])
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True))
    variances, axes = linalg.eigh(covariance)
    return axes / np.sqrt(np.maximum(variances, 0) + max(ridge, 1e-6))


def _regress(
    features: np.ndarray, rows: PackedRows, n_classes: int
) -> list[np.ndarray]:
    """Return weights, intercepts, and the frequency of each class among these rows."""
    weights, intercepts = np.zeros((n_classes, features.shape[1])), np.zeros(n_classes)
    counts = np.bincount(rows.groups, rows.weights, minlength=n_classes)
    seen = np.flatnonzero(counts)
    if len(seen) < 2:
        return [weights, intercepts, np.zeros(n_classes)]
    # Centred and decorrelated features take the solver few steps.
    mean = np.average(features, axis=0, weights=rows.weights)
    axes = _whitening(features, rows.weights, 0.1)
    model = LogisticRegression(C=0.3, tol=5e-4, max_iter=2000)
    model.fit((features - mean) @ axes, rows.groups, sample_weight=rows.weights)
    fitted = seen[-len(model.coef_) :]  # With two classes, only the second has weights.
    weights[fitted] = model.coef_ @ axes.T
    intercepts[fitted] = model.intercept_ - weights[fitted] @ mean
    return [weights, intercepts, counts / counts.sum()]


READOUTS: dict[str, type[Readout]] = {
    readout.name: readout
    for readout in (DynamicsReadout, OverlapReadout, RidgeReadout, LogisticReadout)
}
