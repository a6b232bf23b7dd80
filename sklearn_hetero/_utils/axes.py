"""Principal axes, for tables of any shape."""

import numpy as np
from sklearn.utils.extmath import randomized_svd

# A covariance in float64 resolves no variance below about this share of its largest.
RANK_CUTOFF = 1e-13
# Up to this many rows or columns, all axes take no longer than an estimate of a few.
MAX_EXACT = 512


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
