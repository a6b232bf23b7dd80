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
from ..._utils.views import as_indexer
from .rules import Couplings, Overlaps

# This much of the working memory may hold inverses between calls.
CACHE_BYTES = 112 * 2**20

# A run that is solved by itself uses its nearest archetypes and a spread of the others.
# Twice as many take over twice as long, and add under 0.01 to the recalled overlap.
N_NEAREST, N_SPREAD = 32, 160

# Building an inverse takes much of the working memory, so threads take turns at it.
_building = threading.Lock()


@dataclass(frozen=True)
class KernelSolver:
    """Multiplies by (k(G) + γI)⁻¹, for any average G of the layers' Gram matrices.

    It keeps an inverse for every set of sources, if the cache can hold them all. If
    not, only single views and sets of all but one get an inverse, and a run with other
    sources is solved by itself. The inverse of another set would be far off.
    """

    patterns: list[np.ndarray]
    gamma: float
    cache: list[list[Any]]  # pairs of a key and an inverse, which the memory keeps
    is_bounded: bool = False  # whether it may leave archetypes out, to fit the cache

    @property
    def n_essential(self) -> int:
        """How many sets of sources have an inverse at least."""
        n_views = len(self.patterns)
        return max(min(2**n_views - 2, 2 * n_views + 1), 1)

    @cached_property
    def basis(self) -> np.ndarray:
        """The archetypes that enter an inverse."""
        n_stored = len(self.patterns[0])
        affordable = isqrt(CACHE_BYTES // 4 // self.n_essential)
        return evenly_spaced(n_stored, affordable if self.is_bounded else n_stored)

    @property
    def capacity(self) -> int:
        """How many inverses the cache holds."""
        return max(CACHE_BYTES // (4 * len(self.basis) ** 2), self.n_essential)

    def solve(self, shares: np.ndarray, kernels: np.ndarray) -> np.ndarray:
        """Return c for G = Σ_b shares_b G_b. In float64 it is the same in any batch."""
        c, n_views = np.zeros_like(kernels), len(shares)
        if kernels.dtype == np.float32:
            c[self.basis] = self._inverse(shares) @ kernels[self.basis]
        elif 2**n_views - 2 > self.capacity and 1 < np.sum(shares > 0) < n_views - 1:
            self._solve_each(shares, kernels, out=c)
        else:
            inverse = self._inverse(shares)
            kernels = round_columns(kernels[self.basis], 27)
            for rows in row_blocks(len(inverse), 8 * len(inverse), min_rows=512):
                c[self.basis[rows]] = inverse[rows].astype(np.float64) @ kernels
        return c

    def _solve_each(
        self, shares: np.ndarray, kernels: np.ndarray, out: np.ndarray
    ) -> None:
        spread = evenly_spaced(len(kernels), N_SPREAD)
        with single_threaded_blas():
            for run, own in enumerate(kernels.T):
                basis = np.union1d(np.argsort(-own)[:N_NEAREST], spread)
                system = self._system(shares, basis)
                out[basis, run] = solve(system, self.gamma, own[basis])

    def _inverse(self, shares: np.ndarray) -> np.ndarray:
        key = [self.gamma, len(self.basis), *shares.tolist()]
        with _building:
            for known, inverse in self.cache:
                if known == key:
                    return inverse
            del self.cache[self.capacity - 1 :]
            system = self._system(shares, self.basis)
            # On one thread, a stored memory finds the same bits again.
            with single_threaded_blas():
                inverse = solve(system, self.gamma)
            inverse = round_matrix(inverse, out=inverse).astype(np.float32)
            self.cache.insert(0, [key, inverse])
            return inverse

    def _system(self, shares: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Return k(G) for some of the archetypes."""
        gram = np.zeros((len(basis),) * 2, dtype=np.float32)
        for layer in np.flatnonzero(shares):
            patterns = self.patterns[layer][basis]
            share = np.float32(shares[layer] / patterns.shape[1])
            gram += patterns @ patterns.T * share
        return kernel(gram.astype(np.float64))


class Classes(NamedTuple):
    """What a layer of labels has answered for some runs."""

    labels: np.ndarray  # the class of each archetype, in ascending order
    probabilities: np.ndarray  # (n_classes, n_runs)


# Answers a cue, given its overlaps and the known share of each view.
LabelLayer = Callable[[Overlaps, np.ndarray], Classes]


class KernelMessages:
    """What the layers tell each other under the kernel rule, in one state."""

    def __init__(
        self,
        couplings: Couplings,
        coupling: np.ndarray,
        solver: KernelSolver,
        classes: Classes | None,
        overlaps: Overlaps,
        listening: list[Any] | None,
    ) -> None:
        """`listening` tells, for each layer, in which runs its field will be used."""
        self.couplings, self.coupling, self.solver = couplings, coupling, solver
        self.classes, self.overlaps, self.listening = classes, list(overlaps), listening
        self.is_exact = overlaps[0].dtype == np.float64
        self._group_runs()

    def resend(self, layer: int, overlaps: np.ndarray) -> None:
        """Take note that one layer has moved."""
        self.overlaps[layer] = overlaps
        self._group_runs()

    def weights(self, target: int) -> np.ndarray:
        """Return c, times Σ_b |w_ab| so that β means what it does under other rules."""
        c = np.zeros_like(self.overlaps[0])
        listening = True if self.listening is None else self.listening[target]
        listening = np.broadcast_to(listening, c.shape[1])
        for speaking, runs, recalled in self.groups:
            if listening[runs].any():
                sources = self.coupling[target] * speaking
                # The missing layers of a run have the same sources, and so share one c.
                if (key := sources.tobytes()) not in recalled:
                    recalled[key] = self._recall(sources, runs)
                c[:, runs] = recalled[key]
        c *= np.abs(self.couplings.weights[target]).sum()
        return c

    def _group_runs(self) -> None:
        """Group the runs by which layers speak, with nothing recalled for them yet."""
        self.groups: list[tuple[Any, slice | np.ndarray, dict[bytes, np.ndarray]]]
        if not self.is_exact:  # In Monte Carlo every spin is ±1, whatever its overlaps.
            self.groups = [(True, slice(None), {})]
            return
        speaking = np.column_stack([m.any(axis=0) for m in self.overlaps])
        patterns, which = np.unique(speaking, axis=0, return_inverse=True)
        self.groups = [
            (pattern, as_indexer(np.flatnonzero(which == number)), {})
            for number, pattern in enumerate(patterns)
        ]

    def _recall(self, sources: np.ndarray, runs: slice | np.ndarray) -> np.ndarray:
        c = np.zeros_like(self.overlaps[0][:, runs])
        if sources.any():
            shares = sources / sources.sum()
            for layer in np.flatnonzero(shares):
                c += float(shares[layer]) * self.overlaps[layer][:, runs]
            c = self.solver.solve(shares, kernel(c))
        if self.is_exact:
            c = round_columns(c, 50)  # so that its sums are the same in any batch
        if self.classes is None:
            return c + (1 - c.sum(axis=0)) / len(c)
        labels, probabilities = self.classes
        stored, starts, sizes = np.unique(labels, return_index=True, return_counts=True)
        lacking = probabilities[stored][:, runs] - np.add.reduceat(c, starts)
        return c + np.repeat(lacking / sizes[:, None], sizes, axis=0)
