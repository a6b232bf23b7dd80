"""Class numbers and real targets, in the forms that the steps of a fit need.

Here y is either a 1-D array of class numbers, or a 2-D array of real targets.
"""

import numpy as np

from .linalg import principal_axes

# Real targets are cut into slices, as in sliced inverse regression. More than this many
# resolve no more, and a slice needs some rows for its mean to be of use.
MAX_SLICES, ROWS_PER_SLICE = 10, 10
# This many mixtures of the targets show what matters as well as all of them.
MAX_TARGETS = 8


def strata(y: np.ndarray) -> np.ndarray:
    """Return the classes, or else slices of equal size along the targets' main axis."""
    if y.ndim == 1:
        return y
    targets = centred_targets(y)
    scores = (targets @ principal_axes(targets, 1)[1]).sum(axis=1)
    n_slices = int(np.clip(len(y) // ROWS_PER_SLICE, 1, MAX_SLICES))
    edges = np.quantile(scores, np.arange(1, n_slices) / n_slices)
    return np.unique(np.searchsorted(edges, scores), return_inverse=True)[1]


def centred_targets(y: np.ndarray) -> np.ndarray:
    """Return the classes one-hot, or the real targets standardised, less their mean."""
    if y.ndim == 1:
        one_hot = y[:, None] == np.unique(y)
        return one_hot - one_hot.mean(axis=0)
    return (y - y.mean(axis=0)) / target_scales(y)


def few_targets(targets: np.ndarray) -> np.ndarray:
    """Return float32 targets, and in place of many a few random mixtures of them."""
    if targets.shape[1] > MAX_TARGETS:
        mixtures = np.random.default_rng(0).normal(size=(targets.shape[1], MAX_TARGETS))
        targets = targets @ np.linalg.qr(mixtures)[0]
    return targets.astype(np.float32)


def target_scales(y: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each real target, and 1 for a constant one."""
    ranges = np.ptp(y, axis=0)  # Dividing by them first keeps the squares finite.
    return np.where(
        ranges > 0, ranges * (y / np.where(ranges, ranges, 1)).std(axis=0), 1
    )
