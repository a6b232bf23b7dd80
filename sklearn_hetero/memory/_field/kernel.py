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

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._utils.exact import round_columns
from ..._utils.kernel import kernel
from .inverses import Inverses
from .rules import Couplings, Overlaps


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
