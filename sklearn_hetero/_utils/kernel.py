"""Kernel ridge regression on overlaps: the kernel, its ridge, and the one solve."""

import numpy as np
from scipy import linalg

# For ±1 codes, k is a Gaussian kernel. At this width, rows that share nothing keep a
# similarity of 0.14, so that an answer rests on many rows and not only on the nearest.
SHARPNESS = 2.0
# Above the rounding of a Gram matrix in float32, so that equal rows do no harm.
MIN_RIDGE = 1e-4
# Estimates of a probability below about this are mostly noise.
SOFTNESS = 0.06


def kernel(summed_overlaps: np.ndarray, n_views: int | np.ndarray = 1) -> np.ndarray:
    """Return k(m) = exp(s (m - 1)) of the mean overlap m, in place."""
    summed_overlaps -= n_views
    summed_overlaps *= SHARPNESS / n_views
    return np.exp(summed_overlaps, out=summed_overlaps)


def solve(
    system: np.ndarray, ridge: float | np.ndarray, targets: np.ndarray | None = None
) -> np.ndarray:
    """Return (system + ridge I)⁻¹ targets, or the inverse. `system` is overwritten."""
    system[np.diag_indices_from(system)] += np.maximum(ridge, MIN_RIDGE)
    # LAPACK works on the transpose, which is the same matrix, without a copy.
    factor = linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
    if targets is not None:
        return linalg.cho_solve(factor, targets, check_finite=False)
    inverse, _ = linalg.lapack.dpotri(factor[0], overwrite_c=True)
    for row in range(1, len(inverse)):  # It fills in only the upper triangle.
        inverse[row, :row] = inverse[:row, row]
    return inverse.T


def log_ratio(deviations: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return log(p / π) for estimates p = π + deviations, which may dip below 0."""
    p, prior = (
        np.logaddexp(0, np.maximum(values / SOFTNESS, -30))
        for values in (prior + deviations, prior)
    )
    return np.log(p / prior)
