"""Ridge regression on the features themselves, for each set of views.

Spins keep only which side of a hyperplane a row is on. That loses the fine differences
between smooth spectra, and cannot follow a trend beyond the training rows.
"""

from typing import NamedTuple, Self

import numpy as np
from sklearn.linear_model import RidgeCV

from .._utils.exact import product, round_matrix
from .._utils.tables import Table
from ..encoding import Features, ScaledView, read_view
from ..memory import view_sets

# From next to none, which spectra need, to enough to silence a wide view of noise.
PENALTIES = np.logspace(-5, 5, 21)


class Linear(NamedTuple):
    """Ridge regressions on the standardised features, with gaps at the mean."""

    views: list[np.ndarray]
    n_categories: np.ndarray
    means: list[np.ndarray]  # of each view's features
    scales: list[np.ndarray]
    weights: list[np.ndarray]  # for each of `view_sets`, (n_targets, n_features)
    intercepts: np.ndarray  # (n_sets, n_targets)

    @classmethod
    def fit(cls, table: Table, targets: np.ndarray) -> Self:
        """Fit each set to the rows that have it, at its best leave-one-out penalty."""
        means, scales, scaled = [], [], []
        for index, columns in enumerate(table.views):
            features = _features(table.n_categories[columns])
            view = read_view(table, targets, index, features, seed=0)
            scaled.append(ScaledView.from_view(view, features, standardize=True))
            means.append(view.mean)
            scales.append(scaled[-1].scales / view.scale)

        sets = view_sets(len(scaled))
        weights, intercepts = [], np.zeros((len(sets), targets.shape[1]))
        for views, intercept in zip(sets, intercepts, strict=True):
            have = np.logical_and.reduce([scaled[view].present for view in views])
            rows = np.hstack([scaled[view].rows[have] for view in views])
            slopes = np.zeros((len(intercept), rows.shape[1]))
            if len(rows) > 2:
                ridge = RidgeCV(PENALTIES, alpha_per_target=True)
                ridge.fit(rows, targets[have])
                slopes[:], intercept[:] = ridge.coef_, ridge.intercept_
            weights.append(round_matrix(slopes))
        return cls(table.views, table.n_categories, means, scales, weights, intercepts)

    def predict(self, block: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Return (n_rows, n_sets, n_targets), with 0 where a set is not `wanted`."""
        features = []
        for columns, mean, scale in zip(
            self.views, self.means, self.scales, strict=True
        ):
            rows = _features(self.n_categories[columns]).of(block[:, columns] * 1.0)
            # A bound keeps the absurd values of a row that lost every view finite.
            features.append(np.nan_to_num((rows - mean) * scale).clip(-1e12, 1e12))
        result = np.zeros((len(block), *self.intercepts.shape))
        for k, views in enumerate(view_sets(len(features))):
            if (rows := wanted[:, k]).any():
                inputs = np.hstack([features[view][rows] for view in views])
                result[rows, k] = (
                    product(self.weights[k], inputs.T).T + self.intercepts[k]
                )
        return result


def _features(n_categories: np.ndarray) -> Features:
    return Features(power=1.0, n_categories=n_categories, marked=np.zeros(0, dtype=int))
