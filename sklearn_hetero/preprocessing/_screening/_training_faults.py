"""Which training rows of a view are themselves faulty."""

from collections import Counter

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
    """Return each row's group: its class, or `FAULTY`.

    `labels` counts classes from 0. Where it is all 0, distant rows may form group 1.
    """
    groups = labels.copy()
    if len(values) < _MIN_GROUP:
        return groups
    groups[_is_flat(values, labels)] = FAULTY
    rows = np.flatnonzero(groups != FAULTY)
    values, labels = values[rows], labels[rows]
    sound, low, high = _grow(values, labels, _core(values, np.zeros_like(labels)))
    # A class that lies apart starts from its own core. Any other may be mostly faulty.
    apart = _class_shares(sound, labels) < 0.25
    if apart.any():
        sound, low, high = _grow(values, labels, sound | apart & _core(values, labels))

    gain = range_gain(low, high)
    strays = np.flatnonzero(~sound)
    beyond = np.fmax(np.abs(values[strays] - values[strays].clip(low, high)) * gain, 0)
    absurd = beyond.max(axis=1) > _ABSURD
    is_class = (_class_shares(~sound, labels)[strays] > 0.75) & ~absurd
    groups[rows[strays[~is_class]]] = FAULTY

    unexplained = ~(is_class | absurd | _is_stuck(values[strays], beyond))
    others = strays[unexplained]
    if len(others) < _MIN_GROUP:
        return groups
    n_outside = np.median((beyond[unexplained] > 0).sum(axis=1))
    is_tail = n_outside < max(4, len(gain) / 10)  # A fault strikes many cells.
    if not is_tail and not labels.any():
        groups[rows[others]] = 1  # For all that is known, they are a class.
    elif (
        is_tail
        or _repeats(labels[others]).max() > 0.8 * len(others)  # a class's second mode
        or _follow_classes(values * gain, labels, sound, others)
    ):
        groups[rows[others]] = labels[others]
    return groups


def _is_stuck(strays: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """Mark distant rows that repeat each other, wholly or in a cell far off scale."""
    many = max(2, len(strays) / 4)
    worst_cells = strays[np.arange(len(strays)), beyond.argmax(axis=1)]
    stuck = (_repeats(worst_cells) > many) & (beyond.max(axis=1) > 10)
    if strays.shape[1] > 3:
        stuck |= _repeats(strays) > many
    return stuck


def _follow_classes(
    scaled: np.ndarray, labels: np.ndarray, sound: np.ndarray, others: np.ndarray
) -> bool:
    """Tell whether `others` vary with the class as the sound rows do, or more.

    So do the rows of a second site, and the real rows where most are faulty.
    """
    variances = _variances(scaled[others], labels[others])
    ratios = variances / _variances(scaled[sound], labels[sound])
    n_classes = len(set(labels[others]))
    by_chance = variances[1] * (n_classes - 1) / max(len(others) - n_classes, 1)
    alike = ((ratios > 0.5) & (ratios < 4)).all()
    return bool(variances[0] > 4 * by_chance and (alike or ratios[0] > 4 * ratios[1]))


def _variances(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the variances between and within classes, summed over the columns."""
    centred = np.nan_to_num(values - column_quantiles(values, [0.5]))
    centred -= centred.mean(axis=0)
    sums = np.zeros((labels.max() + 1, values.shape[1]))
    np.add.at(sums, labels, centred)
    between = (squares(sums) / np.bincount(labels).clip(1)).sum()
    return np.array([between, squares(centred).sum() - between]) / len(values)


def _is_flat(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mark rows of one value throughout, unless chance or a class explains them."""
    flat = row_spreads(values) == 0
    if not flat.any() or (~flat).sum() < _MIN_GROUP:
        return np.zeros_like(flat)
    others, levels = values[~flat], np.fmax.reduce(values, axis=1)
    if flat.mean() > 0.5:  # A sensor may be idle that often, but only on its scale.
        low, high = np.nanquantile(others, [0.01, 0.99])
        flat &= np.abs(levels - (low + high) / 2) > high - low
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
    """Return how often each value, or each row, occurs."""
    keys = [row.tobytes() for row in values] if values.ndim > 1 else values.tolist()
    counts = Counter(keys)
    return np.array([counts[key] for key in keys], dtype=int)
