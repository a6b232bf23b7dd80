"""The usual range of a view's columns, and how far rows lie outside it."""

import numpy as np


def usual_range(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return bounds on 99% of each column, and on the middle of each rare group."""
    least, low, high, most = column_quantiles(values, [0, 0.005, 0.995, 1])
    for group in _rare(groups):
        lower, upper = column_quantiles(values[groups == group], [0.25, 0.75])
        low, high = np.fmin(low, lower), np.fmax(high, upper)
    return np.nan_to_num(np.where(high > low, [low, high], [least, most]))


def range_gain(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the factors that give ranges a length of 2; 0 for a constant column."""
    return 2 / np.where(high - low > 1e-300, high - low, np.inf)


def excess(scaled: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the root mean square by which a row's known cells leave their ranges."""
    beyond = np.maximum(scaled, low)
    np.minimum(beyond, high, out=beyond)
    beyond -= scaled
    means = squares(beyond) / beyond.shape[1]
    if len(rows := np.flatnonzero(np.isnan(means))):
        gaps = np.isnan(scaled[rows])
        partial = ~gaps.all(axis=1)
        rows, gaps = rows[partial], gaps[partial]
        means[rows] = squares(np.where(gaps, 0, beyond[rows])) / (~gaps).sum(axis=1)
    return np.sqrt(means)


def excess_limit(excesses: np.ndarray, groups: np.ndarray, width: int) -> float:
    """Return the most excess allowed. It varies more, the fewer the columns."""
    return max(2 * usual_maximum(excesses, groups), 0.25 + 0.75 / np.sqrt(width))


def usual_maximum(measures: np.ndarray, groups: np.ndarray) -> float:
    """Return the 99th percentile, or more if a rare group needs it; 0 if unknown."""
    known = np.isfinite(measures)
    measures, groups = measures[known], groups[known]
    if not len(measures):
        return 0.0
    of_rare = [np.quantile(measures[groups == g], 0.9) for g in _rare(groups)]
    return float(max([np.quantile(measures, 0.99), *of_rare]))


def caution(n_rows: int) -> float:
    """Return the factor that widens a limit learnt from few rows."""
    return 1 + (20 / n_rows) ** 2


def column_quantiles(values: np.ndarray, shares: list[float]) -> np.ndarray:
    """Return quantiles that skip NaN, each rounded outwards to a value that occurs."""
    ordered = np.sort(values, axis=0)
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    ranks = [(np.ceil if share > 0.5 else np.floor)(share * last) for share in shares]
    return np.take_along_axis(ordered, np.array(ranks, dtype=int), axis=0)


def row_spreads(values: np.ndarray) -> np.ndarray:
    """Return each row's largest value less its smallest; NaN if it has many gaps."""
    spreads = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    enough = (~np.isnan(values)).sum(axis=1) >= max(2, 0.75 * values.shape[1])
    return np.where(enough, spreads, np.nan)


def squares(rows: np.ndarray) -> np.ndarray:
    """Return each row's sum of squares."""
    return np.einsum("ij,ij->i", rows, rows)


def _rare(groups: np.ndarray) -> np.ndarray:
    """Return the groups that a quantile of all rows could overlook."""
    sizes = np.bincount(groups)
    rare = np.flatnonzero((sizes > 0) & (sizes < 0.05 * len(groups)))
    # Where most rows are in small classes, those are the bulk.
    return rare if sizes[rare].sum() < len(groups) / 2 else rare[:0]
