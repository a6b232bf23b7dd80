"""The kernel readout: the dense memory, corrected by the pseudo-inverse.

With m the overlaps averaged over a set of views, k(m) = exp(s (m - 1)). The classes
score k(m)ᵀ (k(G) + λ/w)⁻¹ Y, where G is the archetypes' Gram matrix, w their weights
and Y their classes, one-hot and centred. λ minimises the leave-one-out error.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..._utils.exact import product, round_matrix
from .._rules import Overlaps
from ._base import Readout, Stored, Training, view_sets, whole_overlaps

SHARPNESS = 2.0
RIDGES = np.geomspace(1e-3, 30, 10)
# The best ridge changes little with the number of archetypes, so this many choose it.
N_TO_CHOOSE = 600


class KernelReadout(Readout):
    """Stores one matrix of weights, (n_classes, n_stored), for each set of views."""

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        return 32 * n_stored**2

    @staticmethod
    def fit(stored: Stored, training: Training) -> list[np.ndarray]:
        sets = view_sets(len(stored.layers))
        # One view's Gram matrix at a time, added to the sets that it belongs to.
        sums: dict[tuple[int, ...], np.ndarray] = {}
        weights = {}
        for view, layer in enumerate(stored.layers):
            gram = layer.patterns @ layer.patterns.T
            gram /= layer.size
            for views in sets:
                if view in views:
                    sums[views] = sums.get(views, 0) + gram
                if view == views[-1]:
                    support = training.tally.support[:, views].min(axis=1)
                    weights[views] = _solve(
                        sums.pop(views), len(views), support, stored
                    )
        return [weights[views] for views in sets]

    def score(
        self, overlaps: Overlaps, shares: np.ndarray, views: Sequence[int]
    ) -> np.ndarray:
        weights = self.arrays[view_sets(len(overlaps)).index(tuple(views))]
        total = sum(whole_overlaps(overlaps, shares, view) for view in views)
        return product(weights, kernel(np.asarray(total), len(views))).T


def kernel(summed_overlaps: np.ndarray, n_views: int = 1) -> np.ndarray:
    """Return k of the mean overlap, in place."""
    summed_overlaps -= n_views
    summed_overlaps *= SHARPNESS / n_views
    return np.exp(summed_overlaps, out=summed_overlaps)


def _solve(
    gram: np.ndarray, n_views: int, support: np.ndarray, stored: Stored
) -> np.ndarray:
    """Return the weights of the archetypes. One that lacks a view gets none."""
    weights = np.zeros((len(stored.log_prior), len(support)))
    have = np.flatnonzero(support)
    if not len(have):
        return weights
    system = kernel(gram[np.ix_(have, have)].astype(np.float64), n_views)
    targets = (stored.labels[have, None] == np.arange(len(weights))).astype(float)
    targets -= np.average(targets, axis=0, weights=support[have])
    some = np.linspace(0, len(have) - 1, min(N_TO_CHOOSE, len(have))).astype(int)
    ridge = _best_ridge(system[np.ix_(some, some)], targets[some], support[have][some])
    # The floor is above the rounding of a Gram matrix in float32.
    system[np.diag_indices_from(system)] += np.maximum(ridge / support[have], 1e-4)
    factor = linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
    weights[:, have] = linalg.cho_solve(factor, targets, check_finite=False).T
    return round_matrix(weights)


def _best_ridge(system: np.ndarray, targets: np.ndarray, support: np.ndarray) -> float:
    """Leaving one row out divides its residual by 1 - h, with h its leverage."""
    root = np.sqrt(support)[:, None]
    values, vectors = linalg.eigh(root * system * root.T, driver="evd")
    values = np.maximum(values, 0)
    rotated, squares = vectors.T @ (root * targets), vectors**2
    errors = []
    for ridge in RIDGES:
        residuals = vectors @ (rotated * (ridge / (values + ridge))[:, None])
        leverage = squares @ (values / (values + ridge)) / np.maximum(support, 1)
        errors.append(((residuals / (1 - leverage)[:, None]) ** 2).sum())
    # Of errors that only rounding tells apart, the first.
    return float(RIDGES[np.argmax(np.array(errors) <= min(errors) * (1 + 1e-6))])
