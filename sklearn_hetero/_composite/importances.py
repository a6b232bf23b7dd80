"""What each view and each column is worth."""

import numpy as np

from .._utils.threads import single_threaded_blas
from ..encoding import BaseSimHashEncoder, gradient_importances
from .cross_validation import Training

# Two halves of 600 rows find what the encoder's metric finds in its 1,000.
IMPORTANCE_ROWS = 1200


def importances(
    encoder: BaseSimHashEncoder, training: Training, alone: np.ndarray, together: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the importances of the views and of the columns, each summing to 1.

    `alone` and `together` are the reductions in held-out loss that each view, and all
    views, bring. A view is worth its own reduction, plus its share of what all views
    bring beyond their sum. It passes each part on to its columns. All shares come from
    gradients.
    """
    training = training.sample(IMPORTANCE_ROWS)
    table, first_half = training.table, training.fold_numbers(2) == 0
    slopes = [np.zeros((2, len(columns))) for columns in table.views]
    if first_half.any() and not first_half.all():
        with single_threaded_blas():
            slopes = gradient_importances(encoder, table, training.y, first_half)

    synergy = max(together - alone.sum(), 0)
    worth = np.array([alone, synergy * _shares(np.array([s[1].sum() for s in slopes]))])
    worth = _shares(worth)
    by_column = np.zeros(table.values.shape[1])
    for columns, parts, own in zip(table.views, worth.T, slopes, strict=True):
        np.add.at(by_column, columns, parts @ list(map(_shares, own)))
    return worth.sum(axis=0), by_column


def _shares(values: np.ndarray) -> np.ndarray:
    """Scale the positive values to a sum of 1. If there are none, all are equal."""
    values = np.maximum(values, 0) if values.max() > 0 else np.ones(values.shape)
    return values / values.sum()
