"""Which columns to fill on a logarithmic scale.

Where a column grows exponentially with the others, as counts often do, its few large
values decide a regression and push the small ones below zero. The logarithm cures that,
but fills with a median, which is the worse guess where little can be predicted. So each
view's skewed columns take the scale on which a ridge regression fills them better.
"""

from functools import reduce

import numpy as np

from ._linear import fit_loadings, regression
from ._moments import column_moments, standardize

# That of an exponential distribution. A regression copes with less.
MIN_SKEWNESS = 2
# Zeros need a logarithm that turns linear, which it does below this share of the
# positive values.
LINEAR_SHARE = 0.05
# On standardised columns. The comparison needs no better one, as both scales share it.
RIDGE = 0.1
# The logarithm must cut the error to this share. Where it gains less, as on 100 Leaves,
# the archetypes' plain means gain more.
CLEAR_GAIN = 0.75


def to_log(rows: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return a copy with arcsinh(x / unit) in the columns whose unit is above 0."""
    logs, chosen = rows.copy(), units > 0
    with np.errstate(over="ignore"):
        ratios = np.nan_to_num(rows[:, chosen] / units[chosen], nan=np.nan)
    logs[:, chosen] = np.arcsinh(ratios)
    return logs


def from_log(logs: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Undo `to_log`."""
    rows, chosen = logs.copy(), units > 0
    with np.errstate(over="ignore"):
        rows[:, chosen] = units[chosen] * np.sinh(logs[:, chosen])
    return rows


def choose_log_units(
    rows: np.ndarray, is_amount: np.ndarray, views: list[np.ndarray]
) -> np.ndarray:
    """Return the units for `to_log`. `is_amount` marks the columns that may get one."""
    rows = np.where(np.isnan(rows).all(axis=0), 0, rows)  # A sample may lack a column.
    units = _skewed_units(rows, is_amount)
    if not units.any() or rows.shape[1] < 2:
        return np.zeros_like(units)
    if len(views) == 1:
        views = [views[0][::2], views[0][1::2]]
    views = [view for view in views if units[view].any()]
    plain, logged = (_errors(rows, each, views) for each in (0 * units, units))
    for view in views:
        skewed = view[units[view] > 0]
        if not logged[skewed].sum() < CLEAR_GAIN * plain[skewed].sum():
            units[view] = 0
    return units


def _skewed_units(rows: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Return a unit for each of the candidates that is strongly skewed, and else 0."""
    units, values = np.zeros(rows.shape[1]), rows[:, candidates]
    standard = standardize(values, *column_moments(values))
    skewness = np.nanmean(standard * standard**2, axis=0)
    for column in np.flatnonzero(candidates)[skewness > MIN_SKEWNESS]:
        units[column] = np.quantile(rows[rows[:, column] > 0, column], LINEAR_SHARE)
    return units


def _errors(rows: np.ndarray, units: np.ndarray, views: list[np.ndarray]) -> np.ndarray:
    """Return each column's squared error in standard scores, when its view is hidden.

    Each half of the rows is filled by a regression that is fitted to the other half.
    """
    logs, is_even = to_log(rows, units), np.arange(len(rows)) % 2 == 0
    mean, scale = column_moments(logs)
    standard, filled = np.nan_to_num(standardize(logs, mean, scale)), logs.copy()
    for test in is_even, ~is_even:
        loadings = fit_loadings(standard[~test])
        for view in views:
            seen = ~np.isin(np.arange(len(units)), view)
            given = standard[np.ix_(test, seen)]
            scores = reduce(np.matmul, regression(loadings, seen, RIDGE), given)
            filled[np.ix_(test, ~seen)] = mean[~seen] + scale[~seen] * scores
    filled = from_log(filled, units).clip(0, np.fmax.reduce(rows))
    errors = standardize(filled, rows, column_moments(rows)[1])
    return np.nansum(errors**2, axis=0)
