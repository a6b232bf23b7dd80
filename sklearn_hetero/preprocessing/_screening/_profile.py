"""What one view looks like when it works, and how far a row is from that."""

from typing import NamedTuple

import numpy as np

from ..._utils.axes import principal_axes
from ._ranges import (
    FEW_ROWS,
    excess_limit,
    excess_over_range,
    range_gain,
    row_spreads,
    small_sample_factor,
    squares,
    usual_maximum,
    usual_range,
)

# The cost of judging a row grows with the axes. Beyond them the covariance is a sphere.
MAX_AXES = 48
# The limit on the distance, over its 99th percentile. With it, benchmarks/screening.py
# blanks under 1% of clean views, and still notices a channel that swings between rails.
DISTANCE_MARGIN = 1.6
# The ridge on the covariance, as a share of the mean variance, is the first of these
# plus the second times columns / rows: few rows make the weak axes look too weak.
MIN_RIDGE, RIDGE_PER_RATIO = 1e-3, 0.1
# A flat row has at most a third of the spread of the flattest 1%. Narrow views need a
# wider margin, which keeps chance agreement of their cells to 1 in 1,000 of those.
FLAT_MARGIN, FLAT_ODDS = 3, 1000


class Profile(NamedTuple):
    """A view's columns, as u = (x - centre) * gain, and the limits of three tests."""

    centre: np.ndarray
    gain: np.ndarray  # 0 for a column that never varied
    low: np.ndarray  # the usual range of u
    high: np.ndarray
    axes: np.ndarray  # |u|² - |u @ axes|² is a multiple of Mahalanobis's distance²
    max_excess: float = np.inf
    max_distance: float = np.inf
    min_spread: float = 0.0


def fit_profile(values: np.ndarray, labels: np.ndarray, folds: np.ndarray) -> Profile:
    """Describe the sound rows of a view, and set the limits by cross-validation."""
    n_rows, width = values.shape
    if n_rows < 2:
        zeros = np.zeros(width)
        return Profile(zeros, zeros, zeros, zeros, np.zeros((width, 0)))

    profile = _describe(values, labels)
    # A held-out row can seem the closer, where it alone makes a column vary.
    measures = np.array(deviations(profile, values))
    for fold in np.unique(folds):
        test = folds == fold
        if (~test).sum() >= FEW_ROWS / 2:
            held_out = deviations(_describe(values[~test], labels[~test]), values[test])
            measures[:, test] = np.maximum(measures[:, test], held_out)
    excesses, distances = measures
    max_excess = small_sample_factor(n_rows) * excess_limit(excesses, labels, width)
    return profile._replace(
        max_excess=float(max_excess),
        max_distance=_max_distance(distances, labels),
        min_spread=_min_spread(values, labels),
    )


def score(profile: Profile, values: np.ndarray) -> np.ndarray:
    """Return each row's worst test, as a multiple of its limit; NaN if it is empty."""
    values = values.astype(np.float64)
    excesses, distances = deviations(profile, values)
    scores = np.fmax(excesses / profile.max_excess, distances / profile.max_distance)
    scores = np.fmax(scores, profile.min_spread / row_spreads(values))
    return np.where(np.isnan(values).all(axis=1), np.nan, np.fmax(scores, 0))


def deviations(profile: Profile, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's excess over the usual range, and a whole row's distance."""
    u = np.empty(values.shape, profile.gain.dtype)
    np.subtract(values, profile.centre, out=u)
    u *= profile.gain
    distances = np.sqrt(np.maximum(squares(u) - squares(u @ profile.axes), 0))
    return excess_over_range(u, profile.low, profile.high), distances


def _describe(values: np.ndarray, labels: np.ndarray) -> Profile:
    """Return a profile without limits."""
    low, high = usual_range(values, labels)
    gain = range_gain(low, high)
    whole = values[~np.isnan(values).any(axis=1)]
    if len(whole) < FEW_ROWS / 2:
        centre, axes = (low + high) / 2, np.zeros((len(gain), 0))
    else:
        centre = whole.mean(axis=0)
        axes = _mahalanobis_axes((whole - centre) * gain)
    return Profile(centre, gain, (low - centre) * gain, (high - centre) * gain, axes)


def _mahalanobis_axes(u: np.ndarray) -> np.ndarray:
    """Return A such that I - A Aᵀ is a multiple of the inverse covariance.

    The covariance is that of probabilistic PCA, with a ridge.
    """
    n_rows, width = u.shape
    variances, axes = principal_axes(u, MAX_AXES)
    total = squares(u).sum() / (n_rows - 1)
    ridge = total / width * (MIN_RIDGE + RIDGE_PER_RATIO * width / n_rows)
    n_others = width - len(variances)
    noise = max(total - variances.sum(), 0) / n_others if n_others else 0
    return axes * np.sqrt(np.maximum(variances - noise, 0) / (variances + ridge))


def _max_distance(distances: np.ndarray, labels: np.ndarray) -> float:
    """Return the limit on the distance; infinity if few rows are whole or vary."""
    n_whole = np.isfinite(distances).sum()
    if n_whole < FEW_ROWS or not (usual := usual_maximum(distances, labels)):
        return np.inf
    return float(small_sample_factor(n_whole) * DISTANCE_MARGIN * usual)


def _min_spread(values: np.ndarray, labels: np.ndarray) -> float:
    """Return the spread below which a row is too flat to be real; 0 if none is."""
    spreads = row_spreads(values)
    if np.isfinite(spreads).sum() < FEW_ROWS or (spreads == 0).any():
        return 0.0
    n_cells = np.quantile((~np.isnan(values)).sum(axis=1)[spreads > 0], 0.01)
    margin = max(FLAT_MARGIN, FLAT_ODDS ** (1 / (n_cells - 1)))
    return float(1 / usual_maximum(1 / spreads, labels) / margin)
