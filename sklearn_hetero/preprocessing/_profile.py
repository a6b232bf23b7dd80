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
    n_quick_axes: int = _MAX_AXES  # enough to clear most sound rows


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
    deviations = np.array(_deviations(profile, values, float))
    for fold in np.unique(folds):
        test = folds == fold
        if (~test).sum() >= _MIN_ROWS / 2:
            part = _describe(values[~test], groups[~test])
            held_out = _deviations(part, values[test], float)
            deviations[:, test] = np.maximum(deviations[:, test], held_out)
    excesses, distances = deviations
    n_whole = np.isfinite(distances).sum()
    distance = usual_maximum(distances, groups) if n_whole >= _MIN_ROWS else 0
    max_distance = caution(n_whole) * _MARGIN * distance if distance else np.inf
    profile = profile._replace(
        max_excess=float(caution(n_rows) * excess_limit(excesses, groups, width)),
        max_distance=float(max_distance),
        min_spread=_min_spread(values, groups),
    )
    return profile._replace(n_quick_axes=_count_quick_axes(profile, values[::4]))


def score(profile: Profile, values: np.ndarray) -> np.ndarray:
    """Return each row's worst test, as a multiple of its limit; NaN if it is empty."""
    values = values.astype(np.float64)
    scores = _deviation_scores(profile, values, np.float64)
    scores = np.fmax(scores, profile.min_spread / row_spreads(values))
    return np.where(np.isnan(values).all(axis=1), np.nan, np.fmax(scores, 0))


def exceeds(profile: Profile, values: np.ndarray, threshold: float) -> np.ndarray:
    """Return ``score(...) > threshold``, clearing most rows in single precision."""
    gains = profile.gain[profile.gain > 0]
    dtype = np.float32 if ((gains > 1e-20) & (gains < 1e20)).all() else np.float64
    # With fewer axes, the distance can only be overestimated.
    quick = profile._replace(axes=profile.axes[:, : profile.n_quick_axes])
    doubtful = _deviation_scores(quick, values, dtype) > 0.95 * threshold
    if profile.min_spread:
        # Two cells that differ enough show that a row is not flat.
        first, second = values[:, [profile.centre.argmin(), profile.centre.argmax()]].T
        gap = np.abs(np.subtract(first, second, dtype=np.float64))
        rows = np.flatnonzero(~(gap * threshold > profile.min_spread))
        rows = rows[~np.isnan(values[rows]).all(axis=1)]
        spreads = row_spreads(values[rows].astype(np.float64))
        doubtful[rows] |= spreads * 0.95 * threshold < profile.min_spread
    if doubtful.any():
        doubtful[doubtful] = score(profile, values[doubtful]) > threshold
    return doubtful


def _deviation_scores(profile: Profile, values: np.ndarray, dtype: type) -> np.ndarray:
    excesses, distances = _deviations(profile, values, dtype)
    return np.fmax(excesses / profile.max_excess, distances / profile.max_distance)


def _deviations(
    profile: Profile, values: np.ndarray, dtype: type
) -> tuple[np.ndarray, np.ndarray]:
    """Return the RMS excess over the usual range, and the distance of whole rows."""
    u = np.subtract(values, profile.centre, out=np.empty(values.shape, dtype))
    u *= profile.gain.astype(dtype)
    along = u @ profile.axes.astype(dtype)
    distances = np.sqrt(np.maximum(squares(u) - squares(along), 0))
    return excess(u, profile.low.astype(dtype), profile.high.astype(dtype)), distances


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


def _count_quick_axes(profile: Profile, values: np.ndarray) -> int:
    u = (values - profile.centre) * profile.gain
    for n_axes in range(0, _MAX_AXES, 16):
        bounds = squares(u) - squares(u @ profile.axes[:, :n_axes])
        if np.mean(bounds > (0.9 * profile.max_distance) ** 2) < 0.02:
            return n_axes
    return _MAX_AXES


def _min_spread(values: np.ndarray, groups: np.ndarray) -> float:
    """Return the spread below which a row is too flat to be real; 0 if none is."""
    spreads = row_spreads(values)
    if np.isfinite(spreads).sum() < _MIN_ROWS or not (spreads[spreads >= 0] > 0).all():
        return 0.0
    # The fewer the cells, the more often they come close by chance.
    n_cells = np.quantile((~np.isnan(values)).sum(axis=1)[spreads > 0], 0.01)
    margin = max(3, 1000 ** (1 / (n_cells - 1)))
    return float(1 / usual_maximum(1 / spreads, groups) / margin)
