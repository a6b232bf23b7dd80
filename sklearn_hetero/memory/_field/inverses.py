"""The inverses that the kernel rule needs, computed once and kept between calls."""

import threading
from dataclasses import dataclass
from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np

from ..._utils.blocks import row_blocks
from ..._utils.exact import round_columns, round_matrix
from ..._utils.kernel import kernel, solve
from ..._utils.sampling import evenly_spaced
from ..._utils.threads import single_threaded_blas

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
