"""Learning each view's metric from the average gradient outer product.

This is the step of recursive feature machines (Beaglehole et al., arXiv:2508.10053):
fit a kernel regression, and then measure distances by M = E[∇f ∇fᵀ], so that a
direction counts as much as the prediction changes along it. Here M is the sum for two
regressions, one on the view alone and one on all views together.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._utils.axes import eigenpairs, orient
from .._utils.blocks import run_tasks
from .._utils.sampling import sample_rows
from .._utils.supervision import centred_targets, strata
from .._utils.threads import single_threaded_blas
from ._gradients import gradients
from ._scaling import ScaledView
from ._whitening import lda_whitening

# A step takes the cube of the rows, and more than this many change a metric little.
METRIC_ROWS = 1000
# An axis is dropped once its weight in M is below this share of the largest.
NEGLIGIBLE = 1e-6


def learn_metrics(
    views: list[ScaledView],
    y: np.ndarray,
    *,
    n_column_steps: Sequence[int],
    shrinkage: Sequence[float],
    n_axis_steps: Sequence[int],
    n_jobs: int | None,
) -> list[np.ndarray]:
    """Return for each view the matrix that weighs columns, whitens, and weighs axes."""
    labels, present = strata(y), np.column_stack([view.present for view in views])
    some = sample_rows(labels, METRIC_ROWS, present)
    sample, targets = [view.take(some) for view in views], centred_targets(y[some])
    with single_threaded_blas():
        weights = weigh_columns(sample, targets, n_column_steps, np.arange(len(some)))
    whiten = partial(_whiten, labels)
    tasks = [
        partial(whiten, *each) for each in zip(views, weights, shrinkage, strict=True)
    ]
    whitenings = run_tasks(tasks, n_jobs=n_jobs)
    if not any(n_axis_steps):
        return whitenings
    with single_threaded_blas():
        points = [view.rows @ w for view, w in zip(sample, whitenings, strict=True)]
        maps = _weigh_axes(points, present[some], targets, n_axis_steps)
        return list(map(orient, map(np.matmul, whitenings, maps)))


def weigh_columns(
    views: list[ScaledView],
    targets: np.ndarray,
    n_steps: Sequence[int],
    train: np.ndarray,
) -> list[np.ndarray]:
    """Return a weight for each feature: the root of the diagonal of M."""
    weights = [np.ones(view.rows.shape[1]) for view in views]
    present = np.column_stack([view.present for view in views])
    for step in range(max(n_steps)):
        points = [view.rows * w for view, w in zip(views, weights, strict=True)]
        wanted = np.flatnonzero(np.greater(n_steps, step))
        for view, slopes in gradients(points, present, targets, train, wanted):
            diagonal = np.einsum("kij,kij->j", slopes, slopes) * weights[view] ** 2
            if diagonal.any():
                # The indicators of K categories share a weight, and have K - 1 axes.
                blocks, n_axes = views[view].blocks, views[view].block_sizes - 1
                means = np.bincount(blocks, diagonal)[blocks] / np.maximum(n_axes, 1)
                weights[view] = np.sqrt(means / means.max())
    return weights


def _whiten(
    labels: np.ndarray, view: ScaledView, weights: np.ndarray, shrinkage: float
) -> np.ndarray:
    rows = view.rows[view.present] * weights
    rows -= rows.mean(axis=0)
    whitening = lda_whitening(
        rows,
        view.noise * weights,
        labels[view.present],
        shrinkage=shrinkage,
        standardize=False,
        axes="all",
    )
    return weights[:, None] * whitening


def _weigh_axes(
    points: list[np.ndarray],
    present: np.ndarray,
    targets: np.ndarray,
    n_steps: Sequence[int],
) -> list[np.ndarray]:
    """Return for each view a matrix A, with A Aᵀ = M."""
    maps, train = [np.eye(view.shape[1]) for view in points], np.arange(len(targets))
    for step in range(max(n_steps)):
        mapped = list(map(np.matmul, points, maps))
        wanted = np.flatnonzero(np.greater(n_steps, step))
        for view, slopes in gradients(mapped, present, targets, train, wanted):
            if slopes.any():
                unmapped = np.concatenate(slopes) @ maps[view].T
                values, axes = eigenpairs(unmapped.T @ unmapped)
                kept = values > NEGLIGIBLE * values[0]
                maps[view] = axes[:, kept] * np.sqrt(values[kept] / values[0])
    return maps
