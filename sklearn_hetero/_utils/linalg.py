"""Sums by group, principal axes, and kernel ridge regression on overlaps."""

import numpy as np
from scipy import linalg, sparse
from sklearn.utils.extmath import randomized_svd

# A covariance in float64 resolves no variance below about this share of its largest.
RANK_CUTOFF = 1e-13
# Up to this many rows or columns, all axes take no longer than an estimate of a few.
MAX_EXACT = 512

# For ±1 codes, k is a Gaussian kernel. At this width, rows that share nothing keep a
# similarity of 0.14, so that an answer rests on many rows and not only on the nearest.
SHARPNESS = 2.0
# Above the rounding of a Gram matrix in float32, so that equal rows do no harm.
MIN_RIDGE = 1e-4
# Unless measured otherwise, estimates of a probability below this are mostly noise.
SOFTNESS = 0.06


def group_sums(
    values: np.ndarray, groups: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the groups that occur, and the weighted sum of each one's rows."""
    present, positions = np.unique(groups, return_inverse=True)
    members = sparse.csr_array((weights, (positions, np.arange(len(groups)))))
    return present, members @ values


def principal_axes(
    rows: np.ndarray, n_axes: int | None = None, *, noise: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances of centred rows, largest first, and their axes as columns.

    Null directions are left out, and so are those within `noise`, the rounding error
    of each column. Given `n_axes`, at most so many come back, and those of a large
    table are estimated by a randomised SVD.
    """
    n_rows, n_columns = rows.shape
    if n_axes is not None and min(rows.shape) > max(4 * n_axes, MAX_EXACT):
        _, lengths, axes = randomized_svd(rows, n_axes, n_iter=2, random_state=0)
        scatter, axes = lengths**2, axes.T
    elif n_rows >= n_columns:
        scatter, axes = eigenpairs(rows.T @ rows, n_axes)
    else:
        scatter, scores = eigenpairs(rows @ rows.T, n_axes)
        axes = rows.T @ (scores / np.sqrt(scatter))
    variances = scatter / max(n_rows - 1, 1)
    kept = variances > RANK_CUTOFF * variances.max(initial=0)
    if noise is not None:
        kept &= variances > noise**2 @ axes**2
    return variances[kept], orient(axes[:, kept])


def eigenpairs(
    gram: np.ndarray, n_pairs: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a Gram matrix's largest eigenvalues and their vectors, none null."""
    if not gram.size:
        return np.zeros(0), gram
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > RANK_CUTOFF * max(values[-1], 0))[::-1][:n_pairs]
    return values[kept], vectors[:, kept]


def orient(axes: np.ndarray) -> np.ndarray:
    """Fix the sign of each axis, which the eigensolver leaves to rounding.

    The usual rule, a positive largest entry, is itself decided by rounding when two
    entries tie. No symmetry of the data lines up with this reference direction.
    """
    reference = np.cos(np.arange(1, len(axes) + 1) ** 2)
    return axes * np.where(reference @ axes < 0, -1, 1)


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


def log_ratio(
    deviations: np.ndarray, prior: np.ndarray, softness: float = SOFTNESS
) -> np.ndarray:
    """Return log(p / π) for estimates p = π + deviations, which may dip below 0."""

    def above_zero(values: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, np.maximum(values / softness, -30))

    return np.log(above_zero(prior + deviations) / above_zero(prior))
