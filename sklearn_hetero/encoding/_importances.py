"""How much each column matters, without the bias towards wide or many-valued noise.

A regression's squared gradient along a column of noise is small, but thousands of them
add up. So two regressions are fitted to separate halves of the rows, and the gradient
of one is multiplied by that of the other. What they fitted to noise then cancels.
"""

import numpy as np

from .._tables import Table
from .._utils.supervision import centred_targets
from ._base import BaseSimHashEncoder
from ._gradients import gradients
from ._metric import weigh_columns
from ._scaling import ScaledView
from ._training import read_view

# Each half first weighs its columns, or noise would hide the few that matter.
N_STEPS = 2


def gradient_importances(
    encoder: BaseSimHashEncoder, table: Table, y: np.ndarray, first_half: np.ndarray
) -> list[np.ndarray]:
    """Return, for each view of a fitted encoder, an array of shape (2, n_columns).

    The first row is for the view alone, and the second for all views together. A column
    of noise scores about 0, and as often below as above.
    """
    features, targets = encoder._features(), centred_targets(y)
    views = [
        ScaledView.from_view(read_view(table, y, index, own, seed=0), own, True)
        for index, own in enumerate(features)
    ]
    present = np.column_stack([view.present for view in views])
    weights, slopes = [], []
    for half in np.flatnonzero(first_half), np.flatnonzero(~first_half):
        weights.append(weigh_columns(views, targets, [N_STEPS] * len(views), half))
        points = [view.rows * w for view, w in zip(views, weights[-1], strict=True)]
        slopes.append(gradients(points, present, targets, half, np.arange(len(views))))

    importances = []
    for (view, first), (_, second) in zip(*slopes, strict=True):
        products = np.einsum("kij,kij->kj", first, second) * views[view].rows.var(
            axis=0
        )
        products *= weights[0][view] * weights[1][view]
        # K indicators vary against each other, which their variances leave out.
        sizes = views[view].block_sizes
        products *= sizes / np.maximum(sizes - 1, 1)
        columns, width = features[view].columns, len(table.views[view])
        importances.append(np.array([np.bincount(columns, p, width) for p in products]))
    return importances
