"""Screening, encoding and cross-validating the training rows, block by block."""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np
from sklearn.base import clone

from .._utils.blocks import for_each_block, row_blocks
from .._utils.input import refuse_infinity
from .._utils.views import observed_views, resolve_views
from ..encoding._base import BaseSimHashEncoder
from ..memory import HeteroAssociativeMemory
from ..memory._fusion import HeldOut
from ..memory._sample import Sample, pack, take
from ..preprocessing import ViewScreen
from ._folds import assign_folds, first_copies, sample_rows


def usable_views(
    X: np.ndarray,
    labels: np.ndarray,
    views: list[np.ndarray],
    screen: ViewScreen | None,
) -> np.ndarray:
    """Tell which views of each row are present and pass the screen."""
    observed, failed = np.zeros((2, len(X), len(views)), dtype=bool)
    for rows in row_blocks(len(X), 8 * X.shape[1]):
        refuse_infinity(X[rows])
        if screen:
            failed[rows], observed[rows] = screen._judge(X[rows])
        else:
            observed[rows] = observed_views(X[rows], views)
    if screen:
        # Where few rows fail, one near the threshold is more likely odd than faulty.
        few = failed.sum(axis=0) < 0.01 * observed.sum(axis=0)
        if len(suspects := np.flatnonzero(failed[:, few].any(axis=1))):
            lenient = copy(screen).set_params(threshold=4 * screen.threshold)
            failed[suspects] &= lenient._failed(X[suspects]) | ~few
    # What most of a class looks like is no failure, however odd it is.
    for seen, odd in zip(observed.T, failed.T, strict=True):
        n_seen, n_odd = np.bincount(labels, seen), np.bincount(labels, odd)
        odd &= (2 * n_odd <= n_seen)[labels]
    return observed & ~failed


def masked_encoder(
    encoder: BaseSimHashEncoder,
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return a function that encodes a block, with NaN in the views that it hides."""
    encode = encoder._block_encoder()

    def masked(block: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        spins = np.empty((len(block), sum(encoder.n_spins_)), dtype=np.float32)
        encode(block, spins)
        for layer, rows in zip(encoder._split(spins), hidden.T, strict=True):
            if rows.any():
                layer[rows] = np.nan
        return spins

    return masked


def packed_spins(
    encoder: BaseSimHashEncoder,
    X: np.ndarray,
    labels: np.ndarray,
    usable: np.ndarray,
) -> Sample:
    """Encode training rows block by block, keeping two bits for each spin."""
    n_spins, encode = sum(encoder.n_spins_), masked_encoder(encoder)
    bits = np.empty((len(X), 2 * -(-n_spins // 8)), dtype=np.uint8)

    def work(rows: slice) -> None:
        bits[rows] = pack(encode(X[rows], ~usable[rows]))

    row_bytes = encoder._row_bytes() + 4 * n_spins
    for_each_block(work, len(X), row_bytes, n_jobs=encoder.n_jobs)
    return Sample(bits, labels, np.ones(len(X)))


def fold_tasks(
    encoder: BaseSimHashEncoder,
    memory: HeteroAssociativeMemory,
    X: np.ndarray,
    labels: np.ndarray,
    usable: np.ndarray,
    classes: np.ndarray,
) -> list[Callable[[], HeldOut]]:
    """Return, for each fold, a task that scores it with clones fitted to the others."""
    small = len(X) <= 1600 or memory.n_archetypes is None
    size, n_folds = (1600, 4) if small else (12_000, 3)
    some = sample_rows(labels, usable, size)
    X, labels, usable = X[some], labels[some], usable[some]
    views = resolve_views(encoder.views, X.shape[1])
    folds = assign_folds(labels, usable, n_folds)[first_copies(X, views)]

    def score(
        encoder: BaseSimHashEncoder, memory: HeteroAssociativeMemory, train: np.ndarray
    ) -> HeldOut:
        encoder._fit(X[train], labels[train], usable[train])
        rows, sizes = packed_spins(encoder, X, labels, usable), encoder.n_spins_
        memory.set_params(views=sizes)._fit_rows(take(rows, train), classes, sum(sizes))
        return memory._hold_out(take(rows, ~train))

    return [
        partial(score, clone(encoder), clone(memory), train)
        for train in folds != np.arange(n_folds)[:, None]
        if 1 < train.sum() < len(X) and usable[train].any(axis=0).all()
    ]
