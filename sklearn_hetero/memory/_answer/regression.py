"""Recalling classes or numbers by kernel ridge regression, from any set of views.

`least_squares` fits each of `view_sets` to all rows. That covers every set of up to
three views. Of more views, a row may have some other set, and is then answered in one
of two ways. If there are few enough sets to solve them all, its own is solved when it
is first met, on some of the archetypes. Otherwise, or if it lacks only one view, the
fit to all views is given the mean overlap of those that it has.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._utils.exact import product, round_matrix
from ..._utils.kernel import kernel, solve
from ..._utils.sampling import evenly_spaced
from ..._utils.threads import single_threaded_blas
from .._field.network import Layer
from .cues import Cues, view_sets

# A set of views takes some milliseconds to solve on this many archetypes, and ten views
# have a thousand sets. The targets are fitted values, so one moderate ridge suits all.
MAX_VIEWS, N_ARCHETYPES, RIDGE = 10, 1000, 1.0
# The solutions that are kept between calls.
CACHE_BYTES = 64 * 2**20


@dataclass(eq=False)
class KernelRegression:
    """One regression for each of `view_sets`, fitted to the rows that have the set."""

    weights: np.ndarray  # (n_sets, n_targets, n_stored)
    means: np.ndarray  # (n_sets, n_targets): Ȳ

    def __post_init__(self) -> None:
        self._other_sets: _OtherSets | None = None

    def deviations(
        self, layers: list[Layer], cues: Cues, views: Sequence[int]
    ) -> np.ndarray:
        """Return what rows recall from those of `views` that they have, less Ȳ."""
        weights = self.weights[view_sets(len(layers)).index(tuple(views))]
        observed, total = cues.shares[:, views] > 0, cues.whole(views[0])
        for view in views[1:]:
            total += cues.whole(view)
        n_observed = observed.sum(axis=1)
        kernels = kernel(total, np.maximum(n_observed, 1))
        deviations = product(weights, kernels).T

        unfitted = n_observed < len(views) - 1
        if unfitted.any() and len(views) <= MAX_VIEWS:
            others = self._other_sets = self._other_sets or _OtherSets(layers, weights)
            for pattern in np.unique(observed[unfitted], axis=0):
                rows = np.flatnonzero((observed == pattern).all(axis=1))
                own = kernels[np.ix_(others.archetypes, rows)]
                deviations[rows] = product(others.weights(pattern), own).T
        return deviations


class _OtherSets:
    """Regresses what all views recall of each archetype on any set of its views."""

    def __init__(self, layers: list[Layer], weights: np.ndarray) -> None:
        n_stored = weights.shape[1]
        self.archetypes = evenly_spaced(n_stored, N_ARCHETYPES)
        self._grams, total = [], np.zeros((n_stored, len(self.archetypes)))
        for layer in layers:
            overlaps = layer.patterns @ layer.patterns[self.archetypes].T / layer.size
            self._grams.append(overlaps[self.archetypes])
            total += overlaps
        self._targets = product(weights, kernel(total, len(layers))).T
        self._solved: dict[bytes, np.ndarray] = {}

    def weights(self, observed: np.ndarray) -> np.ndarray:
        if (found := self._solved.get(key := observed.tobytes())) is None:
            if len(self._solved) * self._targets.nbytes > CACHE_BYTES:
                self._solved.clear()
            grams = [self._grams[view] for view in np.flatnonzero(observed)]
            system = kernel(np.asarray(sum(grams)), len(grams))
            # On one thread, a stored model finds the very same weights again.
            with single_threaded_blas():
                weights = solve(system, RIDGE, self._targets.astype(np.float32))
            found = self._solved[key] = round_matrix(weights.T.astype(np.float64))
        return found
