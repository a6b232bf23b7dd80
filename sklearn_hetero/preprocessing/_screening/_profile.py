"""What one view looks like when it works, and how far a row is from that."""

from typing import NamedTuple

import numpy as np

from ._training_faults import FAULTY, find_groups
from ._usual_range import (
    caution,
    excess,
    excess_limit,
    range_gain,
    row_spreads,
    squares,
    usual_maximum,
    usual_range,
)

N_FOLDS = 3
_MAX_AXES = 48
_MARGIN = 1.6
_SHRINKAGE = 0.1
_MIN_ROWS = 20  # for correlations and for flatness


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
    """Describe the sound rows of a view, and set limits on rows held out in turn."""
    groups = find_groups(values, labels)
    values, folds, groups = (a[groups != FAULTY] for a in (values, folds, groups))
    n_rows, width = values.shape
    if n_rows < 2:
        zeros = np.zeros(width)
        return Profile(zeros, zeros, zeros, zeros, np.zeros((width, 0)))

    profile = _describe(values, groups)
    # A held-out row can seem the closer, where it alone makes a column vary.
    deviations = np.array(_deviations(profile, values))
    for fold in np.unique(folds):
        test = folds == fold
        if (~test).sum() >= _MIN_ROWS / 2:
            part = _describe(values[~test], groups[~test])
            held_out = _deviations(part, values[test])
            deviations[:, test] = np.maximum(deviations[:, test], held_out)
    excesses, distances = deviations
    n_whole = np.isfinite(distances).sum()
    distance = usual_maximum(distances, groups) if n_whole >= _MIN_ROWS else 0
    max_distance = caution(n_whole) * _MARGIN * distance if distance else np.inf
    return profile._replace(
        max_excess=float(caution(n_rows) * excess_limit(excesses, groups, width)),
        max_distance=float(max_distance),
        min_spread=_min_spread(values, groups),
    )


def sketch(profile: Profile, values: np.ndarray) -> Profile:
    """Return a cheap profile that clears most of `values`, and passes no failure.

    It is in single precision and has fewer axes, which only overestimates distances.
    """
    u = (values - profile.centre) * profile.gain
    for n_axes in range(0, _MAX_AXES + 1, 16):
        bounds = squares(u) - squares(u @ profile.axes[:, :n_axes])
        n_doubtful = (bounds > (0.9 * profile.max_distance) ** 2).sum()
        if n_doubtful <= 0.02 * len(values):
            break
    gains = profile.gain[profile.gain > 0]
    dtype = np.float32 if ((gains > 1e-20) & (gains < 1e20)).all() else np.float64
    return profile._replace(
        gain=profile.gain.astype(dtype),
        low=profile.low.astype(dtype),
        high=profile.high.astype(dtype),
        axes=profile.axes[:, :n_axes].astype(dtype, order="C"),
    )


def score(profile: Profile, values: np.ndarray) -> np.ndarray:
    """Return each row's worst test, as a multiple of its limit; NaN if it is empty."""
    values = values.astype(np.float64)
    excesses, distances = _deviations(profile, values)
    scores = np.fmax(excesses / profile.max_excess, distances / profile.max_distance)
    scores = np.fmax(scores, profile.min_spread / row_spreads(values))
    return np.where(np.isnan(values).all(axis=1), np.nan, np.fmax(scores, 0))


def judge(
    profile: Profile, quick: Profile, values: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tell where the score exceeds `threshold`, and where there is one.

    Only the rows that `quick`, the profile's sketch, leaves in doubt are scored.
    """
    excesses, distances = _deviations(quick, values)
    present = ~np.isnan(excesses)
    doubtful = excesses > 0.95 * threshold * quick.max_excess
    doubtful |= distances > 0.95 * threshold * quick.max_distance
    if quick.min_spread:
        # A few cells that differ enough show that a row is not flat.
        least = quick.min_spread / (0.95 * threshold)
        cells = values.T[:: values.shape[1] // 12 + 1].astype(np.float64, order="C")
        alike = present & ~(np.fmax.reduce(cells) - np.fmin.reduce(cells) > least)
        if alike.any():
            doubtful[alike] |= row_spreads(values[alike].astype(np.float64)) < least
    if doubtful.any():
        doubtful[doubtful] = score(profile, values[doubtful]) > threshold
    return doubtful, present


def _deviations(profile: Profile, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the RMS excess over the usual range, and the distance of whole rows."""
    u = np.empty(values.shape, profile.gain.dtype)
    np.subtract(values, profile.centre, out=u)
    u *= profile.gain
    distances = np.sqrt(np.maximum(squares(u) - squares(u @ profile.axes), 0))
    return excess(u, profile.low, profile.high), distances


def _describe(values: np.ndarray, groups: np.ndarray) -> Profile:
    low, high = usual_range(values, groups)
    gain = range_gain(low, high)
    whole = values[~np.isnan(values).any(axis=1)]
    if len(whole) < _MIN_ROWS / 2:
        centre, axes = (low + high) / 2, np.zeros((len(gain), 0))
    else:
        whole = whole.clip(low - (high - low) / 2, high + (high - low) / 2)
        centre = whole.mean(axis=0)
        axes = _principal_axes((whole - centre) * gain)
    return Profile(centre, gain, (low - centre) * gain, (high - centre) * gain, axes)


def _principal_axes(u: np.ndarray) -> np.ndarray:
    """Return the axes of a shrunk covariance that is spherical beyond them."""
    n_rows, width = u.shape
    gram = u @ u.T if width > n_rows else u.T @ u
    if not (total := np.trace(gram)):
        return np.zeros((width, 0))
    n_axes = min(_MAX_AXES, len(gram))
    variances, axes = (a[..., ::-1][..., :n_axes] for a in np.linalg.eigh(gram))
    ridge = total / width * (1e-3 + _SHRINKAGE * width / n_rows)
    rest = (total - variances.sum()) / (width - n_axes) if width > n_axes else 0
    kept = variances > max(rest, 1e-9 * total)
    variances, axes = variances[kept], axes[:, kept]
    if width > n_rows:
        axes = u.T @ axes / np.sqrt(variances)
    return axes * np.sqrt((variances - rest) / (variances + ridge))


def _min_spread(values: np.ndarray, groups: np.ndarray) -> float:
    """Return the spread below which a row is too flat to be real; 0 if none is."""
    spreads = row_spreads(values)
    if np.isfinite(spreads).sum() < _MIN_ROWS or not (spreads[spreads >= 0] > 0).all():
        return 0.0
    # The fewer the cells, the more often they come close by chance.
    n_cells = np.quantile((~np.isnan(values)).sum(axis=1)[spreads > 0], 0.01)
    margin = max(3, 1000 ** (1 / (n_cells - 1)))
    return float(1 / usual_maximum(1 / spreads, groups) / margin)
