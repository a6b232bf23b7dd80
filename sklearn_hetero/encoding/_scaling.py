"""A view's training features on one scale, ready for a metric to be learnt."""

from typing import NamedTuple, Self

import numpy as np

from .._tables import Table
from .._utils.axes import eigenpairs
from ._features import Features, columns_with_gaps
from ._training import TrainingView, read_view
from ._whitening import column_spreads


class ScaledView(NamedTuple):
    """Centred features with a variance of about 1, for every row of a table."""

    rows: np.ndarray
    present: np.ndarray  # False where a row lacks the view, and is all 0
    scales: np.ndarray  # the factors on the rows of the `TrainingView`
    noise: np.ndarray
    blocks: np.ndarray  # as in `Features`

    @classmethod
    def from_view(
        cls, view: TrainingView, features: Features, standardize: bool
    ) -> Self:
        """The categories of a column share a variance of 1, however many they are."""
        n_numeric, scales = len(features.numeric), np.zeros(view.rows.shape[1])
        numbers, indicators = np.hsplit(view.rows, [n_numeric])
        if n_numeric:
            scales[:n_numeric] = 1 / column_spreads(numbers, standardize)
        blocks = features.blocks[n_numeric:]
        variances = np.bincount(blocks, (indicators**2).mean(axis=0))[blocks]
        scales[n_numeric:] = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))

        rows = np.zeros((len(view.present), len(scales)))
        rows[view.present] = view.rows * scales
        return cls(rows, view.present, scales, view.noise * scales, features.blocks)

    @classmethod
    def from_table(
        cls,
        table: Table,
        view: int,
        *,
        power: float,
        mark_gaps: bool,
        standardize: bool,
    ) -> Self:
        marked = columns_with_gaps(table, view) if mark_gaps else np.zeros(0, dtype=int)
        features = Features(power, table.n_categories[table.views[view]], marked)
        training = read_view(table, np.zeros(len(table)), view, features, seed=0)
        return cls.from_view(training, features, standardize)

    @property
    def block_sizes(self) -> np.ndarray:
        """For each feature, how many features share its block."""
        return np.bincount(self.blocks)[self.blocks]

    def take(self, rows: np.ndarray) -> Self:
        return self._replace(rows=self.rows[rows], present=self.present[rows])

    def narrowed(self) -> Self:
        """Rotate a wide view into as many columns as it has rows, keeping distances."""
        if self.rows.shape[1] <= len(self.rows) or not self.rows.any():
            return self
        variances, axes = eigenpairs(self.rows @ self.rows.T)
        ones = np.ones(len(variances))
        rows, blocks = axes * np.sqrt(variances), np.arange(len(variances))
        return type(self)(rows, self.present, ones, self.noise.max() * ones, blocks)
