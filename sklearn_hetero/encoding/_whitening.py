"""The whitening of one view along its discriminant axes.

It takes rows that are centred and of order one, and returns a matrix with one column
per axis. `noise` is the rounding error of each feature, in the same units.
"""

import numpy as np
from scipy import linalg

from .._utils.linalg import RANK_CUTOFF, orient, principal_axes

# Residual axes say less about the class than discriminant ones, so they count for less.
RESIDUAL_SCALE = 0.5
# Keeps the within-class scatter invertible when a class has no spread at all.
SCATTER_FLOOR = 1e-10


def lda_whitening(
    rows: np.ndarray,
    noise: np.ndarray,
    labels: np.ndarray,
    *,
    n_components: int | None = None,
    n_residual: int = 8,
    shrinkage: float | str = "auto",
    standardize: bool = True,
    axes: str = "discriminant",
) -> np.ndarray:
    """Return the top eigenvectors of Σ_W⁻¹ Σ_B, then principal axes of what is left.

    With ``axes="all"``, return the shrunk Σ_W^(-1/2) instead.
    """
    spread = column_spreads(rows, standardize)
    rows = rows / spread
    total, basis = principal_axes(rows, noise=noise / spread)
    if not len(total):
        return basis

    # From here on, coordinates are along `basis`, where the covariance is diagonal.
    _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
    means = np.array([rows[labels == k].mean(axis=0) for k in range(len(counts))])
    if shrinkage == "auto":
        rows -= means[labels]
        shrinkage = _auto_shrinkage(rows[:, np.isfinite(spread)])
    means = means @ basis
    between = (means.T * counts) @ means / (len(rows) - 1)
    within = np.diag(total) - between
    ridge = float(shrinkage) * np.trace(within) / len(total) + SCATTER_FLOOR * total[0]
    within = (1 - float(shrinkage)) * within + ridge * np.eye(len(total))

    if axes == "all":
        kept = slice(n_components)
        whitening, variances = basis[:, kept], total[kept]
        if shrinkage != 1:
            scatter, rotation = np.linalg.eigh(within[kept, kept])
            rotation /= np.sqrt(scatter)
            whitening, variances = orient(whitening @ rotation), variances @ rotation**2
        size = np.sqrt(variances.mean())
        return whitening / size / spread[:, None]
    discriminant = _discriminant_axes(total, between, within, len(counts) - 1)
    discriminant = discriminant[:, :n_components]
    residual = _residual_axes(total, discriminant)[:, :n_residual]
    whitening = np.hstack([discriminant, RESIDUAL_SCALE * residual])
    return orient(basis @ whitening) / spread[:, None]


def column_spreads(rows: np.ndarray, standardize: bool) -> np.ndarray:
    """Return each column's divisor: its own deviation, or one that all share.

    A constant column gets infinity, and so drops out.
    """
    variances = np.einsum("ij,ij->j", rows, rows) / len(rows)
    spread = np.sqrt(variances if standardize else variances.mean())
    return np.where(variances > 0, spread, np.inf)


def _auto_shrinkage(deviations: np.ndarray) -> float:
    """Return Ledoit and Wolf's shrinkage, but at least d / (d + n).

    Theirs is best for the covariance. Its inverse, which the axes need, suffers more
    when the rows are few for their number of features.
    """
    n_rows, n_features = deviations.shape
    if n_features < 2:
        return 0.0
    # Their formula needs only ‖XᵀX‖, which equals ‖XXᵀ‖. scikit-learn's takes the first
    # always, and so is quadratic in the features.
    tall = deviations if n_rows >= n_features else deviations.T
    squared = np.linalg.norm(tall.T @ tall / n_rows) ** 2
    lengths = np.einsum("ij,ij->i", deviations, deviations)
    error = ((lengths**2).mean() - squared) / n_rows
    distance = squared - lengths.mean() ** 2 / n_features
    shrinkage = error / distance if distance > 0 else 0.0
    return float(np.clip(shrinkage, n_features / (n_features + n_rows), 1))


def _discriminant_axes(
    total: np.ndarray, between: np.ndarray, within: np.ndarray, n_axes: int
) -> np.ndarray:
    """Return the axes that separate classes, best first, scaled to unit variance."""
    # Adding Σ_B keeps the eigenvectors and their order, and conditions the problem.
    axes = linalg.eigh(between, within + between)[1][:, ::-1]
    axes = axes / np.sqrt(total @ axes**2)
    explained = np.einsum("ij,ij->j", axes, between @ axes)
    return axes[:, explained > 1e-10][:, :n_axes]


def _residual_axes(total: np.ndarray, discriminant: np.ndarray) -> np.ndarray:
    """Whiten what is left of the rows with the discriminant scores regressed out."""
    loadings = total[:, None] * discriminant
    regression = np.linalg.solve(discriminant.T @ loadings, loadings.T)
    leftover = np.eye(len(total)) - discriminant @ regression
    variances, axes = linalg.eigh((leftover.T * total) @ leftover)
    keep = np.flatnonzero(variances > RANK_CUTOFF * total[0])[::-1]
    keep = keep[: len(total) - discriminant.shape[1]]
    return leftover @ axes[:, keep] / np.sqrt(variances[keep])
