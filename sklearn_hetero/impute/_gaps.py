"""A first guess at the missing cells of a view that a row has in part.

An encoder reads such cells as the training mean, and whitening magnifies that error.
Probabilistic PCA gives their mean given the row's other cells instead.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._utils.blocks import row_blocks

N_FACTORS = 16
N_ROUNDS = 8
# The share of a column's variance that counts as noise even where factors explain all.
NOISE_FLOOR = 1e-4


class Factors(NamedTuple):
    """The model x = mean + scale (loadings z + ε), with z and ε standard normal."""

    mean: np.ndarray
    scale: np.ndarray
    loadings: np.ndarray  # (n_features, n_factors)


def fit_factors(rows: np.ndarray) -> Factors:
    """Fit one view's rows, guessing their own gaps anew in each round."""
    rows = rows[~np.isnan(rows).all(axis=1)]
    holes = np.isnan(rows)
    filled = np.where(holes, np.nanmean(rows, axis=0), rows)
    spread = np.nanstd(rows, axis=0)
    spread[np.nanmin(rows, axis=0) == np.nanmax(rows, axis=0)] = 0
    factors = _principal_factors(filled, spread)
    for _ in range(N_ROUNDS if holes.any() else 0):
        factors = _principal_factors(fill_gaps(rows, factors), spread)
    return factors


def _principal_factors(rows: np.ndarray, spread: np.ndarray) -> Factors:
    mean = rows.mean(axis=0)
    standard = (rows - mean) / np.where(spread > 0, spread, np.inf)
    _, singular_values, axes = linalg.svd(standard, full_matrices=False)
    variances = singular_values**2 / len(rows)
    n_factors = min(N_FACTORS, rows.shape[1] - 1, len(rows) // 4)
    noise = max(variances[n_factors:].sum() / (rows.shape[1] - n_factors), NOISE_FLOOR)
    strengths = np.sqrt(np.maximum(variances[:n_factors] / noise - 1, 0))
    return Factors(mean, spread * np.sqrt(noise), axes[:n_factors].T * strengths)


def fill_gaps(rows: np.ndarray, factors: Factors) -> np.ndarray:
    """Return a copy of one view's rows with their gaps filled. Empty rows stay NaN."""
    mean, scale, loadings = factors
    filled, holes = rows.copy(), np.isnan(rows)
    partial = np.flatnonzero(holes.any(axis=1) & ~holes.all(axis=1))
    for block in row_blocks(len(partial), 16 * (loadings.size + 2 * len(mean))):
        these, gaps = rows[partial[block]], holes[partial[block]]
        standard = np.where(gaps, 0, these - mean) / np.where(scale > 0, scale, np.inf)
        # Stacked products treat each row alone, so its batch does not matter.
        seen = loadings.T * ~gaps[:, None, :]
        precision = seen @ loadings + np.eye(loadings.shape[1])
        z = np.linalg.solve(precision, seen @ standard[:, :, None])
        filled[partial[block]] = np.where(
            gaps, mean + scale * (loadings @ z)[..., 0], these
        )
    return filled
