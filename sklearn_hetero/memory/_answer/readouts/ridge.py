"""The ridge readout: linear discriminant analysis of the overlaps, with a ridge.

With μ_k the mean overlaps of class k and Σ their pooled covariance, class k scores
μ_kᵀ (Σ + γI)⁻¹ (m - μ_k / 2) + log π_k. For a set of views, μ and Σ are sub-blocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from ...._utils.blocks import row_blocks
from ...._utils.exact import product, round_matrix
from ..._field.network import Layer
from ..._storage.archetypes import Tally, group_sums
from ..._storage.packing import PackedRows, take
from ..cues import Cues
from .base import Readout, Stored, Training, scarcity

MISSING = -1
# Far below the variance 1/N of a random overlap, yet enough to keep rounding harmless.
MIN_RIDGE = 1e-6
# The solutions that are kept between calls: enough for every set of eight views.
MAX_SOLVED = 256

Discriminant = tuple[np.ndarray, np.ndarray]  # weights and intercepts


@dataclass(eq=False)
class RidgeReadout(Readout):
    """Stores μ and Σ, and solves for each set of views that a row turns out to have."""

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
    def fit(cls, stored: Stored, training: Training) -> Self:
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
        overlaps, shares = Cues.from_packed(layers, part)
        deviations = np.stack([m.T for m in overlaps], axis=1)
        deviations -= shares[:, :, None] * means[part.groups]
        deviations = deviations.reshape(-1, size) * np.sqrt(part.weights)[:, None]
        scatter += deviations.T @ deviations
        support += part.weights @ shares**2
    scale = np.repeat(np.sqrt(np.where(support > 0, support, 1)), means.shape[2])
    return scatter / np.outer(scale, scale)
