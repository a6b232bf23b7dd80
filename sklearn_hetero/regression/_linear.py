"""Ridge regression on the features themselves, for each set of views.

Spins keep only which side of a hyperplane a row is on. That loses the fine differences
between smooth spectra, and cannot follow a trend beyond the training rows.
"""

from typing import NamedTuple, Self

import numpy as np
from sklearn.linear_model import RidgeCV

from .._tables import Table
from .._utils.exact import product, round_matrix
from ..encoding import Features, ScaledView, read_view
from ..memory import view_sets

# From next to none, which spectra need, to enough to silence a wide view of noise.
PENALTIES = np.logspace(-5, 5, 21)
# A trend is followed this many times as far from the mean as any training row lay.
# Further out, a cell is more likely a mistake, and must not give an absurd answer.
REACH = 3.0


class Linear(NamedTuple):
    """Ridge regressions on the standardised features, with gaps at the mean.

    There is one for each of `view_sets`, fitted to the rows that have the set. Of many
    views, few rows may have all. So one more is fitted to all rows, with missing views
    at their mean, and each view's part in it is a prediction of its own.
    """

    views: list[np.ndarray]
    n_categories: np.ndarray
    means: list[np.ndarray]  # of each view's features
    scales: list[np.ndarray]
    limits: list[np.ndarray]
    weights: list[np.ndarray]  # (n_targets, n_features): the sets, and then the parts
    intercepts: list[np.ndarray]

    @classmethod
    def fit(cls, table: Table, targets: np.ndarray) -> Self:
        """Fit each regression at its penalty of least leave-one-out error."""
        model, scaled = cls(table.views, table.n_categories, [], [], [], [], []), []
        for index, columns in enumerate(table.views):
            features = _features(table.n_categories[columns])
            view = read_view(table, targets, index, features, seed=0)
            scaled.append(own := ScaledView.from_view(view, features, standardize=True))
            model.means.append(view.mean)
            model.scales.append(own.scales / view.scale)
            model.limits.append(REACH * np.abs(own.rows).max(axis=0))

        for views in view_sets(len(scaled)):
            have = np.logical_and.reduce([scaled[view].present for view in views])
            rows = np.hstack([scaled[view].rows[have] for view in views])
            slopes, intercept = _ridge(rows, targets[have])
            model.weights.append(slopes)
            model.intercepts.append(intercept)
        if not have.all():
            slopes = _ridge(np.hstack([view.rows for view in scaled]), targets)[0]
        model.weights.extend(
            np.hsplit(slopes, np.cumsum(list(map(len, model.means)))[:-1])
        )
        model.intercepts.extend([0 * intercept] * len(scaled))
        return model

    def predict(self, block: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Return (n_rows, n_sets + n_views, n_targets), and 0 where not `wanted`."""
        features = [self._standardise(block, view) for view in range(len(self.views))]
        sets = view_sets(len(features))
        result = np.zeros((*wanted.shape, len(self.intercepts[0])))
        for k, views in enumerate(sets + sets[: len(features)]):
            if (rows := wanted[:, k]).any():
                inputs = np.hstack([features[view][rows] for view in views])
                result[rows, k] = (
                    product(self.weights[k], inputs.T).T + self.intercepts[k]
                )
        return result

    def _standardise(self, block: np.ndarray, view: int) -> np.ndarray:
        columns, limit = self.views[view], self.limits[view]
        rows = _features(self.n_categories[columns]).of(block[:, columns].astype(float))
        with np.errstate(over="ignore"):
            rows = (rows - self.means[view]) * self.scales[view]
        return np.nan_to_num(rows).clip(-limit, limit)


def _ridge(rows: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slopes = np.zeros((targets.shape[1], rows.shape[1]))
    intercepts = np.zeros(len(slopes))
    if len(rows) > 2:
        ridge = RidgeCV(PENALTIES, alpha_per_target=True).fit(rows, targets)
        slopes[:], intercepts[:] = ridge.coef_, ridge.intercept_
    return round_matrix(slopes), intercepts


def _features(n_categories: np.ndarray) -> Features:
    return Features(power=1.0, n_categories=n_categories, marked=np.zeros(0, dtype=int))
