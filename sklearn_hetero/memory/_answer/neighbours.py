"""A row's own kernel ridge regression, on the training rows nearest to it.

This is local learning (Bottou and Vapnik, 1992). A stand-in serves many sets of views,
and so blurs what views say only together. This regression reads just the row's own
views. It is far quicker than a fit of that set to all rows, and comes close to one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._utils.blocks import row_blocks, single_threaded_blas
from ..._utils.exact import spin_sums
from ..._utils.linalg import kernel, solve
from ..._utils.sampling import FOLD_ROWS, evenly_spaced
from .._rows import join, observed_layers, take, unpack
from .least_squares import Examples

# More of either are better, but a row takes neighbours² × spins. These hold it to some
# four milliseconds. The spins are those of all views together.
N_NEIGHBOURS, MAX_SPINS = 224, 4096
# The ridges are tried on this many held-out rows. The blend is kept only if it saves
# this share of their error, since a stand-in alone is several times as quick.
RIDGES, TRIAL_ROWS, WORTHWHILE = 4.0 ** np.arange(-3, 3), 300, 0.01


class Neighbours:
    """Training rows, unpacked once for the many rows that will search them."""

    def __init__(self, examples: Examples, layers: list[np.ndarray]) -> None:
        examples = take(examples, evenly_spaced(len(examples.bits), FOLD_ROWS))
        self.weights, self.targets = examples.weights, examples.targets
        most = MAX_SPINS // len(layers)
        self.used = [evenly_spaced(len(columns), most) for columns in layers]
        self.spins = [
            np.ascontiguousarray(unpack(examples.bits, columns[used]))
            for columns, used in zip(layers, self.used, strict=True)
        ]

    def estimates(
        self, spins: Sequence[np.ndarray], shares: np.ndarray, ridges: np.ndarray
    ) -> np.ndarray:
        """Return the targets that some rows should have, (n_ridges, n_rows, n_targets).

        `spins` holds each view of the rows, with 0 for unknown. `shares` says how much
        each view counts in each row, up to a factor. Each row needs one that counts.
        """
        shares = shares / sum(shares.T)[:, None]
        estimates = np.empty((len(ridges), len(shares), self.targets.shape[1]))
        for rows in row_blocks(len(shares), 24 * len(self.weights), min_rows=64):
            overlaps = self._overlaps([own[rows] for own in spins], shares[rows])
            with single_threaded_blas():  # so that a row's answer is always the same
                for row, overlap in enumerate(overlaps, rows.start):
                    estimates[:, row] = self._regress(overlap, shares[row], ridges)
        return estimates

    def _overlaps(self, spins: list[np.ndarray], shares: np.ndarray) -> np.ndarray:
        overlaps = np.zeros((len(shares), len(self.weights)))
        for view, stored in enumerate(self.spins):
            own = spins[view][:, self.used[view]]
            factors = shares[:, view] / np.maximum(np.count_nonzero(own, axis=1), 1)
            overlaps += spin_sums(stored, own.T).T * factors[:, None]
        return overlaps

    def _regress(
        self, overlaps: np.ndarray, shares: np.ndarray, ridges: np.ndarray
    ) -> list[np.ndarray]:
        """Return one row's estimate at each ridge."""
        near = np.argsort(-overlaps, kind="stable")[:N_NEIGHBOURS]
        scaled = np.hstack(
            [
                spins[near] * np.float32(np.sqrt(share / spins.shape[1]))
                for spins, share in zip(self.spins, shares, strict=True)
                if share
            ]
        )
        gram, similar = kernel(scaled @ scaled.T), kernel(overlaps[near])
        weights, targets = self.weights[near], self.targets[near]
        mean = weights @ targets / weights.sum()
        votes = [solve(gram.astype(float), own / weights, similar) for own in ridges]
        return [mean + own @ (targets - mean) for own in votes]


class Blend(NamedTuple):
    """How local regressions improve on a stand-in."""

    ridge: float
    share: float  # of theirs in the blended estimate
    changes: np.ndarray  # to the estimates of the held-out rows


def choose_blend(
    folds: list[tuple[Examples, Examples]],
    layers: list[np.ndarray],
    shares: np.ndarray,
    estimates: np.ndarray,
    weights: np.ndarray,
) -> Blend | None:
    """Return the blend of least held-out squared error, or None if it gains little.

    The last three describe the rows that the folds leave out: how much each view counts
    in them, the stand-in's estimates, and their weights.
    """
    tests = join(*(test for _, test in folds))
    fold_of = np.repeat(range(len(folds)), [len(test.bits) for _, test in folds])
    shares = shares * observed_layers(tests.bits, layers)
    residuals = tests.targets - estimates

    def attempt(rows: np.ndarray, ridges: np.ndarray) -> Blend | None:
        steps = np.zeros((len(ridges), *estimates.shape))
        for number, (train, _) in enumerate(folds):
            own = rows[fold_of[rows] == number]
            spins = [unpack(tests.bits[own], columns) for columns in layers]
            local = Neighbours(train, layers).estimates(spins, shares[own], ridges)
            steps[:, own] = local - estimates[own]
        along = (steps * residuals).sum(axis=2) @ weights
        lengths = (steps**2).sum(axis=2) @ weights + 1e-12
        parts = np.clip(along / lengths, 0, 1)
        savings = parts * (2 * along - parts * lengths)
        best, error = savings.argmax(), np.sum(weights[rows] @ residuals[rows] ** 2)
        blend = Blend(ridges[best], parts[best], parts[best] * steps[best])
        return blend if savings[best] > WORTHWHILE * error else None

    rows = np.flatnonzero(weights)
    trial = attempt(rows[evenly_spaced(len(rows), TRIAL_ROWS)], RIDGES)
    return attempt(rows, np.array([trial.ridge])) if trial else None
