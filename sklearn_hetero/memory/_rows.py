"""Training rows at two bits a spin, with samples and folds of them."""

from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from .._tables import refuse_infinity
from .._utils.blocks import row_blocks
from .._utils.sampling import (
    FOLD_ROWS,
    N_FOLDS,
    assign_folds,
    evenly_spaced,
    sample_rows,
)
from .._utils.views import as_indexer


class PackedRows(NamedTuple):
    """Rows of spins, each with a group and a weight."""

    bits: np.ndarray  # from `pack`
    groups: np.ndarray
    weights: np.ndarray

    def spins(self, n_spins: int) -> np.ndarray:
        """Return the rows as float32: ±1, or 0 for unknown."""
        return unpack(self.bits, np.arange(n_spins)).astype(np.float32)


class PackedSpins(NamedTuple):
    """A table of spins that is already packed. A memory's `fit` takes it as X."""

    bits: np.ndarray  # from `pack`
    layer_sizes: list[int]
    # Rows to fit and rows to score, each time encoded by a fit to the former alone.
    folds: list[tuple[PackedRows, PackedRows]] | None = None


Rows = TypeVar("Rows", bound=tuple[np.ndarray, ...])


def pack(X: np.ndarray) -> np.ndarray:
    """Store each row's spins as bits: first where it is +1, then where it is -1."""
    bits = np.empty((len(X), 2, -(-X.shape[1] // 8)), dtype=np.uint8)
    for rows in row_blocks(len(X), 8 * X.shape[1]):
        refuse_infinity(X[rows])
        bits[rows, 0] = np.packbits(X[rows] > 0, axis=1)
        bits[rows, 1] = np.packbits(X[rows] <= 0, axis=1)
    return bits.reshape(len(X), -1)


def pack_layers(spins: list[np.ndarray], layers: list[np.ndarray]) -> np.ndarray:
    """Pack rows that are given layer by layer, with the columns of each layer."""
    rows = np.empty((len(spins[0]), sum(map(len, layers))), dtype=np.int8)
    for columns, part in zip(layers, spins, strict=True):
        rows[:, as_indexer(columns)] = part
    return pack(rows)


def unpack(bits: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return some columns of packed rows as int8: ±1, or 0 for unknown."""
    first, last = columns.min() // 8, columns.max() // 8
    up, down = (
        np.unpackbits(half[:, first : last + 1], axis=1).view(np.int8)
        for half in np.hsplit(bits, 2)
    )
    return (up - down)[:, as_indexer(columns - 8 * first)]


def observed_layers(bits: np.ndarray, layers: list[np.ndarray]) -> np.ndarray:
    """Tell which layers each packed row has any spin of, as (n_rows, n_views)."""
    known = np.bitwise_or(*np.hsplit(bits, 2))
    result = np.empty((len(known), len(layers)), dtype=bool)
    for view, columns in enumerate(layers):
        own = np.packbits(np.bincount(columns, minlength=8 * known.shape[1]) > 0)
        cells = as_indexer(np.flatnonzero(own))
        result[:, view] = (known[:, cells] & own[cells]).any(axis=1)
    return result


def fingerprints(bits: np.ndarray) -> np.ndarray:
    """Hash each row of bytes to 64 bits."""
    multipliers = _multipliers(bits.shape[1])
    blocks = row_blocks(len(bits), 8 * bits.shape[1])
    return np.concatenate([bits[rows] @ multipliers for rows in blocks])


@lru_cache(maxsize=8)
def _multipliers(size: int) -> np.ndarray:
    # RandomState's stream is frozen, so a stored sample merges in any later NumPy.
    return np.random.RandomState(0).randint(2**64, size=size, dtype=np.uint64)


def lowest_hashes(rows: PackedRows, size: int) -> PackedRows:
    """Keep the `size` distinct rows of lowest hash, merged within each group.

    This is a bottom-k sketch. Unlike `sample_rows`, it keeps the same rows however they
    are divided into batches, as `partial_fit` needs.
    """
    keys = fingerprints(rows.bits)
    kept = np.flatnonzero(keys <= np.unique(keys)[:size][-1])
    sketch = merge(take(rows, kept))[0]
    return take(sketch, np.argsort(fingerprints(sketch.bits), kind="stable"))


def merge(rows: PackedRows) -> tuple[PackedRows, np.ndarray]:
    """Merge the equal rows of each group. Also return where each row went.

    The rows come back sorted by group, and within it by their hash.
    """
    pairs = np.column_stack([rows.groups.astype(np.uint64), fingerprints(rows.bits)])
    _, first, merged = np.unique(pairs, return_index=True, return_inverse=True, axis=0)
    weights = np.bincount(merged.ravel(), rows.weights)
    return take(rows, first)._replace(weights=weights), merged.ravel()


def take(rows: Rows, which: slice | np.ndarray) -> Rows:
    """Select rows, from a named tuple of arrays."""
    return type(rows)(*(column[which] for column in rows))


def join(*parts: Rows) -> Rows:
    """Put sets of rows together."""
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def label_rows(
    bits: np.ndarray, y: np.ndarray, weights: np.ndarray, classes: np.ndarray
) -> PackedRows:
    """Return the rows that have weight, grouped by the index of their class."""
    kept = weights > 0
    if not kept.any():
        raise ValueError("sample_weight is zero for every row. Raise one above zero.")
    names, labels = np.unique(y[kept], return_inverse=True)
    index = {name: k for k, name in enumerate(classes.tolist())}
    if unknown := [name for name in names.tolist() if name not in index]:
        raise ValueError(
            f"y has the labels {unknown}, which are not among the classes "
            f"{list(index)}. Give every class in the first call to partial_fit."
        )
    positions = np.array([index[name] for name in names.tolist()])
    bits = bits if kept.all() else bits[kept]  # They may be too large to copy lightly.
    return PackedRows(bits, positions[labels], weights[kept])


def choose_rows(
    rows: PackedRows,
    limit: int,
    views: list[np.ndarray],
    need: np.ndarray | None = None,
) -> np.ndarray:
    """Return the sorted indices of at most `limit` rows, or one a class and a view.

    They are spread evenly, or else drawn in proportion to `need`.
    """
    observed = observed_layers(rows.bits, views)
    if need is None:
        kept = sample_rows(rows.groups, limit, observed)
    else:
        waits = np.random.default_rng(0).exponential(size=len(need)) / (need + 1e-9)
        kept = np.sort(np.argsort(waits)[:limit])
    # A sample favours rare classes and views, and so may overshoot.
    order = np.append(kept, np.arange(len(observed)))
    firsts = np.unique(rows.groups[order], return_index=True)[1]
    needed = np.unique(order[np.append(firsts, observed[order].argmax(axis=0))])
    others = np.setdiff1d(kept, needed)
    return np.union1d(
        needed, others[evenly_spaced(len(others), max(limit - len(needed), 0))]
    )


def sample(rows: Rows, size: int) -> Rows:
    """Return about `size` rows, in which each class has the weight that it had."""
    _, labels, weights, *_ = rows
    kept = sample_rows(labels, size)
    if len(kept) == len(labels):
        return rows
    bits, classes, own, *rest = take(rows, kept)
    factors = np.bincount(labels, weights)[classes] / np.bincount(classes, own)[classes]
    columns = bits, classes, own * factors, *rest
    return type(rows)(*columns)


def split_rows(
    rows: PackedRows, *, few: bool = False
) -> list[tuple[PackedRows, PackedRows]]:
    """Return rows to fit and rows to score, whatever their order or repetition.

    Of equal rows one is held out. The others stay, as they would for a new row. With
    `few`, the folds are those of a sample.
    """
    rows, folds = merge(rows)[0], []
    rows = take(rows, sample_rows(rows.groups, FOLD_ROWS)) if few else rows
    for out in assign_folds(rows.groups, N_FOLDS) == np.arange(N_FOLDS)[:, None]:
        left = rows.weights - out * np.minimum(rows.weights, 1)
        if out.any() and rows.bits[left > 0].any():
            train = take(rows._replace(weights=left), left > 0)
            folds.append((train, known_classes(take(rows, out), train)))
    return folds


def known_classes(test: PackedRows, train: PackedRows) -> PackedRows:
    """Give no weight to a class that went into one fold whole, and was not learnt."""
    return test._replace(weights=test.weights * np.isin(test.groups, train.groups))
