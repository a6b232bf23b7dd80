"""The features in which a table is filled, and the way back to its own values.

A category becomes one indicator for each of its values, and is filled with the most
probable.

Where a column grows exponentially with the others, as counts often do, its few large
values decide a regression and push the small ones below zero. The logarithm cures that,
but fills with a median, which is the worse guess where little can be predicted. So each
view's skewed columns take the scale on which a ridge regression fills them better.
"""

from typing import NamedTuple

import numpy as np

from .._utils.sampling import evenly_spaced
from ..encoding._features import Features
from ._linear import column_moments, fit_ridge, standardize

# So many rows are enough to tell which scale suits a view.
ROWS_TO_CHOOSE = 2000
# That of an exponential distribution. A regression copes with less.
MIN_SKEWNESS = 2
# Zeros need a logarithm that turns linear, which it does below this share of the
# positive values.
LINEAR_SHARE = 0.05
# The comparison needs no finer regressions than these, as both scales share them: from
# so many principal components, to so many groups of views.
N_AXES, N_GROUPS = 64, 8
# The logarithm must cut the error to this share. Where it gains less, as on 100 Leaves,
# the archetypes' plain means gain more.
CLEAR_GAIN = 0.75
# Cells stand alone if they are this many times as far from the median as all others.
# In the benchmark's tables, tails without a glitch step by up to 2.3.
LONE_GAP = 3
# Of n cells, at most √n times this can stand alone. More are a state to learn from.
LONE_FACTOR = 1 / 8


class TableFeatures(NamedTuple):
    """How each column of a table is turned into features. Each field has one entry."""

    n_categories: np.ndarray  # 0 for a numeric column
    log_unit: np.ndarray  # the feature is arcsinh(x / log_unit), or x where this is 0
    is_binary: np.ndarray  # whether the column holds only 0 and 1

    @property
    def columns(self) -> np.ndarray:
        """The column that each feature comes from."""
        return np.repeat(np.arange(len(self.log_unit)), self.n_categories.clip(1))

    def views(self, views: list[np.ndarray]) -> list[np.ndarray]:
        """Return the features of each view, given its columns."""
        of_column = np.split(np.arange(len(self.columns)), self._starts()[1:])
        return [np.concatenate([of_column[i] for i in view]) for view in views]

    def encode(self, rows: np.ndarray) -> np.ndarray:
        """Return the features of some rows, with NaN wherever their column has it."""
        if not (self.n_categories.any() or self.log_unit.any()):
            return rows
        indicators = Features(1.0, self.n_categories, np.zeros(0, dtype=int))
        features = indicators.of(_to_log(rows.astype(float), self.log_unit))
        return features.take(np.argsort(indicators.columns, kind="stable"), axis=1)

    def decode(self, features: np.ndarray) -> np.ndarray:
        """Return, from filled features, values that each column can have."""
        starts = self._starts()
        rows = _from_log(features[:, starts], self.log_unit)
        rows[:, self.is_binary] = rows[:, self.is_binary] > 0.5
        for column in np.flatnonzero(self.n_categories):
            indicators = starts[column] + np.arange(self.n_categories[column])
            rows[:, column] = features[:, indicators].argmax(axis=1)
        return rows

    def _starts(self) -> np.ndarray:
        widths = self.n_categories.clip(1)
        return np.cumsum(widths) - widths


def fit_limits(rows: np.ndarray, n_categories: np.ndarray) -> list[np.ndarray]:
    """Return the bounds that winsorise each column's lone extremes; infinite if none.

    Such a cell would set its column's scale, decide the regression, and be copied into
    every row that recalls its archetype.
    """
    median = np.nanmedian(rows, axis=0)
    distances = np.sort(np.nan_to_num(np.abs(rows - median)), axis=0)[::-1]
    most = np.round(LONE_FACTOR * np.sqrt((distances > 0).sum(axis=0)))
    most[n_categories > 0] = 0
    reach = np.full(len(median), np.inf)
    for n in range(1, int(most.max()) + 1):
        stand_alone = (n <= most) & (distances[n - 1] / LONE_GAP > distances[n])
        reach[stand_alone] = distances[n, stand_alone]
    return [median - reach, median + reach]


def fit_features(
    rows: np.ndarray, n_categories: np.ndarray, views: list[np.ndarray]
) -> TableFeatures:
    """Choose the features of a table whose categories are codes."""
    is_numeric = n_categories == 0
    is_binary = is_numeric & ((rows == 0) | (rows == 1) | np.isnan(rows)).all(axis=0)
    features = TableFeatures(n_categories, np.zeros(len(is_binary)), is_binary)
    sample = features.encode(rows[evenly_spaced(len(rows), ROWS_TO_CHOOSE)])
    is_amount = is_numeric & ~is_binary & (np.fmin.reduce(rows) >= 0)
    units = _choose_log_units(
        sample, is_amount[features.columns], features.views(views)
    )
    return features._replace(log_unit=units[features._starts()])


def _to_log(rows: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return a copy with arcsinh(x / unit) in the columns whose unit is above 0."""
    logs, chosen = rows.copy(), units > 0
    with np.errstate(over="ignore"):
        ratios = np.nan_to_num(rows[:, chosen] / units[chosen], nan=np.nan)
    logs[:, chosen] = np.arcsinh(ratios)
    return logs


def _from_log(logs: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Undo `_to_log`."""
    rows, chosen = logs.copy(), units > 0
    with np.errstate(over="ignore"):
        rows[:, chosen] = units[chosen] * np.sinh(logs[:, chosen])
    return rows


def _choose_log_units(
    rows: np.ndarray, is_amount: np.ndarray, views: list[np.ndarray]
) -> np.ndarray:
    """Return the units for `_to_log`. Only the columns in `is_amount` may get one."""
    rows = np.where(np.isnan(rows).all(axis=0), 0, rows)  # A sample may lack a column.
    units = _skewed_units(rows, is_amount)
    if not units.any() or rows.shape[1] < 2:
        return np.zeros_like(units)
    if len(views) == 1:
        views = [views[0][::2], views[0][1::2]]
    views = [view for view in views if units[view].any()]
    groups = [np.concatenate(views[i::N_GROUPS]) for i in range(N_GROUPS) if views[i:]]
    plain, logged = (_errors(rows, each, groups) for each in (0 * units, units))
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
    logs, is_even = _to_log(rows, units), np.arange(len(rows)) % 2 == 0
    mean, scale = column_moments(logs)
    standard, filled = np.nan_to_num(standardize(logs, mean, scale)), logs.copy()
    for test in is_even, ~is_even:
        centre = standard[~test].mean(axis=0)
        train, cues = standard[~test] - centre, standard[test] - centre
        for view in views:
            is_hidden = np.isin(np.arange(len(units)), view)
            given = train[:, ~is_hidden]
            weights = fit_ridge(given, train[:, view], N_AXES)[0]
            scores = centre[view] + cues[:, ~is_hidden] @ weights
            filled[np.ix_(test, view)] = mean[view] + scale[view] * scores
    filled = _from_log(filled, units).clip(0, np.fmax.reduce(rows))
    errors = standardize(filled, rows, column_moments(rows)[1])
    return np.nansum(errors**2, axis=0)
