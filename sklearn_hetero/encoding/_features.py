"""From the columns of a view to the features that an encoder whitens."""

from typing import NamedTuple

import numpy as np

from .._tables import Table

# Fewer gaps than this in a column cannot show that they mean anything.
MIN_GAPS = 5


class Features(NamedTuple):
    """The numeric columns, then indicators: of each category, and then of gaps."""

    power: float  # for `signed_power` of the numeric columns
    n_categories: np.ndarray  # of each of the view's columns; 0 for a numeric one
    marked: np.ndarray  # the columns whose gaps get an indicator

    @property
    def are_columns(self) -> bool:
        """Whether the features are just the view's columns."""
        return not self.n_categories.any() and not len(self.marked)

    @property
    def numeric(self) -> np.ndarray:
        """The numeric columns, which give the first features."""
        return np.flatnonzero(self.n_categories == 0)

    @property
    def columns(self) -> np.ndarray:
        """The column that each feature comes from."""
        one_hot = np.repeat(np.arange(len(self.n_categories)), self.n_categories)
        return np.concatenate([self.numeric, one_hot, self.marked])

    @property
    def blocks(self) -> np.ndarray:
        """A number for each feature, which the categories of one column share."""
        columns, width = self.columns, len(self.n_categories)
        columns[len(columns) - len(self.marked) :] = width + np.arange(len(self.marked))
        return columns

    def of(self, rows: np.ndarray) -> np.ndarray:
        """Return the features of float64 rows, NaN where unknown; perhaps `rows`."""
        if self.are_columns:
            return signed_power(rows, self.power)
        gaps = np.isnan(rows)
        parts = [signed_power(rows[:, self.numeric], self.power)]
        for column in np.flatnonzero(self.n_categories):
            one_hot = rows[:, [column]] == np.arange(self.n_categories[column])
            parts.append(np.where(gaps[:, [column]], np.nan, one_hot))
        features = np.hstack([*parts, gaps[:, self.marked]])
        features[gaps.all(axis=1)] = np.nan  # A missing view is no gap.
        return np.ascontiguousarray(features)


def columns_with_gaps(table: Table, view: int) -> np.ndarray:
    """Return the positions, in a view, of the columns whose gaps are worth marking."""
    gaps = np.isnan(table.values[:, table.views[view]])
    present = ~gaps.all(axis=1)
    if table.hidden is not None:
        present &= ~table.hidden[:, view]
    return np.flatnonzero(gaps[present].sum(axis=0) >= MIN_GAPS)


def signed_power(rows: np.ndarray, power: float) -> np.ndarray:
    """Return sign(x) |x|^power."""
    return rows if power == 1 else np.copysign(np.abs(rows) ** power, rows)
