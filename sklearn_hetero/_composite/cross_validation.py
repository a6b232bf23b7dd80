"""Fitting an encoder and a memory to the training rows, and to folds of them."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from .._utils.blocks import for_each_block, run_tasks
from .._utils.folds import assign_folds
from .._utils.sampling import sample_rows
from .._utils.tables import Table
from .._utils.warn import quiet
from ..encoding import BaseSimHashEncoder, BlockEncoder
from ..memory import PackedSpins, pack
from .copies import first_copies

T = TypeVar("T")


def encode(encoder: BaseSimHashEncoder, table: Table) -> PackedSpins:
    """Encode training rows block by block, keeping two bits for each spin."""
    spins_of = BlockEncoder(encoder)
    bits = np.empty((len(table), 2 * -(-spins_of.n_spins // 8)), dtype=np.uint8)

    def work(rows: slice) -> None:
        block = table.take(rows)
        bits[rows] = pack(spins_of(block.values, block.hidden))

    for_each_block(work, len(table), spins_of.row_bytes, n_jobs=encoder.n_jobs)
    return PackedSpins(bits, spins_of.n_spins)


def cut_folds(
    table: Table, labels: np.ndarray, size: int, n_folds: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the training and the held-out rows of each fold of a sample."""
    assert table.hidden is not None
    some = sample_rows(labels, size, ~table.hidden)
    usable, labels = ~table.hidden[some], labels[some]
    folds = assign_folds(
        np.column_stack([labels, np.packbits(usable, axis=1)]), n_folds
    )
    folds = folds[first_copies(table.values[some], table.views)]
    return [
        (some[train], some[~train])
        for train in folds != np.arange(n_folds)[:, None]
        if not train.all() and usable[train].any(axis=0).all()
        if len(np.unique(labels[train])) > 1
    ]


def for_each_fold(
    score: Callable[[np.ndarray, np.ndarray], T],
    folds: list[tuple[np.ndarray, np.ndarray]],
    n_jobs: int | None,
) -> list[T]:
    """Call `score` on the folds in threads. Only the final fit warns the user."""

    def score_quietly(train: np.ndarray, test: np.ndarray) -> T:
        with quiet():
            return score(train, test)

    return run_tasks([partial(score_quietly, *fold) for fold in folds], n_jobs=n_jobs)
