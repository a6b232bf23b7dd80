"""Kernel ridge regression on the overlaps that infinitely many spins would give.

That is a cheap stand-in for an encoder with its memory. Its gradients show which
columns and directions of a view matter, alone or together with the other views.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from .._utils.kernel import kernel, solve
from .._utils.supervision import few_targets

# A larger ridge than suits prediction, since gradients amplify what is fitted to noise.
RIDGE = 1.0
# This many gradients, over all targets, give a steady average.
N_GRADIENTS, MIN_POINTS = 512, 96


class Sphere(NamedTuple):
    """Points as unit vectors, whose angle θ gives an expected overlap of 1 - 2θ/π.

    Offsets through training rows act as one more coordinate, their typical length.
    """

    units: np.ndarray
    lengths: np.ndarray

    @classmethod
    def lift(cls, points: np.ndarray, stored: np.ndarray) -> Self:
        """Place centred points, given which of them are training rows."""
        squares = np.einsum("ij,ij->i", points, points)
        radius = np.sqrt(squares[stored].mean()) or 1.0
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
    train: np.ndarray,
    wanted: np.ndarray,
) -> Iterator[tuple[int, np.ndarray]]:
    """Fit the rows `train`, and yield each wanted view with its gradients.

    These have shape (2, n_points × n_targets, n_coordinates). The first are those of a
    regression on the view alone, and the second of one on all views.
    """
    targets, n_views = few_targets(targets - targets[train].mean(axis=0)), len(points)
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
    for view, have in enumerate(present[train].T):
        total += (overlaps := spheres[view].overlaps(train, train))
        alone[view] = np.zeros_like(targets[train])
        if view in wanted and have.any():
            own = targets[train[have]] - targets[train[have]].mean(axis=0)
            system = overlaps if have.all() else overlaps[np.ix_(have, have)]
            alone[view][have] = solve(kernel(system), RIDGE, own)
    joint = solve(kernel(total, n_views), RIDGE, targets[train]) / n_views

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
