"""Layers of spins, and the one implementation of the field on them.

Spins whose archetype columns are equal up to sign are of one *kind*: they feel the
same field, up to that sign, and enter the overlaps only through their signed total. K
archetypes allow at most 2^(K-1) kinds, whatever N is. Where grouping would not pay,
every spin is its own kind. Arrays here have one column per run.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.blocks import row_blocks
from .._utils.exact import signed_sums
from .._utils.input import read_spins
from .._utils.views import as_indexer
from ._params import Dynamics
from ._rules import RULES, Couplings, Overlaps, Rule, layer_weights

# A binomial draw costs about as much as updating this many single spins.
MIN_SPINS_PER_KIND = 8


class Hold(NamedTuple):
    """What a sweep must keep of one layer, and what it may change."""

    sums: np.ndarray  # (n_stored, n_runs): Σ ξ_i s_i over the held spins
    free: np.ndarray  # (n_kinds, n_runs): how many spins of each kind are not held


class Layer:
    """One view's archetypes, with spins grouped into kinds where that is cheaper."""

    def __init__(
        self, archetypes: np.ndarray, columns: np.ndarray, group: bool
    ) -> None:
        self.patterns = archetypes.astype(np.float32, copy=False)
        self.columns = as_indexer(columns)
        n_stored, self.size = archetypes.shape
        self.grouped = False
        self.kinds = self.patterns
        self.counts: np.ndarray = np.ones(self.size, dtype=np.int8)
        if group and n_stored < 63:
            self._group_if_cheaper()

    def _group_if_cheaper(self) -> None:
        aligned = self.patterns * self.patterns[0]
        keys = 2 ** np.arange(len(aligned), dtype=np.int64) @ (aligned > 0)
        _, first, kind_of, counts = np.unique(keys, True, True, True)
        if len(counts) * MIN_SPINS_PER_KIND <= self.size:
            self.grouped = True
            self.kinds, self.kind_of, self.counts = aligned[:, first], kind_of, counts

    def measure(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the overlaps of this layer's columns of X, and their known share."""
        spins, known = read_spins(X[:, self.columns])
        overlaps = np.divide(self.patterns @ spins.T, self.size, dtype=np.float64)
        return overlaps, known.sum(axis=1, dtype=np.int32) / self.size

    def read(self, X: np.ndarray) -> Hold:
        """Summarise this layer's columns of X, holding the spins that are known."""
        sums = np.empty((len(self.patterns), len(X)), dtype=np.float32)
        free = np.empty((len(self.counts), len(X)), dtype=self.counts.dtype)
        for rows in row_blocks(len(X), 16 * self.size):
            spins, known = read_spins(X[rows, self.columns])
            sums[:, rows] = self.patterns @ spins.T
            free[:, rows] = self._count_by_kind(~known).T
        return Hold(sums, free)

    def _count_by_kind(self, marked: np.ndarray) -> np.ndarray:
        if not self.grouped:
            return marked
        whole = marked.all(axis=1)
        counts = np.outer(whole, self.counts)
        partial = marked.any(axis=1) & ~whole
        if partial.any():
            by_kind = marked[partial][:, np.argsort(self.kind_of)]
            starts = np.cumsum(self.counts) - self.counts
            counts[partial] = np.add.reduceat(by_kind, starts, axis=1, dtype=int)
        return counts

    def released(self) -> Hold:
        """Return the hold that leaves every spin of every run free."""
        return Hold(np.zeros((1, 1), dtype=np.float32), self.counts[:, None])

    def overlaps(self, hold: Hold, totals: np.ndarray) -> np.ndarray:
        """Return the Mattis overlaps, given the total of each kind's free spins."""
        sums = hold.sums + signed_sums(self.kinds, totals)
        return np.divide(sums, self.size, dtype=np.float64)

    def per_spin(self, values: np.ndarray) -> np.ndarray:
        """Spread one value per kind over the spins, as (n_runs, n_spins)."""
        return (
            values.T[:, self.kind_of] * self.patterns[0] if self.grouped else values.T
        )


@dataclass(frozen=True)
class Network:
    """Coupled layers, with the order and the temperatures of their updates."""

    layers: list[Layer]
    couplings: Couplings
    rule: Rule
    betas: np.ndarray
    sequential: bool
    rho: np.ndarray

    def field(
        self, overlaps: Overlaps, target: int, kinds: slice = slice(None)
    ) -> np.ndarray:
        """Return the local field on each kind of spin of the target layer."""
        weights = self.rule(self.couplings, overlaps, target)
        return signed_sums(self.layers[target].kinds[:, kinds].T, weights)

    @property
    def spin_by_spin(self) -> bool:
        """Whether spins of one layer feel each other, and so must take turns."""
        return self.sequential and len(self.layers) == 1

    @property
    def run_bytes(self) -> int:
        """The temporaries that one run needs, roughly."""
        n_stored = len(self.layers[0].patterns)
        per_kind = [(64 if a.grouped else 12) * len(a.counts) for a in self.layers]
        return 8 * n_stored * (3 * len(self.layers) + 4) + max(per_kind) + sum(per_kind)


def build_network(
    dynamics: Dynamics,
    archetypes: list[np.ndarray],
    views: list[np.ndarray],
    rho: np.ndarray,
    inverse_grams: list[np.ndarray],
) -> Network:
    """Couple one layer per view."""
    sequential = dynamics.update == "sequential"
    group = len(views) > 1 or not sequential
    layers = [Layer(*view, group) for view in zip(archetypes, views, strict=True)]
    sizes = np.array([layer.size for layer in layers])
    weights = layer_weights(dynamics.coupling, sizes, rho)
    couplings = Couplings(weights, inverse_grams, dynamics.sharpness)
    rule = RULES[dynamics.rule]
    return Network(layers, couplings, rule, dynamics.betas, sequential, rho)
