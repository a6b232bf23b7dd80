"""Fitting each view's profile to those training rows that are not faulty.

Flat rows are found first. A forward search then splits the others into a bulk and
outliers. An outlier may well be real, so it counts as faulty only if it looks like a
fault: absurdly large, stuck at one reading, or noise.
"""

from collections import Counter
from typing import Any

import numpy as np
from scipy.stats import rankdata

from ..._tables import Table, read_floats
from ..._utils.blocks import row_blocks
from ..._utils.sampling import assign_folds, sample_rows
from ..._utils.views import observed_views
from ._profile import (
    FULL_EXCESS,
    column_quantiles,
    excess_limit,
    fit_profile,
    range_gain,
    root_mean_squares,
    row_spreads,
    small_sample_factor,
    squares,
    usual_range,
)

FAULTY = -1

N_FOLDS = 3
# So many rows fix a 99th percentile well. A wide view takes fewer, to bound the time.
MIN_ROWS, MAX_ROWS = 300, 2000
MAX_CELLS = 10**6

# Fewer rows than this show nothing about a population.
MIN_POPULATION = 5
# What more than this share of a class looks like describes the class, and is no fault.
MOST = 0.75
# Distances from a column's usual range, in half its length. Heavy tails reach the
# first, but do not repeat a value there. Not even they reach the second.
OFF_SCALE = 10
ABSURD = 1e4
# A fault moves many of a row's cells out of range, and a heavy tail only a few.
MIN_CELLS_STRUCK = 4
MIN_SHARE_STRUCK = 0.1
# A reading is stuck if more than this share of the outliers repeat it.
STUCK_SHARE = 0.25
# Rows whose spread is this many times the bulk's, or as much less, have a wrong gain.
MAX_GAIN = 8
# A statistic shows structure if it is this many times what noise gives on average.
TIMES_CHANCE = 4
# The forward search usually settles within five rounds.
MAX_ROUNDS = 20
SETTLED_SHARE = 0.002


