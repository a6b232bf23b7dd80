"""The least squares of a kernel ridge regression on packed rows, for one case.

The equations are in `kernel_ridge`.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..._utils.blocks import run_tasks
from ..._utils.linalg import group_sums, kernel, solve
from .._rows import PackedRows, merge, observed_layers, take, unpack
from .cases import Case, StandIn, can_stand_for, draw_masks, views_of

# A stand-in sees a small table several times, with other views dropped each time.
STAND_IN_ROWS = 2000
# The kernels and the spins of a chunk of rows are each about 32 MB at most.
CHUNK_CELLS = 8_000_000
# KᵀK is summed in float32. One of these shares of its diagonal outweighs the rounding.
JITTERS = (1e-5, 1e-3, 0.1)


class Examples(NamedTuple):
    """Rows of spins with their targets. The first three are those of `PackedRows`."""

    bits: np.ndarray
    groups: np.ndarray
    weights: np.ndarray
    targets: np.ndarray  # (n_rows, n_targets): real numbers, or one flag for each class

    @classmethod
    def distinct(cls, rows: PackedRows, targets: np.ndarray) -> Self:
        """Merge equal rows as a memory does, and keep those that have a view."""
        merged, where = merge(rows)
        means = group_sums(targets, where, rows.weights)[1] / merged.weights[:, None]
        examples = cls(*merged, means.astype(targets.dtype))
        return take(examples, np.flatnonzero(merged.bits.any(axis=1)))

    @property
    def rows(self) -> PackedRows:
        return PackedRows(self.bits, self.groups, self.weights)


class LeastSquares:
    """The least squares of one case, ready to be solved at any ridge."""

    def __init__(
        self,
        examples: Examples,
        basis: np.ndarray,
        layers: list[np.ndarray],
        case: Case,
        shares: np.ndarray,
        n_jobs: int = 1,
    ) -> None:
        self.shares = shares
        self.layers, self.views = layers, views_of(case, len(layers))
        rows = np.arange(len(examples.bits))
        if isinstance(case, StandIn):
            rows = np.tile(rows, max(STAND_IN_ROWS // len(rows), 1))
        masks = draw_masks(case, len(rows), len(layers))
        masks &= observed_layers(examples.bits, layers)[rows]
        weights = examples.weights[rows] * len(examples.bits) / len(rows)
        kept = can_stand_for(case, masks)
        rows, masks, weights = rows[kept], masks[kept], weights[kept]
        self.n_rows, self.size = float(weights.sum()), len(basis)
        self.mean = weights @ examples.targets[rows] / (self.n_rows or 1)
        targets = examples.targets[rows] - self.mean

        # An archetype may have spins where its row had none.
        self.is_exact = len(basis) == len(examples.bits) and masks[:, self.views].all()
        self.is_exact &= not isinstance(case, StandIn)
        self.is_exact = self.is_exact and not (examples.bits & ~basis).any()
        self.used = rows if self.is_exact else np.arange(len(basis))
        everything = np.ones((len(self.used), len(layers)), dtype=bool)
        self.basis = self._unit_rows(basis[self.used], everything)
        self.gram = kernel(self.basis @ self.basis.T)
        if self.is_exact:
            self.weights, self.moments = weights, targets
        else:
            self.centre = self.gram.mean(axis=0)
            # Always in two halves, so that the sums do not depend on the threads.
            columns = examples.bits[rows], masks, weights, targets
            tasks = [partial(self._sums, *(c[k::2] for c in columns)) for k in (0, 1)]
            (self.scatter, sums), (scatter, more) = run_tasks(tasks, n_jobs=n_jobs)
            self.scatter += scatter
            self.total, self.moments = np.hsplit(sums + more, [1])

    def _unit_rows(self, bits: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Scale spins so that a product with the basis is a mean overlap."""
        layers = [self.layers[view] for view in self.views]
        own = self.shares[list(self.views)]
        shares = masks[:, self.views] * np.sqrt(
            own * own.sum() / list(map(len, layers))
        )
        shares /= np.maximum(masks[:, self.views] @ own, own.min())[:, None]
        result = np.empty((len(bits), sum(map(len, layers))), dtype=np.float32)
        parts = np.hsplit(result, np.cumsum(list(map(len, layers)))[:-1])
        for part, columns, share in zip(parts, layers, shares.T, strict=True):
            np.multiply(unpack(bits, columns), share[:, None], out=part, dtype="f")
        return result

    def kernels(self, bits: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Return k of each row's mean overlaps with the basis, over its own views."""
        result = np.zeros((len(bits), self.size), dtype=np.float32)
        used = slice(None) if len(self.used) == self.size else self.used
        result[:, used] = kernel(self._unit_rows(bits, masks) @ self.basis.T)
        return result

    def _sums(
        self,
        bits: np.ndarray,
        masks: np.ndarray,
        weights: np.ndarray,
        targets: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return KᵀWK and KᵀW(1, Y), about a centre that keeps K small for float32."""
        scatter = np.zeros_like(self.gram)
        sums = np.zeros((self.size, 1 + len(targets.T)))
        n_chunks = len(bits) * max(self.basis.shape) // CHUNK_CELLS + 1
        for chunk in np.array_split(np.arange(len(bits)), n_chunks):
            root = np.sqrt(weights[chunk, None], dtype=np.float32)
            K = kernel(self._unit_rows(bits[chunk], masks[chunk]) @ self.basis.T)
            K -= self.centre
            K *= root
            scatter += K.T @ K
            sums += K.T @ np.hstack([root, root * targets[chunk]], dtype=np.float32)
        return scatter, sums

    def solve(self, ridge: float) -> np.ndarray:
        """Return the weights of the basis, (n_archetypes, n_targets)."""
        weights = np.zeros((self.size, self.moments.shape[1]))
        if not self.n_rows:
            return weights
        if self.is_exact:
            system = self.gram.astype(np.float64)
            weights[self.used] = solve(system, ridge / self.weights, self.moments)
            return weights
        # Undo the centring: with K = K' + 1cᵀ, KᵀWK = K'ᵀWK' + c uᵀ + u cᵀ.
        centre = self.centre.astype(np.float64)
        pair = np.column_stack([centre, self.total[:, 0] + self.n_rows / 2 * centre])
        for jitter in JITTERS:
            system = pair @ pair.T[::-1].copy()
            system += self.scatter
            system += np.float32(ridge) * self.gram
            try:
                return solve(
                    system, jitter * self.scatter.diagonal().mean(), self.moments
                )
            except np.linalg.LinAlgError:
                continue
        return weights
