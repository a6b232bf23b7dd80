"""The features in which a table is filled, and the way back to its own values.

A category becomes one indicator for each of its values, and is filled with the most
probable. A skewed column, such as of counts, may be filled on a logarithmic scale.
"""

from typing import NamedTuple

import numpy as np

from ._skew import choose_log_units, from_log, to_log

# So many rows are enough to tell which scale suits a view.
ROWS_TO_CHOOSE = 2000


class TableFeatures(NamedTuple):
    """How each column of a table is turned into features. Each field has one entry."""

    n_categories: np.ndarray  # 0 for a numeric column
    log_unit: np.ndarray  # the feature is arcsinh(x / log_unit), or x where this is 0
    is_binary: np.ndarray  # whether the column holds only 0 and 1

    @classmethod
    def unchanged(cls, n_columns: int) -> "TableFeatures":
        """Return the features that are the columns themselves."""
        zeros = np.zeros(n_columns, dtype=int)
        return cls(zeros, zeros.astype(float), zeros.astype(bool))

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
        features, starts = rows.astype(float).take(self.columns, axis=1), self._starts()
        features = to_log(features, self.log_unit[self.columns])
        for column in np.flatnonzero(self.n_categories):
            codes = np.arange(self.n_categories[column])
            differences = np.abs(rows[:, [column]] - codes)
            features[:, starts[column] + codes] = 1 - np.minimum(differences, 1)
        return features

    def decode(self, features: np.ndarray) -> np.ndarray:
        """Return, from filled features, values that each column can have."""
        starts = self._starts()
        rows = from_log(features[:, starts], self.log_unit)
        rows[:, self.is_binary] = rows[:, self.is_binary] > 0.5
        for column in np.flatnonzero(self.n_categories):
            indicators = starts[column] + np.arange(self.n_categories[column])
            rows[:, column] = features[:, indicators].argmax(axis=1)
        return rows

    def _starts(self) -> np.ndarray:
        widths = self.n_categories.clip(1)
        return np.cumsum(widths) - widths


def fit_features(
    rows: np.ndarray, n_categories: np.ndarray, views: list[np.ndarray]
) -> TableFeatures:
    """Choose the features of a table whose categories are codes."""
    is_numeric = n_categories == 0
    is_binary = is_numeric & ((rows == 0) | (rows == 1) | np.isnan(rows)).all(axis=0)
    features = TableFeatures(n_categories, np.zeros(len(is_binary)), is_binary)
    sample = features.encode(rows[:: len(rows) // ROWS_TO_CHOOSE + 1])
    is_amount = is_numeric & ~is_binary & (np.fmin.reduce(rows) >= 0)
    units = choose_log_units(sample, is_amount[features.columns], features.views(views))
    return features._replace(log_unit=units[features._starts()])
