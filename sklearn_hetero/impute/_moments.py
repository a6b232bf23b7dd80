"""Means, spreads and principal axes, for tables of any shape and in any unit."""

import numpy as np
from sklearn.utils.extmath import randomized_svd

# Standard scores are cut off here, so that no product of them overflows.
FARTHEST = 1e6


def column_moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and spread. A spread of mere rounding is 0."""
    # Squares of values such as 1e160 would overflow.
    unit = np.ldexp(0.5, np.frexp(np.fmax.reduce(np.abs(rows)))[1])
    scaled = rows / unit
    spread = np.nanstd(scaled, axis=0)
    spread[np.fmax.reduce(scaled) - np.fmin.reduce(scaled) < 1e-15] = 0
    return unit * np.nanmean(scaled, axis=0), unit * spread


def standardize(rows: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return (rows - mean) / scale, with 0 where the scale is 0. NaN stays."""
    with np.errstate(over="ignore"):
        standard = (rows - mean) / np.where(scale > 0, scale, np.inf)
    return standard.clip(-FARTHEST, FARTHEST, out=standard)


def principal_axes(rows: np.ndarray, n_axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest variances of centred rows, and their axes as columns.

    There are fewer than `n_axes` if the rest are null.
    """
    if min(rows.shape) > max(4 * n_axes, 512):
        _, lengths, axes = randomized_svd(rows, n_axes, n_iter=2, random_state=0)
        scatter, axes = lengths**2, axes.T
    else:
        is_wide = len(rows) < rows.shape[1]
        scatter, axes = eigenpairs(rows @ rows.T if is_wide else rows.T @ rows, n_axes)
        if is_wide:
            axes = rows.T @ (axes / np.sqrt(scatter))
    kept = scatter > 1e-12 * scatter.max(initial=0)
    # The solver leaves each sign to rounding, and so to the units of the data.
    signs = np.where(np.cos(np.arange(1, len(axes) + 1) ** 2) @ axes < 0, -1, 1)
    return scatter[kept] / len(rows), (axes * signs)[:, kept]


def eigenpairs(matrix: np.ndarray, n_pairs: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a Gram matrix's largest eigenvalues and their vectors, none null."""
    if not matrix.size:
        return np.zeros(0), matrix
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > 1e-12 * max(values[-1], 0))[::-1][:n_pairs]
    return values[kept], vectors[:, kept]
