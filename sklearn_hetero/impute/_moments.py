"""Means, spreads and standard scores, for columns in any unit."""

import numpy as np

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