def fit_views(
    table: Table, views: list[np.ndarray], labels: np.ndarray
) -> list[list[Any]]:
    """Return the profile of each view's columns, as a list to store."""
    keys = _hash_rows(table.values, np.unique(np.concatenate(views)))
    order = np.lexsort((keys, labels))
    profiles = []
    for view, columns in enumerate(views):
        rows = order[_has_view(table, view, columns)[order]]
        size = int(np.clip(MAX_CELLS // max(len(columns), 1), MIN_ROWS, MAX_ROWS))
        rows = rows[sample_rows(labels[rows], size)]
        values = table.values[np.ix_(rows, columns)].astype(np.float64)
        groups = find_groups(values, labels[rows])
        values, groups = values[groups != FAULTY], groups[groups != FAULTY]
        profile = fit_profile(values, groups, assign_folds(groups, N_FOLDS))
        profiles.append(list(profile))
    return profiles


def _has_view(table: Table, view: int, columns: np.ndarray) -> np.ndarray:
    if not len(columns):
        return np.zeros(len(table), dtype=bool)
    present = observed_views(table.values, [columns])[:, 0]
    return present if table.hidden is None else present & ~table.hidden[:, view]


def _hash_rows(X: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return a hash of each row, by which to draw rows whatever their order."""
    weights = np.random.PCG64(0).random_raw(len(columns)) | np.uint64(1)
    keys = np.empty(len(X), dtype=np.int64)
    for rows in row_blocks(len(X), 32 * X.shape[1]):
        bits = read_floats(X[rows][:, columns]).view(np.uint64)
        bits ^= bits >> np.uint64(32)
        keys[rows] = np.einsum("ij,j->i", bits, weights) >> np.uint64(16)
    return keys


def find_groups(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return each row's class, or `FAULTY`, or a new class for real outliers.

    `labels` counts classes from 0, and may be 0 throughout.
    """
    if len(values) < MIN_POPULATION:
        return labels
    groups, varied = np.full(len(values), FAULTY), ~_is_flat(values, labels)
    groups[varied] = _sort_outliers(values[varied], labels[varied])
    return groups


def _is_flat(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mark the rows that have one value throughout, unless a working sensor would."""
    flat = row_spreads(values) == 0
    if not flat.any() or (~flat).sum() < MIN_POPULATION:
        return np.zeros_like(flat)
    others, levels = values[~flat], np.fmax.reduce(values, axis=1)
    if flat.mean() > 0.5:  # A sensor may be idle that often, but only on its scale.
        low, high = np.nanquantile(others, [0.01, 0.99])
        flat &= np.abs(levels - (low + high) / 2) > high - low
    # Where one row in a thousand is flat but for a cell or two, as with sparse counts
    # and indicators, a row that is wholly flat at that level comes by chance.
    for level in np.intersect1d(levels[flat], others):
        n_different = ((others != level) & ~np.isnan(others)).sum(axis=1)
        if np.mean((n_different <= 2) & (others == level).any(axis=1)) > 1e-3:
            flat &= levels != level
    is_class = describes_its_class(flat, labels)
    return flat & ~is_class if _are_most_of(is_class, flat) else flat


def _sort_outliers(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the groups of `find_groups`, for rows that are not flat."""
    bulk, low, high = _forward_search(values, labels)
    distances = np.abs(values - values.clip(low, high)) * range_gain(low, high)
    distances = np.fmax(distances, 0)
    # A column that mostly rests at one value has no scale by which to be absurd.
    has_scale = _quartile_range(values[bulk]) > 0
    faulty = ~bulk & (distances[:, has_scale] > ABSURD).any(axis=1)

    suspects = np.flatnonzero(~bulk & ~faulty & ~describes_its_class(~bulk, labels))
    faulty[suspects] = _is_stuck(values[suspects], distances[suspects])
    suspects = suspects[~faulty[suspects]]
    groups = np.where(faulty, FAULTY, labels)
    if len(suspects) < MIN_POPULATION:
        is_far = (distances[suspects][:, has_scale] > FULL_EXCESS).any(axis=1)
        groups[suspects[is_far]] = FAULTY
    elif not _are_a_tail(distances[suspects]):
        # Without labels, noise cannot be told from a class.
        is_real = not labels.any() or _is_another_state(values, labels, suspects, bulk)
        groups[suspects] = labels.max() + 1 if is_real else FAULTY
    return groups


def _are_a_tail(distances: np.ndarray) -> bool:
    """Tell whether outliers mostly leave the usual range in only a few cells."""
    n_struck = np.median((distances > 0).sum(axis=1))
    return n_struck < max(MIN_CELLS_STRUCK, MIN_SHARE_STRUCK * distances.shape[1])


def _forward_search(
    values: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the bulk of the rows, and the usual range of its columns.

    It starts as the half nearest to the median, which outliers cannot have moved, and
    takes in the rows near its range until no more come.
    """
    # Zeros are left out, or a sparse column would have no scale.
    deviations = np.abs(values - column_quantiles(values, [0.5]))
    deviations[deviations == 0] = np.nan
    scaled = np.fmax(deviations / column_quantiles(deviations, [0.5]), 0)
    distances = squares(scaled) / (~np.isnan(values)).sum(axis=1)
    bulk = distances <= np.median(distances)
    for _ in range(MAX_ROUNDS):
        low, high = usual_range(values[bulk], labels[bulk])
        gain = range_gain(low, high)
        excesses = root_mean_squares((values - values.clip(low, high)) * gain)
        limit = excess_limit(excesses[bulk], labels[bulk], len(gain))
        before, bulk = bulk, excesses <= limit * small_sample_factor(len(values))
        if bulk.sum() < MIN_POPULATION / 2:
            return before, low, high
        if (bulk != before).mean() < SETTLED_SHARE:
            break
    return bulk, low, high


def _is_stuck(outliers: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Mark outliers that repeat each other, wholly or in a cell that is off scale."""
    often = max(2, STUCK_SHARE * len(outliers))
    farthest = outliers[np.arange(len(outliers)), distances.argmax(axis=1)]
    stuck = (_repeats(farthest) > often) & (distances.max(axis=1) > OFF_SCALE)
    if outliers.shape[1] >= MIN_CELLS_STRUCK:
        stuck |= _repeats(outliers) > often
    return stuck


def _repeats(items: np.ndarray) -> np.ndarray:
    """Return how often each value, or each row, occurs."""
    counts = Counter(keys := [item.tobytes() for item in items])
    return np.array([counts[key] for key in keys], dtype=int)


def _is_another_state(
    values: np.ndarray, labels: np.ndarray, outliers: np.ndarray, bulk: np.ndarray
) -> bool:
    """Tell whether outliers are real rows, as of another site or operating state.

    They are if their columns vary together. They are also if they vary with the class,
    and either have about the spread of the bulk or show that the bulk is the noise.
    """
    if _correlation(values[outliers]) > TIMES_CHANCE:
        return True
    if _class_effect(values[outliers], labels[outliers]) < TIMES_CHANCE:
        return False
    gain = np.median(_quartile_range(values[outliers]) / _quartile_range(values[bulk]))
    is_other_gain = gain > MAX_GAIN or gain < 1 / MAX_GAIN
    return not is_other_gain or _class_effect(values[bulk], labels[bulk]) < TIMES_CHANCE


def _correlation(values: np.ndarray) -> float:
    """Return the mean square of Spearman's correlations, over what noise gives."""
    ranks = _unit_ranks(values)
    n_rows, n_columns = ranks.shape
    gram = ranks.T @ ranks if n_rows > n_columns else ranks @ ranks.T
    n_pairs = max(n_columns * (n_columns - 1), 1)
    return ((gram**2).sum() - n_columns) / n_pairs * (n_rows - 1)


def _class_effect(values: np.ndarray, labels: np.ndarray) -> float:
    """Return the columns' mean Kruskal-Wallis statistic, over what noise gives."""
    ranks = _unit_ranks(values)
    classes = [ranks[labels == label] for label in np.unique(labels)]
    between = sum((rows.sum(axis=0) ** 2).sum() / len(rows) for rows in classes)
    return between * (len(ranks) - 1) / max(ranks.shape[1] * (len(classes) - 1), 1)


def _unit_ranks(values: np.ndarray) -> np.ndarray:
    """Rank the columns that vary, and give each a mean of 0 and a length of 1."""
    ranks = rankdata(values, axis=0, nan_policy="omit")
    ranks = np.nan_to_num(ranks - (np.isfinite(ranks).sum(axis=0) + 1) / 2)
    ranks = ranks[:, ranks.any(axis=0)]
    return ranks / np.linalg.norm(ranks, axis=0)


def _quartile_range(values: np.ndarray) -> np.ndarray:
    return np.diff(column_quantiles(values, [0.25, 0.75]), axis=0)[0]


def describes_its_class(marked: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the marked rows of those classes that are mostly marked.

    Scattered faults cover some very small classes by chance. So those count only if
    few rows are marked elsewhere.
    """
    sizes = np.bincount(labels)[labels]
    typical = marked & (np.bincount(labels, marked)[labels] > MOST * sizes)
    return typical & (_are_most_of(typical, marked) | (sizes >= MIN_POPULATION))


def _are_most_of(some: np.ndarray, marked: np.ndarray) -> bool:
    return some.sum() > MOST * marked.sum()
