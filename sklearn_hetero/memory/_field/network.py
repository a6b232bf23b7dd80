"""Layers of spins, and the one implementation of the field on them, and its energy.

Spins whose archetype columns are equal up to sign are of one *kind*: they feel the
same field, up to that sign, and enter the overlaps only through their signed total. K
archetypes allow at most 2^(K-1) kinds, whatever N is. Where grouping would not pay,
every spin is its own kind. Arrays here have one column per run.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from ..._tables import read_spins, refuse_infinity
from ..._utils.blocks import row_blocks
from ..._utils.exact import signed_sums, spin_sums
from ..._utils.views import as_indexer
from .kernel import Classes, KernelMessages, KernelSolver
from .params import Dynamics
from .rules import NEEDS_GRAM, Couplings, Messages, Overlaps, Rule, keep, unmix

# A binomial draw costs about as much as updating this many single spins.
MIN_SPINS_PER_KIND = 8

# As β or as a sharpness, this is infinite to any field in float32.
COLDEST = 1e20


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
        aligned = self.patterns == self.patterns[0]
        keys = np.einsum("k,kn->n", 1 << np.arange(len(aligned), dtype="i8"), aligned)
        # NumPy sorts keys of one or two bytes in linear time.
        keys = keys.astype(np.min_scalar_type(2 ** len(aligned) - 1))
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        ends = np.flatnonzero(keys[1:] != keys[:-1]) + 1
        if (len(ends) + 1) * MIN_SPINS_PER_KIND <= self.size:
            self.grouped = True
            # The spins of kind k are order[edges[k] : edges[k + 1]].
            self.order, self.edges = order, np.concatenate([[0], ends, [self.size]])
            self.counts = self.edges[1:] - self.edges[:-1]
            first = self.patterns[:, order[self.edges[:-1]]]
            self.kinds = first * first[0]

    @cached_property
    def kind_of(self) -> np.ndarray:
        """The kind of each spin of a grouped layer."""
        kind_of = np.empty_like(self.order)
        kind_of[self.order] = np.repeat(np.arange(len(self.counts)), self.counts)
        return kind_of

    def measure(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the overlaps of this layer's columns of X, and their known share."""
        sums, (n_unknown,) = self._read(X, by_kind=False)
        overlaps = np.divide(sums, self.size, dtype=np.float64)
        return overlaps, (self.size - n_unknown) / self.size

    def read(self, X: np.ndarray) -> Hold:
        """Summarise this layer's columns of X, holding the spins that are known."""
        return Hold(*self._read(X, by_kind=True))

    def _read(self, X: np.ndarray, *, by_kind: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ ξ_i s_i, and the number of unknown spins, in all or by kind."""
        counts = self.counts if by_kind else np.array([self.size])
        sums = np.zeros((len(self.patterns), len(X)), dtype=np.float32)
        unknown = np.zeros((len(counts), len(X)), dtype=counts.dtype)
        # With few archetypes the passes over X are the cost, and small blocks keep them
        # in cache. With many it is the product, which needs large ones.
        cell_bytes, min_rows = (64, 1) if len(self.patterns) < 32 else (8, 512)
        for rows in row_blocks(len(X), cell_bytes * self.size, min_rows=min_rows):
            block, holes = X[rows, self.columns], None
            seen: slice | np.ndarray = rows
            if block.dtype.kind == "f" and (nans := np.isnan(block)).any():
                missing = nans.all(axis=1)
                unknown[:, rows] = np.outer(counts, missing)
                if missing.all():
                    continue
                present = np.flatnonzero(~missing)
                block, holes, seen = block[present], nans[present], rows.start + present
            refuse_infinity(block)
            spins = (block > 0).view(np.int8)
            spins += spins
            spins -= 1
            if holes is not None and holes.any():
                spins += holes
                unknown[:, seen] = self._count(holes, by_kind).T
            sums[:, seen] = self.patterns @ spins.astype(np.float32).T
        return sums, unknown

    def _count(self, marked: np.ndarray, by_kind: bool) -> np.ndarray:
        if not by_kind:
            return marked.sum(axis=1, dtype=np.int32, keepdims=True)
        if not self.grouped:
            return marked
        in_order = marked[:, self.order]
        return np.add.reduceat(in_order, self.edges[:-1], axis=1, dtype=int)

    def released(self) -> Hold:
        """Return the hold that leaves every spin of every run free."""
        return Hold(np.zeros((1, 1), dtype=np.float32), self.counts[:, None])

    def per_spin(self, values: np.ndarray) -> np.ndarray:
        """Spread one value per kind over the spins, as (n_runs, n_spins)."""
        return (
            values.T[:, self.kind_of] * self.patterns[0] if self.grouped else values.T
        )


@dataclass(frozen=True)
class Network:
    """Coupled layers, with the order and the temperatures of their updates.

    Its products are exact, so that a row's answer does not depend on its batch. A Monte
    Carlo run needs no such care, and takes the faster network from `for_sampling`.
    """

    layers: list[Layer]
    couplings: Couplings
    rule: Rule
    dynamics: Dynamics
    rho: np.ndarray
    solver: KernelSolver
    classes: Classes | None = None  # of the runs, if a layer of labels has named them
    # Only for sampling: each layer's (n_kinds, n_stored) map from c to its field.
    writers: list[np.ndarray] | None = None

    def for_sampling(self) -> Self:
        """Return this network in float32, with no Gram matrix left to receive with."""
        rule, layers = self.rule, self.layers
        if self.dynamics.update == "langevin":
            columns = np.arange(sum(layer.size for layer in layers))
            layers = [Layer(a.patterns, columns[a.columns], False) for a in layers]
        writers = [layer.kinds.T for layer in layers]
        inverses = self.couplings.inverse_grams
        if rule.receive is unmix:
            pairs = zip(writers, inverses, strict=True)
            writers = [(kinds @ inverse).astype(np.float32) for kinds, inverse in pairs]
            rule = rule._replace(receive=keep)
        couplings = replace(
            self.couplings,
            weights=self.couplings.weights.astype(np.float32),
            inverse_grams=[a.astype(np.float32) for a in inverses if unmix in rule],
            sharpness=min(self.couplings.sharpness, COLDEST),
        )
        return replace(
            self, layers=layers, couplings=couplings, rule=rule, writers=writers
        )

    def with_classes(self, classes: Classes) -> Self:
        """Return the network for runs whose classes a layer of labels has named.

        The classes' means then cover every archetype, so the regression need not.
        """
        solver = replace(self.solver, is_bounded=True)
        return replace(self, classes=classes, solver=solver)

    def for_runs(self, runs: np.ndarray) -> Self:
        """Return the network that goes on with only some of its runs."""
        if self.classes is None:
            return self
        labels, probabilities = self.classes
        return replace(self, classes=Classes(labels, probabilities[:, runs]))

    def sums(self, layer: int, hold: Hold, totals: np.ndarray) -> np.ndarray:
        """Return Σ ξ_i s_i, given the total of each kind's free spins."""
        kinds = self.layers[layer].kinds
        if self.writers is None:
            sums = signed_sums(kinds, totals)
        elif totals.dtype == np.int8:
            sums = spin_sums(kinds, totals)
        else:
            sums = kinds @ totals.astype(np.float32, copy=False)
        sums += hold.sums
        return sums

    def overlaps(self, layer: int, sums: np.ndarray) -> np.ndarray:
        """Return a layer's Mattis overlaps, in this network's precision."""
        dtype = self.couplings.weights.dtype
        return np.divide(sums, self.layers[layer].size, dtype=dtype)

    def messages(
        self, overlaps: Overlaps, holds: list[Hold] | None = None
    ) -> Messages | KernelMessages:
        """Return what the layers send each other. Held spins need be sent nothing."""
        if self.dynamics.rule == "kernel":
            free = None if holds is None else [hold.free.any(axis=0) for hold in holds]
            g, solver = self.dynamics.coupling, self.solver
            return KernelMessages(
                self.couplings, g, solver, self.classes, overlaps, free
            )
        return Messages(self.couplings, self.rule, overlaps)

    def field(
        self,
        messages: Messages | KernelMessages,
        target: int,
        spins: np.ndarray | None = None,
        kinds: slice = slice(None),
    ) -> np.ndarray:
        """Return the local field on each kind of spin of the target layer.

        Given the layer's `spins`, it leaves out what a spin must not feel of itself.
        """
        weights = messages.weights(target)
        if self.writers is None:
            field = signed_sums(self.layers[target].kinds[:, kinds].T, weights)
        else:
            field = self.writers[target][kinds] @ weights
        if spins is not None and self.dynamics.drops_diagonal:
            field -= self.diagonal[kinds, None] * spins[kinds]
        return field

    @cached_property
    def diagonal(self) -> np.ndarray:
        """J_ii of a lone layer under a linear rule: the field of a spin on itself."""
        layer = self.layers[0]
        writer = layer.kinds.T if self.writers is None else self.writers[0]
        parts = []
        for spins in row_blocks(layer.size, 32 * len(layer.kinds), min_rows=256):
            alone = self.messages([self.overlaps(0, layer.kinds[:, spins])])
            parts.append(np.einsum("ik,ki->i", writer[spins], alone.weights(0)))
        return np.concatenate(parts)

    @property
    def run_bytes(self) -> int:
        """The temporaries that one run needs, roughly."""
        n_stored = len(self.layers[0].patterns)
        per_kind = [(64 if a.grouped else 12) * len(a.counts) for a in self.layers]
        return 8 * n_stored * (3 * len(self.layers) + 4) + max(per_kind) + sum(per_kind)


def check_gradient(network: Network) -> None:
    """Refuse a network whose layers do not act on each other symmetrically."""
    rule = network.dynamics.rule
    if rule == "kernel":
        raise ValueError(
            "rule='kernel' has no energy: its field is a regression on the overlaps, "
            "and not a gradient. Use rule='hebbian', or 'dense' with a single view."
        )
    if rule == "dense" and len(network.layers) > 1:
        raise ValueError(
            "rule='dense' has no energy with several views: each layer takes a softmax "
            "of its own, over the other layers' overlaps, so the field is not a "
            "gradient. Use a single view, or rule='hebbian'."
        )
    if rule not in NEEDS_GRAM:
        return
    inverses = network.couplings.inverse_grams
    _, components = connected_components(network.couplings.weights != 0)
    firsts = np.unique(components, return_index=True)[1]
    for b, a in enumerate(firsts[components]):
        if np.abs(inverses[a] - inverses[b]).max() > 1e-6 * np.abs(inverses[a]).max():
            raise ValueError(
                f"rule={rule!r} has no energy here: views {a} and {b} have different "
                "Gram matrices, so the couplings are not symmetric and the field is "
                "not a gradient. Use rule='hebbian', a single view, or views that "
                "share one Gram matrix."
            )


def state_energy(network: Network, X: np.ndarray) -> np.ndarray:
    """Return the energy of each row of X."""
    layers, dynamics = network.layers, network.dynamics
    overlaps = [layer.measure(X)[0] for layer in layers]
    if dynamics.rule == "dense":
        weight, sharpness = network.couplings.weights[0, 0], dynamics.sharpness
        soft_maximum = logsumexp(_by_row(sharpness * weight * overlaps[0]), axis=1)
        return -np.sign(weight) * layers[0].size * soft_maximum / sharpness

    messages, energy = network.messages(overlaps), np.zeros(len(X))
    # The field on a layer is divided by 1 + ρ. Undoing that makes couplings symmetric.
    scales = (1 + network.rho) / (1 + network.rho.mean())
    for a, layer in enumerate(layers):
        alignment = _by_row(messages.weights(a) * overlaps[a]).sum(axis=1)
        energy -= scales[a] * layer.size * alignment / 2
    if dynamics.drops_diagonal:
        _, known = read_spins(X[:, layers[0].columns])
        energy += _by_row(network.diagonal[:, None] * known.T).sum(axis=1) / 2
    return energy


def _by_row(columns: np.ndarray) -> np.ndarray:
    """Transpose into contiguous rows, which NumPy sums in one order in any batch."""
    return np.ascontiguousarray(columns.T)
