"""The ridge readout: a label layer coupled to the overlaps by the pseudo-inverse rule.

With μ_k the mean overlaps of class k and Σ their pooled covariance, class k scores
μ_kᵀ (Σ + γI)⁻¹ (m - μ_k / 2) + log π_k. For a set of views, μ and Σ are sub-blocks.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import linalg

from .._utils.blocks import row_blocks
from .._utils.exact import product, round_matrix
from ._archetypes import Tally, group_sums, known_shares
from ._network import Layer
from ._sample import Sample, take

MISSING = -1
# Far below the variance 1/N of a random overlap, yet enough to keep rounding harmless.
MIN_RIDGE = 1e-6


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
        means[:, view] = sums.sum(axis=0) / support[:, view].sum()
        means[present[seen], view] = sums[seen] / support[seen, view, None]
    return means


def pooled_covariance(
    layers: list[Layer], rows: Sample, means: np.ndarray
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
        spins = part.spins(n_spins)
        cues = [spins[:, layer.columns] for layer in layers]
        shares = known_shares(cues)
        sums = [cue @ layer.patterns.T for cue, layer in zip(cues, layers, strict=True)]
        deviations = np.stack(sums, axis=1) / np.array([[a.size] for a in layers])
        deviations -= shares[:, :, None] * means[part.groups]
        deviations = deviations.reshape(-1, size) * np.sqrt(part.weights)[:, None]
        scatter += deviations.T @ deviations
        support += part.weights @ shares**2
    scale = np.repeat(np.sqrt(np.where(support > 0, support, 1)), means.shape[2])
    return scatter / np.outer(scale, scale)


class RidgeReadout:
    """Class scores for rows that each have their own set of views."""

    def __init__(
        self,
        layers: list[Layer],
        means: np.ndarray,
        covariance: np.ndarray,
        log_prior: np.ndarray,
        gamma: float,
    ) -> None:
        self.layers = layers
        self.centre = np.tensordot(np.exp(log_prior), means, axes=1)
        self.means = means - self.centre
        self.covariance = covariance
        self.log_prior = log_prior
        self.gamma = max(gamma, MIN_RIDGE)
        self.solve = lru_cache(maxsize=256)(self._solve)

    def __call__(
        self, overlaps: Sequence[np.ndarray], shares: np.ndarray
    ) -> np.ndarray:
        """Score rows, given the known share of their views, (n_rows, n_views)."""
        # Shares are graded in steps of √2, so that few systems need solving.
        divisors = np.where(shares > 0, shares, 1)
        grades = np.where(shares > 0, np.rint(-2 * np.log2(divisors)), MISSING)
        estimates = np.stack(overlaps) / divisors.T[:, None] - self.centre[:, :, None]

        scores = np.tile(self.log_prior, (len(shares), 1))
        patterns, which = np.unique(grades, return_inverse=True, axis=0)
        for index, pattern in enumerate(patterns):
            if (pattern != MISSING).any():
                rows = np.flatnonzero(which == index)
                weights, bias = self.solve(tuple(pattern))
                observed = estimates[:, :, rows][pattern != MISSING]
                scores[rows] += (
                    product(weights, observed.reshape(-1, len(rows))).T + bias
                )
        return scores

    def _solve(self, grades: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        views = np.flatnonzero(np.array(grades) != MISSING)
        n_stored = self.means.shape[2]
        block = (views[:, None] * n_stored + np.arange(n_stored)).ravel()
        system = self.covariance[np.ix_(block, block)]
        system[np.diag_indices_from(system)] += self.gamma
        for position, view in enumerate(views):
            if grades[view]:
                # Overlaps from a share f of the spins carry noise of (1/f - 1) G / N.
                layer = self.layers[view]
                gram = (layer.patterns @ layer.patterns.T).astype(float) / layer.size
                own = slice(position * n_stored, (position + 1) * n_stored)
                system[own, own] += (2 ** (grades[view] / 2) - 1) * gram / layer.size
        means = self.means[:, views].reshape(len(self.means), -1)
        # LAPACK works on the transpose, which is the same matrix, without a copy.
        factor = linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
        weights = linalg.cho_solve(factor, means.T, check_finite=False).T
        return round_matrix(weights), -0.5 * (weights * means).sum(axis=1)
