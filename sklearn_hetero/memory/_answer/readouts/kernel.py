"""The kernel readout: kernel ridge regression on the codes.

With m the overlaps averaged over a set of views, k(m) = exp(s (m - 1)). The classes'
probabilities are estimated as π + k(m)ᵀ (k(G) + λ/w)⁻¹ (Y - π), where G is the
archetypes' Gram matrix, w their weights and Y their classes, one-hot. λ minimises the
leave-one-out error. The score is the logarithm of that estimate over π.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from ...._utils.exact import product, round_matrix
from ..._field.network import Layer
from .base import Cues, Readout, Stored, Training, view_sets

SHARPNESS = 2.0
# Estimates of a probability below about this are mostly noise.
SOFTNESS = 0.06
RIDGES = np.geomspace(1e-3, 30, 10)
# The best ridge changes little with the number of archetypes, so this many choose it.
N_TO_CHOOSE = 500
# More archetypes are dealt into parts whose answers are averaged, to keep time linear.
MAX_PER_PART = 4000


@dataclass(eq=False)
class KernelReadout(Readout):
    """Stores one regression for each of `view_sets`."""

    name = "kernel"
    is_stacked = True

    weights: np.ndarray  # (n_sets, n_classes, n_stored)
    frequencies: np.ndarray  # (n_sets, n_classes): π among the rows that have the set

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        return 32 * min(n_stored, MAX_PER_PART) ** 2

    @classmethod
    def fit(cls, stored: Stored, training: Training) -> Self:
        n_stored, n_sets = len(stored.labels), len(view_sets(len(stored.layers)))
        weights = np.zeros((n_sets, len(stored.log_prior), n_stored))
        n_parts = -(-n_stored // MAX_PER_PART)
        for start in range(n_parts):
            part = slice(start, None, n_parts)
            targets = stored.labels[part, None] == np.arange(weights.shape[1])
            for k, views, system in _kernel_matrices(stored.layers, part):
                support = training.votes.tally.support[part, views].min(axis=1)
                weights[k, :, part] = _solve(system, targets, support).T / n_parts
        frequencies = np.zeros(weights.shape[:2])
        for row, views in zip(frequencies, view_sets(len(stored.layers)), strict=True):
            support = training.votes.tally.support[:, views].min(axis=1)
            np.add.at(row, stored.labels, support / (support.sum() or 1))
        return cls(np.stack(list(map(round_matrix, weights))), frequencies)

    def score(self, stored: Stored, cues: Cues, views: Sequence[int]) -> np.ndarray:
        k = view_sets(len(stored.layers)).index(tuple(views))
        weights, frequencies = self.weights[k], self.frequencies[k]
        total = sum(cues.whole(view) for view in views)
        excess = product(weights, kernel(np.asarray(total), len(views))).T
        return log_ratio(excess, frequencies)


def log_ratio(excess: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return log(p / π) for estimates p = π + excess, which may dip below 0."""
    p, prior = (
        np.logaddexp(0, np.maximum(values / SOFTNESS, -30))
        for values in (excess + frequencies, frequencies)
    )
    return np.log(p / prior)


def kernel(summed_overlaps: np.ndarray, n_views: int = 1) -> np.ndarray:
    """Return k of the mean overlap, in place."""
    summed_overlaps -= n_views
    summed_overlaps *= SHARPNESS / n_views
    return np.exp(summed_overlaps, out=summed_overlaps)


def _kernel_matrices(
    layers: list[Layer], part: slice
) -> Iterator[tuple[int, tuple[int, ...], np.ndarray]]:
    """Yield each of `view_sets` with its index and k(G), one view after another."""
    sums: dict[int, np.ndarray] = {}
    for view, layer in enumerate(layers):
        patterns = np.ascontiguousarray(layer.patterns[part])
        gram = patterns @ patterns.T
        gram /= layer.size
        for k, views in enumerate(view_sets(len(layers))):
            if view in views:
                sums[k] = sums.get(k, 0) + gram
            if view == views[-1]:
                yield k, views, kernel(sums.pop(k).astype(np.float64), len(views))


def _solve(system: np.ndarray, targets: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Return the weights of the archetypes. One with no support gets none."""
    weights, have = np.zeros(targets.shape), np.flatnonzero(support)
    if not len(have):
        return weights
    if len(have) < len(support):
        system, targets, support = (
            system[np.ix_(have, have)],
            targets[have],
            support[have],
        )
    targets = targets - np.average(targets, axis=0, weights=support)
    some = np.linspace(0, len(have) - 1, min(N_TO_CHOOSE, len(have))).astype(int)
    ridge = _best_ridge(system[np.ix_(some, some)], targets[some], support[some])
    # The floor is above the rounding of a Gram matrix in float32.
    system[np.diag_indices_from(system)] += np.maximum(ridge / support, 1e-4)
    factor = linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
    weights[have] = linalg.cho_solve(factor, targets, check_finite=False)
    return weights


def _best_ridge(system: np.ndarray, targets: np.ndarray, support: np.ndarray) -> float:
    """Leaving one row out divides its residual by 1 - h, with h its leverage."""
    root = np.sqrt(support)[:, None]
    values, vectors = np.linalg.eigh(root * system * root.T)
    values = np.maximum(values, 0)
    rotated, squares = vectors.T @ (root * targets), vectors**2
    errors = []
    for ridge in RIDGES:
        residuals = vectors @ (rotated * (ridge / (values + ridge))[:, None])
        leverage = squares @ (values / (values + ridge)) / np.maximum(support, 1)
        errors.append(((residuals / (1 - leverage)[:, None]) ** 2).sum())
    # Of errors that only rounding tells apart, the first.
    return float(RIDGES[np.argmax(np.array(errors) <= min(errors) * (1 + 1e-6))])
