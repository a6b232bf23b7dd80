"""The logistic readout: a multinomial regression on the overlaps of a set of views.

Unlike the ridge, it does not take the overlaps of a class to be Gaussian.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import linalg
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression

from ...._utils.blocks import row_blocks, run_tasks
from ...._utils.exact import product, round_matrix
from ..._storage.packing import PackedRows, merge, take
from ..._storage.votes import sample
from ..cases import view_sets
from ..cues import Cues
from .base import Readout, Stored, Training

# More rows, or more axes a view than classes plus this, add time and no accuracy.
MAX_ROWS = 15_000
N_EXTRA_AXES = 24
# Views are not fitted together if they have more axes than this.
MAX_JOINT_AXES = 512
# Keeps one view from ruling a class out altogether.
MIN_LOG_RATIO = -15.0


@dataclass(eq=False)
class LogisticReadout(Readout):
    """Stores one regression for each of `view_sets`."""

    name = "logistic"
    is_stacked = True

    weights: list[np.ndarray]  # each (n_classes, n_stored × the views of the set)
    intercepts: list[np.ndarray]
    frequencies: list[np.ndarray]  # of the classes, among the rows that have the set

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        return 8 * n_stored * (4 * n_stored + MAX_ROWS * n_views // 2)

    @classmethod
    def fit(cls, stored: Stored, training: Training) -> Self:
        rows, n_classes = (
            sample(merge(training.rows)[0], MAX_ROWS),
            len(stored.log_prior),
        )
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
