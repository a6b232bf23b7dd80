"""Fitting a kernel ridge regression of classes or numbers to each set of views.

This is the kernel rule, with one more layer that holds the targets Y. With m the
overlaps and G the Gram matrix, both averaged over a set of views, it recalls

    Ȳ + k(m)ᵀ (k(G) + λI)⁻¹ (Y - Ȳ).

Where the archetypes are fewer than the rows, all rows still enter the least squares
(Nyström's method). With K their kernels against the archetypes, it then recalls

    Ȳ + k(m)ᵀ (KᵀK + λ k(G))⁻¹ Kᵀ (Y - Ȳ),

which is the same if every row is an archetype. λ minimises the leave-one-out error, or,
where rows come in groups, the error on folds of whole groups.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.exact import round_matrix
from ..._utils.kernel import best_ridge, best_ridge_by_folds, kernel, solve
from ..._utils.sampling import evenly_spaced, sample_rows
from ..._utils.threads import single_threaded_blas
from .._field.network import Layer
from .._storage.archetypes import group_sums
from .._storage.packing import PackedRows, merge, take
from .cues import view_sets

# A solve takes the cube of the archetypes. Any beyond this many get no weight.
MAX_BASIS = 4000
# This many rows choose the ridge. It then grows with the root of the number of rows,
# since further rows partly repeat what these say.
ROWS_FOR_RIDGE = 400
# The kernels and the spins of a chunk of rows are each about 48 MB at most.
CHUNK_CELLS = 12_000_000
# KᵀK is summed in float32. This share of its diagonal outweighs the rounding.
JITTER = 1e-4


def fit_regression(
    layers: list[Layer], rows: PackedRows, targets: np.ndarray, folds: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Regress targets, (n_rows, n_targets), on rows that have classes for groups.

    Returns the arrays of a `KernelRegression`.
    """
    folds = np.zeros(len(targets), dtype=int) if folds is None else folds
    if len(seen := np.flatnonzero(rows.bits.any(axis=1))) < len(targets):
        rows, targets, folds = take(rows, seen), targets[seen], folds[seen]
    row_weights, (rows, merged) = rows.weights, merge(rows)
    targets = group_sums(targets, merged, row_weights)[1] / rows.weights[:, None]
    sets, n_stored = view_sets(len(layers)), len(layers[0].patterns)
    shares = rows.known_shares([layer.columns for layer in layers])
    counts = np.array([rows.weights * shares[:, views].min(axis=1) for views in sets])
    means = counts @ targets / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    problem = _Problem(layers, rows, targets, counts, means)

    firsts = np.unique(merged, return_index=True)[1]
    ridges = problem.choose_ridges(shares > 0, folds[firsts])
    basis = evenly_spaced(n_stored, MAX_BASIS)
    patterns = [
        a.patterns[basis] if n_stored > MAX_BASIS else a.patterns for a in layers
    ]
    is_exact = len(rows.bits) == len(basis) and _agree(problem.spins(rows), patterns)
    solutions = problem.exact if is_exact else problem.nystroem
    weights = np.zeros((len(sets), targets.shape[1], n_stored))
    for k, solution in solutions(patterns, ridges):
        weights[k][:, basis] = round_matrix(solution.T)
    return weights, means


