"""An encoder whose codes are close where rows would be filled alike."""

from typing import Any

import numpy as np

from .._tables import Table
from .._utils.linalg import eigenpairs, principal_axes
from ..encoding import SimHashEncoder
from ..encoding._features import TrainingView
from ._linear import column_moments, fit_ridge

# Weak axes blur a whitened code. Here they count for little, so more can be kept.
AXES_PER_COMPONENT = 4
MAX_INPUT_AXES = 128
# How much a view's own columns count among those that it should predict.
OWN_SHARE = 0.1


class PredictiveEncoder(SimHashEncoder):
    """Weighs the axes of a standardised view by what they tell about the table.

    In place of labels, its `fit` takes the table's principal components.
    """

    def _read_labels(self, X: Any, table: Table, y: Any) -> np.ndarray:
        return super()._read_labels(X, table, y) if np.ndim(y) < 2 else y

    def _whitening(self, view: TrainingView) -> np.ndarray:
        spread = column_moments(view.rows)[1]
        spread[spread < 1e-290] = np.inf  # Their inverse could overflow.
        rows = view.rows / spread
        n_axes = AXES_PER_COMPONENT * self.n_components
        variances, axes = principal_axes(rows, max(MAX_INPUT_AXES, n_axes))
        if len(variances):
            scores = rows @ axes
            metric = np.eye(len(variances))
            if view.labels.ndim == 2:
                metric = _metric(scores, view.labels)
            axes = axes @ metric @ principal_axes(scores @ metric, n_axes)[1]
        return axes / spread[:, None]


def _metric(scores: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return a map from a view's principal components to where distances count.

    With W the regression of the other views on this one, it is (W Wᵀ)^⅓. An exponent
    of ½ would compare linear predictions alone, and 0 the views as they are.
    """
    table = table - table.mean(axis=0)
    spreads, axes = principal_axes(table, table.shape[1])
    factors = table @ axes / np.sqrt(spreads)
    own = scores.T @ factors / max(len(scores) - 1, 1)
    others = np.diag(spreads) - (1 - OWN_SHARE) * own.T @ own
    spreads, axes = eigenpairs(others, len(others))
    weights = fit_ridge(scores, factors @ axes * np.sqrt(spreads))[0]
    strengths, axes = eigenpairs(weights @ weights.T, len(weights))
    return axes * (strengths / strengths.max(initial=0)) ** (1 / 3)
