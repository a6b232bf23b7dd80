"""Which training rows of a view are themselves faulty."""

import numpy as np

from ._usual_range import (
    caution,
    column_quantiles,
    excess,
    excess_limit,
    range_gain,
    row_spreads,
    squares,
    usual_range,
)

FAULTY = -1
_MIN_GROUP = 5
_ABSURD = 1e4  # in half ranges


def find_groups(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return each row's group: its class, one more for distant rows, or `FAULTY`.

    `labels` counts classes from 0, and is all 0 where there are none.
    """
    groups = labels.copy()
    if len(values) < _MIN_GROUP:
        return groups
    groups[_is_flat(values, labels)] = FAULTY
    rows = np.flatnonzero(groups != FAULTY)
    values, labels = values[rows], labels[rows]
    sound, low, high = _grow(values, labels, _core(values, labels))

    strays = np.flatnonzero(~sound)
    values = values[strays]
    beyond = np.fmax(np.abs(values - values.clip(low, high)) * range_gain(low, high), 0)
    absurd = beyond.max(axis=1) > _ABSURD
    is_class = (_class_shares(~sound, labels)[strays] > 0.75) & ~absurd
    worst_cells = values[np.arange(len(values)), beyond.argmax(axis=1)]
    stuck = _repeats(worst_cells) > max(2, len(strays) / 4)
    groups[rows[strays[~is_class]]] = FAULTY

    # A fault strikes many cells and any class. Rows that stand out in a few cells are a
    # heavy tail, and those of one class may be its second mode.
    unexplained = ~(is_class | absurd | stuck)
    others = strays[unexplained]
    if len(others) >= _MIN_GROUP:
        n_outside = np.median((beyond[unexplained] > 0).sum(axis=1))
        if _repeats(labels[others]).max() > 0.8 * len(others):
            groups[rows[others]] = labels.max() + 1
        elif n_outside < max(4, values.shape[1] / 10):
            groups[rows[others]] = labels[others]
    return groups


def _is_flat(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mark rows of one value throughout, unless chance or a class explains them."""
    flat = row_spreads(values) == 0
    if not 0 < flat.mean() <= 0.5:
        return np.zeros_like(flat)
    others, levels = values[~flat], np.fmax.reduce(values, axis=1)
    # Where counts or indicators are often all zero but one or two, all zero is real.
    for level in np.intersect1d(levels[flat], others):
        n_different = ((others != level) & ~np.isnan(others)).sum(axis=1)
        if np.mean((n_different <= 2) & (others == level).any(axis=1)) > 1e-3:
            flat &= levels != level
    is_class = flat & (_class_shares(flat, labels) > 0.75)
    return flat & ~is_class if is_class.sum() > 0.75 * flat.sum() else flat


def _core(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mark the half of each class that lies nearest to the class's median."""
    labels = np.where(_repeats(labels) < _MIN_GROUP, -1, labels)
    classes = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    gaps = values.copy()
    for rows in classes:
        gaps[rows] -= column_quantiles(values[rows], [0.5])
    # Zeros are left out, or a sparse column would have no scale.
    gaps = np.where(gaps == 0, np.nan, np.abs(gaps))
    scaled = np.fmax(gaps / column_quantiles(gaps, [0.5]), 0)
    distances = squares(scaled) / (~np.isnan(values)).sum(axis=1)
    core = np.empty(len(values), dtype=bool)
    for rows in classes:
        core[rows] = distances[rows] <= np.median(distances[rows])
    return core


def _grow(
    values: np.ndarray, labels: np.ndarray, sound: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Admit the rows near the range of the sound ones, again and again."""
    for _ in range(20):
        low, high = usual_range(values[sound], labels[sound])
        gain = range_gain(low, high)
        excesses = excess(values * gain, low * gain, high * gain)
        limit = excess_limit(excesses[sound], labels[sound], len(gain))
        before, sound = sound, excesses <= limit * caution(len(values))
        if sound.sum() < _MIN_GROUP / 2:
            return before, low, high
        if (sound != before).mean() < 0.002:
            break
    return sound, low, high


def _class_shares(marked: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return, for each row, the share of its class that is marked."""
    return np.bincount(labels, marked)[labels] / np.bincount(labels)[labels]


def _repeats(values: np.ndarray) -> np.ndarray:
    """Return how often each value occurs."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[inverse]