class _Problem(NamedTuple):
    """Distinct training rows, and how often each counts for each set of views."""

    layers: list[Layer]
    rows: PackedRows
    targets: np.ndarray
    counts: np.ndarray  # (n_sets, n_rows): 0 where a row lacks a view of the set
    means: np.ndarray

    def spins(self, rows: PackedRows) -> list[np.ndarray]:
        spins = rows.spins(sum(layer.size for layer in self.layers))
        return [spins[:, layer.columns] for layer in self.layers]

    def choose_ridges(self, observed: np.ndarray, folds: np.ndarray) -> np.ndarray:
        some = sample_rows(self.rows.groups, ROWS_FOR_RIDGE, observed)
        spins, ridges = self.spins(take(self.rows, some)), np.ones(len(self.counts))
        with single_threaded_blas():  # which is faster on such small matrices
            for k, gram in _kernels(spins, spins):
                rows = some[have := self.counts[k, some] > 0]
                targets = self.targets[rows] - self.means[k]
                counts = self.counts[k, rows]
                data = gram[np.ix_(have, have)], targets, counts
                if len(np.unique(folds[rows])) > 1:
                    ridges[k] = best_ridge_by_folds(*data, folds[rows])
                elif len(rows):
                    ridges[k] = best_ridge(*data)
                ridges[k] *= np.sqrt(self.counts[k].sum() / (counts.sum() or 1)) or 1
        return ridges

    def exact(
        self, patterns: list[np.ndarray], ridges: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        for k, gram in _kernels(patterns, patterns):
            weights, have = np.zeros(self.targets.shape), self.counts[k] > 0
            if have.any():
                gram = gram if have.all() else gram[np.ix_(have, have)]
                weights[have] = solve(
                    gram.astype(np.float64),
                    ridges[k] / self.counts[k, have],
                    self.targets[have] - self.means[k],
                )
            yield k, weights

    def nystroem(
        self, patterns: list[np.ndarray], ridges: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        width = max(len(patterns[0]), sum(layer.size for layer in self.layers) // 4)
        n_chunks = -(-len(self.targets) * width // CHUNK_CELLS)
        chunks = np.array_split(np.arange(len(self.targets)), n_chunks)
        grams = _kernels(patterns, patterns)
        sums: dict[int, list[np.ndarray]] = {}
        for chunk in chunks:
            for k, kernels in _kernels(self.spins(take(self.rows, chunk)), patterns):
                targets = self.targets[chunk] - self.means[k]
                normal = _normal_equations(kernels, targets, self.counts[k, chunk])
                sums[k] = list(map(np.add, sums[k], normal)) if k in sums else normal
                if chunk is chunks[-1]:  # Solve at once, to hold few systems at a time.
                    system, moments, rounding = sums.pop(k)
                    system += ridges[k] * next(grams)[1]
                    yield k, solve(system, JITTER * rounding.mean(), moments)


def _normal_equations(
    kernels: np.ndarray, targets: np.ndarray, counts: np.ndarray
) -> list[np.ndarray]:
    """Return KᵀWK, KᵀWY, and the diagonal of the part that is summed in float32."""
    if not counts.all():
        kernels, targets, counts = (a[counts > 0] for a in (kernels, targets, counts))
    total, root = counts.sum(), np.sqrt(counts)[:, None].astype(np.float32)
    # Centred, the kernels are small enough for float32, which is twice as fast.
    mean = (counts / (total or 1)).astype(np.float32) @ kernels
    kernels -= mean
    kernels *= root
    scatter, mean = kernels.T @ kernels, mean.astype(np.float64)
    system = np.outer(total * mean, mean)
    system += scatter
    moments = kernels.T @ (root * targets).astype(np.float32)
    return [
        system,
        moments + np.outer(mean, counts @ targets),
        scatter.diagonal().copy(),
    ]


def _kernels(
    spins: list[np.ndarray], patterns: list[np.ndarray]
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the index of each of `view_sets`, and k of its mean overlaps in float32.

    Each view is multiplied out once, and a set comes as soon as its last view is done.
    """
    sets = view_sets(len(spins))
    sums: dict[int, np.ndarray] = {}
    for view, (rows, stored) in enumerate(zip(spins, patterns, strict=True)):
        overlaps = rows @ stored.T
        overlaps /= stored.shape[1]
        for k, views in enumerate(sets):
            if view in views:
                sums[k] = sums[k] + overlaps if k in sums else overlaps.copy()
            if view == views[-1]:
                yield k, kernel(sums.pop(k), len(views))


def _agree(spins: list[np.ndarray], patterns: list[np.ndarray]) -> bool:
    """Tell whether every known spin equals that of the archetype in the same row."""
    return not any((a == -b).any() for a, b in zip(spins, patterns, strict=True))
