"""The usual range of a view's columns, and how far rows lie outside it."""

import numpy as np

# A class with less than this share of the rows could be missed by a 99% range.
RARE_SHARE = 0.05
# Fewer rows than this say little about correlations or about the tail of a measure.
FEW_ROWS = 20


def usual_range(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return bounds on 99% of each column, and on the middle half of a rare class."""
    least, low, high, most = column_quantiles(values, [0, 0.005, 0.995, 1])
    for label in _rare_classes(labels):
        lower, upper = column_quantiles(values[labels == label], [0.25, 0.75])
        low, high = np.fmin(low, lower), np.fmax(high, upper)
    return np.nan_to_num(np.where(high > low, [low, high], [least, most]))


def range_gain(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the factors that give ranges a length of 2; 0 for a constant column."""
    return 2 / np.where(high - low > 1e-300, high - low, np.inf)


def excess_over_range(
    scaled: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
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


def excess_limit(excesses: np.ndarray, labels: np.ndarray, width: int) -> float:
    """Return the most excess allowed: twice the usual maximum, or else a floor.

    Most rows have no excess at all, hence the floor. It is half a range for one column,
    and falls towards an eighth, since a mean over more columns varies less.
    """
    return max(2 * usual_maximum(excesses, labels), 0.25 + 0.75 / np.sqrt(width))


def usual_maximum(measures: np.ndarray, labels: np.ndarray) -> float:
    """Return the 99th percentile, or a rare class's if higher; 0 if unknown."""
    known = np.isfinite(measures)
    measures, labels = measures[known], labels[known]
    if not len(measures):
        return 0.0
    rare = [measures[labels == label] for label in _rare_classes(labels)]
    # The largest of n values falls short of their bound by about one part in n.
    of_rare = [np.quantile(each, 0.99) * (1 + 1 / len(each)) for each in rare]
    return float(max([np.quantile(measures, 0.99), *of_rare]))


def small_sample_factor(n_rows: int) -> float:
    """Return the factor that widens a limit learnt from few rows: 2 at `FEW_ROWS`."""
    return 1 + (FEW_ROWS / n_rows) ** 2


def column_quantiles(values: np.ndarray, shares: list[float]) -> np.ndarray:
    """Return quantiles that skip NaN, each rounded outwards to a value that occurs.

    `np.nanquantile` takes the columns one by one in Python, and warns of empty ones.
    """
    ordered = np.sort(values, axis=0)
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    ranks = [(np.ceil if share > 0.5 else np.floor)(share * last) for share in shares]
    return np.take_along_axis(ordered, np.array(ranks, dtype=int), axis=0)


def row_spreads(values: np.ndarray) -> np.ndarray:
    """Return each row's largest value less its smallest; NaN if a quarter is gaps."""
    spreads = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    enough = (~np.isnan(values)).sum(axis=1) >= max(2, 0.75 * values.shape[1])
    return np.where(enough, spreads, np.nan)


def squares(rows: np.ndarray) -> np.ndarray:
    """Return each row's sum of squares."""
    return np.einsum("ij,ij->i", rows, rows)


def _rare_classes(labels: np.ndarray) -> np.ndarray:
    """Return the classes that a quantile of all rows could overlook."""
    sizes = np.bincount(labels)
    rare = np.flatnonzero((sizes > 0) & (sizes < RARE_SHARE * len(labels)))
    # Where most rows are in small classes, those are the bulk.
    return rare if sizes[rare].sum() < len(labels) / 2 else rare[:0]
