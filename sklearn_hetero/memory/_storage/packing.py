"""Training rows at two bits a spin, and samples of them.

For a sample, rows are ranked by a hash of their spins, equal rows are merged, and the
first few are kept. So the order of the rows, their division into batches, and whether a
row is repeated or weighted all leave the sample as it is.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._tables import refuse_infinity
from ..._utils.blocks import row_blocks


class PackedSpins(NamedTuple):
    """A table of spins that is already packed. A memory's `fit` takes it as X."""

    bits: np.ndarray  # from `pack`
    layer_sizes: list[int]
    folds: np.ndarray | None = None  # of whole groups, if the rows come in groups


class PackedRows(NamedTuple):
    """Rows of spins, each with a group and a weight."""

    bits: np.ndarray  # from `pack`
    groups: np.ndarray
    weights: np.ndarray

    def spins(self, n_spins: int) -> np.ndarray:
        """Return the rows as float32: ±1, or 0 for unknown."""
        up, down = (
            np.unpackbits(half, axis=1, count=n_spins).view(np.int8)
            for half in np.hsplit(self.bits, 2)
        )
        return (up - down).astype(np.float32)

    def known_shares(self, views: Sequence[slice | np.ndarray]) -> np.ndarray:
        """Return the share of each view's spins that is known, as (n_rows, n_views)."""
        shares = np.empty((len(self.bits), len(views)))
        for rows in row_blocks(len(self.bits), 8 * self.bits.shape[1]):
            known = np.unpackbits(np.bitwise_or(*np.hsplit(self.bits[rows], 2)), axis=1)
            for view, columns in enumerate(views):
                part = known[:, columns]
                shares[rows, view] = part.sum(axis=1, dtype=np.int32) / part.shape[1]
        return shares


def pack(X: np.ndarray) -> np.ndarray:
    """Store each row's spins as bits: first where it is +1, then where it is -1."""
    bits = np.empty((len(X), 2, -(-X.shape[1] // 8)), dtype=np.uint8)
    for rows in row_blocks(len(X), 8 * X.shape[1]):
        refuse_infinity(X[rows])
        bits[rows, 0] = np.packbits(X[rows] > 0, axis=1)
        bits[rows, 1] = np.packbits(X[rows] <= 0, axis=1)
    return bits.reshape(len(X), -1)


def fingerprints(bits: np.ndarray) -> np.ndarray:
    """Hash each row of bytes to 64 bits."""
    multipliers = _multipliers(bits.shape[1])
    blocks = row_blocks(len(bits), 8 * bits.shape[1])
    return np.concatenate([bits[rows] @ multipliers for rows in blocks])


@lru_cache(maxsize=8)
def _multipliers(size: int) -> np.ndarray:
    # RandomState's stream is frozen, so a stored sample merges in any later NumPy.
    return np.random.RandomState(0).randint(2**64, size=size, dtype=np.uint64)


def thin(rows: PackedRows, size: int) -> PackedRows:
    """Keep the `size` distinct rows of lowest hash, merged within each group."""
    keys = fingerprints(rows.bits)
    kept = np.flatnonzero(keys <= np.unique(keys)[:size][-1])
    pairs = np.column_stack([keys[kept], rows.groups[kept].astype(np.uint64)])
    _, first, merged = np.unique(pairs, True, True, axis=0)
    weights = np.bincount(merged.ravel(), rows.weights[kept])
    return PackedRows(rows.bits[kept[first]], rows.groups[kept[first]], weights)


def merge(rows: PackedRows) -> tuple[PackedRows, np.ndarray]:
    """Merge the equal rows of each group. Also return where each row went.

    The rows come back sorted by group, and within it by their hash.
    """
    pairs = np.column_stack([rows.groups.astype(np.uint64), fingerprints(rows.bits)])
    _, first, merged = np.unique(pairs, return_index=True, return_inverse=True, axis=0)
    weights = np.bincount(merged.ravel(), rows.weights)
    return take(rows, first)._replace(weights=weights), merged.ravel()


def take(rows: PackedRows, which: slice | np.ndarray) -> PackedRows:
    """Select rows."""
    return PackedRows(*(column[which] for column in rows))


def join(*parts: PackedRows) -> PackedRows:
    """Put sets of rows together."""
    return PackedRows(*map(np.concatenate, zip(*parts, strict=True)))
