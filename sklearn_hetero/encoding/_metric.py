"""Learning each view's metric from the average gradient outer product.

This is the step of recursive feature machines (Beaglehole et al., arXiv:2508.10053):
fit a kernel regression, and then measure distances by M = E[∇f ∇fᵀ], so that a
direction counts as much as the prediction changes along it. Here M is the sum for two
regressions, one on the view alone and one on all views together.

They are kernel ridge regressions on the overlaps that infinitely many spins would give,
which is a cheap stand-in for an encoder with its memory.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .._utils.blocks import run_tasks, single_threaded_blas
from .._utils.linalg import eigenpairs, kernel, orient, solve
from .._utils.sampling import sample_rows
from .._utils.supervision import centred_targets, few_targets, strata
from ._features import ScaledView
from ._whitening import lda_whitening

# A step takes the cube of the rows, and more than this many change a metric little.
METRIC_ROWS = 1000
# An axis is dropped once its weight in M is below this share of the largest.
NEGLIGIBLE = 1e-6

# A larger ridge than suits prediction, since gradients amplify what is fitted to noise.
RIDGE = 1.0
# This many gradients, over all targets, give a steady average.
N_GRADIENTS, MIN_POINTS = 512, 96
# Between these numbers of rows, spins become too costly to waste.
SCARCE_SPINS_ROWS = 1200, 2000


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
        weights = _weigh_columns(sample, targets, n_column_steps)
    each = zip(views, weights, shrinkage, strict=True)
    tasks = [partial(_whiten, labels, *view) for view in each]
    whitenings = run_tasks(tasks, n_jobs=n_jobs)
    if not any(n_axis_steps):
        return whitenings
    with single_threaded_blas():
        points = [view.rows @ w for view, w in zip(sample, whitenings, strict=True)]
        maps = _weigh_axes(points, present[some], targets, n_axis_steps)
        return list(map(orient, map(np.matmul, whitenings, maps)))


def _weigh_columns(
    views: list[ScaledView], targets: np.ndarray, n_steps: Sequence[int]
) -> list[np.ndarray]:
    """Return a weight for each feature: the root of the diagonal of M."""
    weights = [np.ones(view.rows.shape[1]) for view in views]
    present = np.column_stack([view.present for view in views])
    for step in range(max(n_steps)):
        points = [view.rows * w for view, w in zip(views, weights, strict=True)]
        wanted = np.flatnonzero(np.greater(n_steps, step))
        for view, slopes in gradients(points, present, targets, wanted):
            diagonal = np.einsum("kij,kij->j", slopes, slopes) * weights[view] ** 2
            if diagonal.any():
                # The indicators of K categories share a weight, and have K - 1 axes.
                blocks = views[view].blocks
                n_axes = np.maximum(np.bincount(blocks) - 1, 1)
                means = (np.bincount(blocks, diagonal) / n_axes)[blocks]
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
    maps = [np.eye(view.shape[1]) for view in points]
    for step in range(max(n_steps)):
        mapped = list(map(np.matmul, points, maps))
        wanted = np.flatnonzero(np.greater(n_steps, step))
        for view, slopes in gradients(mapped, present, targets, wanted):
            if slopes.any():
                unmapped = np.concatenate(slopes) @ maps[view].T
                values, axes = eigenpairs(unmapped.T @ unmapped)
                kept = values > NEGLIGIBLE * values[0]
                maps[view] = axes[:, kept] * np.sqrt(values[kept] / values[0])
    return maps


def offset_reach(points: np.ndarray, n_rows: int) -> float:
    """Return how far hyperplanes should be shifted towards the training rows.

    With few dimensions they must reach the outermost rows. With many, all rows are
    about equally long, and a hyperplane far from the centre mostly wastes its spin.
    A small table can afford that, and more of such spins are recalled rightly.
    """
    variances = points.var(axis=0)
    n_dimensions = variances.sum() ** 2 / ((variances**2).sum() or 1)
    thrift = np.interp(n_rows, SCARCE_SPINS_ROWS, (0, 1))
    return float(np.clip(n_dimensions, 1, 16) ** (-thrift / 4))


class Sphere(NamedTuple):
    """Points as unit vectors, whose angle θ gives an expected overlap of 1 - 2θ/π.

    Offsets through training rows act as one more coordinate, their typical length.
    """

    units: np.ndarray
    lengths: np.ndarray

    @classmethod
    def lift(cls, points: np.ndarray, stored: np.ndarray, reach: float = 1.0) -> Self:
        """Place centred points, given which of them are training rows."""
        squares = np.einsum("ij,ij->i", points, points)
        radius = reach * np.sqrt(squares[stored].mean()) or 1.0
        lengths = np.sqrt(squares + radius**2)[:, None]
        units = np.empty((len(points), points.shape[1] + 1), dtype=np.float32)
        np.divide(points, lengths, out=units[:, :-1])
        units[:, -1:] = radius / lengths
        # Tiny weights would give subnormal products, which are slow.
        units[np.abs(units) < 1e-9] = 0
        return cls(units, lengths.astype(np.float32))

    def cosines(self, rows: np.ndarray | slice, stored: np.ndarray) -> np.ndarray:
        return np.clip(self.units[rows] @ self.units[stored].T, -1, 1)

    def overlaps(self, rows: np.ndarray | slice, stored: np.ndarray) -> np.ndarray:
        return np.float32(2 / np.pi) * np.arcsin(self.cosines(rows, stored))


def gradients(
    points: list[np.ndarray],
    present: np.ndarray,
    targets: np.ndarray,
    wanted: np.ndarray,
) -> Iterator[tuple[int, np.ndarray]]:
    """Fit all rows, and yield each wanted view with its gradients.

    These have shape (2, n_points × n_targets, n_coordinates). The first are those of a
    regression on the view alone, and the second of one on all views.
    """
    targets, n_views = few_targets(targets - targets.mean(axis=0)), len(points)
    train = np.arange(len(targets))
    # At the rows themselves, a prediction is flat along a column of two values, however
    # much that matters. So gradients are taken at random places between pairs of rows.
    rng = np.random.default_rng(0)
    n_points = max(N_GRADIENTS // len(targets.T), MIN_POINTS)
    first, second = rng.integers(len(targets), size=(2, n_points))
    way, at = rng.random((n_points, 1)), len(targets) + np.arange(n_points)
    spheres = [
        Sphere.lift(
            np.vstack([view, way * view[first] + (1 - way) * view[second]]), train
        )
        for view in points
    ]
    total, alone = np.zeros((len(train), len(train)), dtype=np.float32), {}
    for view, have in enumerate(present.T):
        total += (overlaps := spheres[view].overlaps(train, train))
        alone[view] = np.zeros_like(targets)
        if view in wanted and have.any():
            own = targets[have] - targets[have].mean(axis=0)
            system = overlaps if have.all() else overlaps[np.ix_(have, have)]
            alone[view][have] = solve(kernel(system), RIDGE, own)
    joint = solve(kernel(total, n_views), RIDGE, targets) / n_views

    together = kernel(np.asarray(sum(s.overlaps(at, train) for s in spheres)), n_views)
    for view in wanted:
        sphere = spheres[view]
        fits = (kernel(sphere.overlaps(at, train)), alone[view]), (together, joint)
        yield view, np.array([_gradient(sphere, at, train, *fit) for fit in fits])


def _gradient(
    sphere: Sphere,
    at: np.ndarray,
    train: np.ndarray,
    kernels: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Return ∇ Σ_j w_j k_j ∝ Σ_j w_j k_j (u_j - u cos θ_j) / (|x| sin θ_j)."""
    cosines = sphere.cosines(at, train)
    squared_sines = 1 - cosines**2
    # The kernel has a cusp at a stored row, where its slope counts as 0.
    slopes = kernels / np.sqrt(np.where(squared_sines > 1e-4, squared_sines, np.inf))
    stored, here = sphere.units[train, :-1], sphere.units[at, :-1]
    parts = []
    for column in weights.T:
        pulls = slopes * column
        along = np.einsum("ij,ij->i", pulls, cosines)[:, None]
        parts.append((pulls @ stored - along * here) / sphere.lengths[at])
    return np.vstack(parts)
