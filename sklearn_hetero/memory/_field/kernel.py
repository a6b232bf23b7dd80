"""The kernel rule: the pseudo-inverse, with a kernel in place of the plain overlap.

    c = (k(G) + γI)⁻¹ k(m)

The overlaps m and the Gram matrix G are averaged over the source layers: those that are
coupled to the target and are not silent, as a missing view is at first. So Σ c^μ ξ^μ is
the kernel ridge regression of the target's spins on the sources'. It is taken about the
mean spin, by adding to all c^μ what they lack of summing to 1.

A memory with the kernel or the logistic readout also has a layer of labels, which
answers the cue first. The regression is then taken about the mean spin of each class,
by making the c^μ of each class sum to its probability. With many small classes that
recalls much better.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from ..._utils.blocks import row_blocks, single_threaded_blas
from ..._utils.exact import round_columns, round_matrix
from ..._utils.linalg import kernel, solve
from ..._utils.sampling import evenly_spaced
from .rules import Couplings, Overlaps

# This much of the working memory may hold inverses between calls.
CACHE_BYTES = 112 * 2**20

# Building an inverse takes much of the rest, so threads take turns at it.
_building = threading.Lock()


@dataclass(frozen=True)
class Inverses:
    """Gives (k(G) + γI)⁻¹ for any average G of the layers' Gram matrices."""

    patterns: list[np.ndarray]
    gamma: float
    cache: list[list[Any]]  # pairs of a key and an inverse, which the memory keeps
    is_bounded: bool = False  # whether it may leave archetypes out, to fit the cache

    @property
    def n_essential(self) -> int:
        """How many sets of sources must have an inverse: see `gram_shares`."""
        n_views = len(self.patterns)
        return max(min(2**n_views - 2, 2 * n_views + 1), 1)

    @cached_property
    def basis(self) -> np.ndarray:
        """The archetypes that enter the regression."""
        n_stored = len(self.patterns[0])
        affordable = isqrt(CACHE_BYTES // 4 // self.n_essential)
        return evenly_spaced(n_stored, affordable if self.is_bounded else n_stored)

    @property
    def capacity(self) -> int:
        """How many inverses the cache holds."""
        return max(CACHE_BYTES // (4 * len(self.basis) ** 2), self.n_essential)

    def gram_shares(self, shares: np.ndarray) -> np.ndarray:
        """Return each layer's share of G, which is usually its share of m.

        A large memory of many views cannot afford an inverse for every set of them. It
        keeps those of one view and of all but one, and lets all views stand in for the
        rest, as the kernel readout does.
        """
        n_views = len(shares)
        is_affordable = 2**n_views - 2 <= self.capacity
        if is_affordable or not 1 < np.count_nonzero(shares) < n_views - 1:
            return shares
        return np.full(n_views, 1 / n_views)

    def times(self, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Multiply by the inverse for G = Σ_b shares_b G_b; exactly, if in float64."""
        inverse, result = self._inverse(shares), np.zeros_like(values)
        if values.dtype == np.float32:
            result[self.basis] = inverse @ values[self.basis]
            return result
        values = round_columns(values[self.basis], 27)
        for rows in row_blocks(len(inverse), 8 * len(inverse), min_rows=512):
            result[self.basis[rows]] = inverse[rows].astype(np.float64) @ values
        return result

    def _inverse(self, shares: np.ndarray) -> np.ndarray:
        key = [self.gamma, len(self.basis), *shares.tolist()]
        with _building:
            for known, inverse in self.cache:
                if known == key:
                    return inverse
            del self.cache[self.capacity - 1 :]
            self.cache.insert(0, [key, self._invert(shares)])
            return self.cache[0][1]

    def _invert(self, shares: np.ndarray) -> np.ndarray:
        gram = np.zeros((len(self.basis),) * 2, dtype=np.float32)
        for layer in np.flatnonzero(shares):
            patterns = self.patterns[layer][self.basis]
            gram += (
                patterns @ patterns.T * np.float32(shares[layer] / patterns.shape[1])
            )
        gram = gram.astype(np.float64)
        # On one thread, a stored memory finds the same inverse again to the last bit.
        with single_threaded_blas():
            inverse = solve(kernel(gram), self.gamma)
        return round_matrix(inverse, out=inverse).astype(np.float32)


class LabelLayer(NamedTuple):
    """A memory's way from a cue's overlaps and known shares to its probabilities."""

    labels: np.ndarray  # the class of each archetype, in ascending order
    probabilities: Callable[[Overlaps, np.ndarray], np.ndarray]


class Classes(NamedTuple):
    """What a `LabelLayer` has answered for some runs."""

    labels: np.ndarray
    probabilities: np.ndarray  # (n_classes, n_runs)


class KernelMessages:
    """What the layers tell each other under the kernel rule, in one state."""

    def __init__(
        self,
        couplings: Couplings,
        coupling: np.ndarray,
        inverses: Inverses,
        classes: Classes | None,
        overlaps: Overlaps,
        listening: list[Any] | None,
    ) -> None:
        """`listening` tells, for each layer, in which runs its field will be used."""
        self.couplings, self.coupling, self.inverses = couplings, coupling, inverses
        self.classes, self.overlaps, self.listening = classes, list(overlaps), listening
        self.is_exact = overlaps[0].dtype == np.float64
        self.speaking = np.array([self._speaks(m) for m in overlaps])
        # The missing layers of a run have the same sources, and so share one c.
        self.c = np.zeros_like(overlaps[0])
        self.sources = np.full(self.speaking.shape, np.nan)

    def resend(self, layer: int, overlaps: np.ndarray) -> None:
        """Take note that one layer has moved."""
        self.overlaps[layer], self.speaking[layer] = overlaps, self._speaks(overlaps)
        self.sources[:] = np.nan

    def weights(self, target: int) -> np.ndarray:
        """Return c, times Σ_b |w_ab| so that β means what it does under other rules."""
        sources = self.coupling[target, :, None] * self.speaking
        stale = (sources != self.sources).any(axis=0)
        if self.listening is not None:
            stale &= self.listening[target]
        if stale.any():
            runs = slice(None) if stale.all() else np.flatnonzero(stale)
            self.c[:, runs] = self._recall(sources[:, runs], runs)
            self.sources[:, runs] = sources[:, runs]
        return self.c * np.abs(self.couplings.weights[target]).sum()

    def _speaks(self, overlaps: np.ndarray) -> np.ndarray:
        # In a Monte Carlo run every spin is ±1, whatever the overlaps happen to be.
        return np.logical_or(overlaps.any(axis=0), not self.is_exact)

    def _recall(self, sources: np.ndarray, runs: slice | np.ndarray) -> np.ndarray:
        patterns, which = np.unique(sources.T, axis=0, return_inverse=True)
        patterns = np.array([p / (p.sum() or 1) for p in patterns])
        shares = patterns.astype(self.c.dtype)[which.ravel()].T
        c = np.zeros((len(self.c), shares.shape[1]), dtype=self.c.dtype)
        for layer in np.flatnonzero(shares.any(axis=1)):
            c += shares[layer] * self.overlaps[layer][:, runs]
        kernel(c)
        grams = np.array(list(map(self.inverses.gram_shares, patterns)))
        grams, gram_of = np.unique(grams, axis=0, return_inverse=True)
        for number, gram in enumerate(grams):
            alike = gram_of.ravel()[which.ravel()] == number
            c[:, alike] = self.inverses.times(gram, c[:, alike]) if gram.any() else 0
        if self.is_exact:
            c = round_columns(c, 50)  # so that its sums are the same in any batch
        if self.classes is None:
            return c + (1 - c.sum(axis=0)) / len(c)
        labels, probabilities = self.classes
        stored, starts, sizes = np.unique(labels, return_index=True, return_counts=True)
        lacking = probabilities[stored][:, runs] - np.add.reduceat(c, starts)
        return c + np.repeat(lacking / sizes[:, None], sizes, axis=0)
