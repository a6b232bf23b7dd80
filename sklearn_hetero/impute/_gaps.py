"""A first guess at the missing cells of a view that a row has in part.

An encoder reads such cells as the training mean, and whitening magnifies that error.
A factor model gives their mean given the row's other cells instead.
"""

from typing import NamedTuple

import numpy as np

from .._utils.blocks import row_blocks
from .._utils.linalg import principal_axes
from ._moments import column_moments, standardize

N_FACTORS = 16
N_ROUNDS = 12
# The share of a column's variance that counts as noise even where factors explain all.
NOISE_FLOOR = 1e-4


class Factors(NamedTuple):
    """The model x = mean + scale (loadings z + ε), with z and ε standard normal."""

    mean: np.ndarray
    scale: np.ndarray
    loadings: np.ndarray  # (n_features, n_factors)


def fit_factors(rows: np.ndarray) -> Factors:
    """Fit the rows of a view or of a table, which may have gaps of their own."""
    rows = rows[~np.isnan(rows).all(axis=1)]
    mean, spread = column_moments(rows)
    standard, known = np.nan_to_num(standardize(rows, mean, spread)), ~np.isnan(rows)
    n_factors = min(N_FACTORS, rows.shape[1] - 1, len(rows) // 4)
    variances, axes = principal_axes(standard, n_factors)
    leftover = (standard**2).sum() / max(len(rows) - 1, 1) - variances.sum()
    shared = max(leftover / (rows.shape[1] - n_factors), NOISE_FLOOR)
    loadings = axes * np.sqrt(np.maximum(variances - shared, 0))
    centre, noise = np.zeros(len(mean)), np.full(len(mean), shared)
    if not known.all():
        # Columns that the same rows have, such as a view's, share their sums.
        _, first, kind_of = np.unique(np.packbits(known, axis=0), True, True, axis=1)
        kinds = known[:, first].astype(float)
        noise = np.maximum(1 - (loadings**2).sum(axis=1), shared)
        for _ in range(N_ROUNDS):
            centre, loadings, noise = _em_round(
                standard, kinds, kind_of.ravel(), centre, loadings, noise
            )
    deviation = np.sqrt(noise)
    return Factors(
        mean + spread * centre, spread * deviation, loadings / deviation[:, None]
    )


def _em_round(
    rows: np.ndarray,
    kinds: np.ndarray,
    kind_of: np.ndarray,
    centre: np.ndarray,
    loadings: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Infer each row's factors, then regress each column on them where it is known.

    Column j is known in the rows where ``kinds[:, kind_of[j]]`` is 1, and else is 0.
    """
    known, identity = kinds[:, kind_of], np.eye(loadings.shape[1])
    weighted = loadings / noise[:, None]
    grams = np.zeros((kinds.shape[1], *identity.shape))
    np.add.at(grams, kind_of, weighted[:, :, None] * loadings[:, None, :])
    covariances = np.linalg.inv(np.tensordot(kinds, grams, 1) + identity)
    z = np.einsum("nij,nj->ni", covariances, (rows - known * centre) @ weighted)
    z = np.c_[z, np.ones(len(rows))]
    moments = z[:, :, None] * z[:, None, :]
    moments[:, :-1, :-1] += covariances

    # A column that few rows have should load on the factors as the others do.
    usual = loadings.T @ loadings / len(loadings) + 1e-6 * identity
    prior = noise[:, None, None] * np.pad(np.linalg.inv(usual), (0, 1))
    sums, products = np.tensordot(kinds.T, moments, 1)[kind_of], rows.T @ z
    weights = np.linalg.solve(sums + prior, products[:, :, None])[:, :, 0]
    missed = (rows**2).sum(axis=0) - (weights * products).sum(axis=1)
    noise = np.maximum((missed + 0.1) / known.sum(axis=0), NOISE_FLOOR)

    # Moving the factors' own mean and covariance into the weights saves many rounds.
    overall = moments.mean(axis=0)
    offset = overall[:-1, -1]
    root = np.linalg.cholesky(overall[:-1, :-1] - np.outer(offset, offset))
    return weights[:, -1] + weights[:, :-1] @ offset, weights[:, :-1] @ root, noise


def fill_gaps(rows: np.ndarray, factors: Factors) -> np.ndarray:
    """Return a copy of one view's rows with their gaps filled. Empty rows stay NaN."""
    mean, scale, loadings = factors
    filled, holes = rows.copy(), np.isnan(rows)
    partial = np.flatnonzero(holes.any(axis=1) & ~holes.all(axis=1))
    for block in row_blocks(len(partial), 16 * (loadings.size + 2 * len(mean))):
        these, gaps = rows[partial[block]], holes[partial[block]]
        standard = np.where(gaps, 0, standardize(these, mean, scale))
        # Stacked products treat each row alone, so its batch does not matter.
        seen = loadings.T * ~gaps[:, None, :]
        precision = seen @ loadings + np.eye(loadings.shape[1])
        z = np.linalg.solve(precision, seen @ standard[:, :, None])
        filled[partial[block]] = np.where(
            gaps, mean + scale * (loadings @ z)[..., 0], these
        )
    return filled
