"""How spins answer a field: at random, or on average.

Each function takes βh and the number of free spins, both per kind and run, and returns
the total of those spins. βh is used as scratch space.
"""

import numpy as np

from .._utils.blocks import row_blocks
from ._network import Layer


def mean_totals(drive: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the mean, <s> = tanh(βh)."""
    np.tanh(drive, out=drive)
    drive *= free.astype(np.float32)
    return drive


def draw_totals(
    drive: np.ndarray, free: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw s = sign(tanh(βh) + u) with u uniform on [-1, 1], for every free spin."""
    draw = _draw_spins if free.max() <= 1 else _draw_kinds
    return draw(drive, free, rng)


def _draw_spins(
    drive: np.ndarray, free: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw +1 with probability 1 / (1 + exp(-2βh)): the same law, and a faster one.

    Random bits are the main cost, so one byte decides. Only where it equals the first
    byte of the probability, once in 256 draws, are more bits needed.
    """
    drive *= -2
    with np.errstate(over="ignore"):
        np.exp(drive, out=drive)
    drive += 1
    levels = np.divide(256, drive, out=drive)
    words = rng.bit_generator.random_raw(-(-drive.size // 8))
    levels -= words.view(np.uint8)[: drive.size].reshape(drive.shape)
    up = levels > 0
    undecided = np.flatnonzero(up & (levels < 1))
    up.put(undecided, rng.random(len(undecided)) < levels.take(undecided))
    spins = up.view(np.int8)
    spins += spins
    spins -= 1
    return spins if free.all() else spins * free


def _draw_kinds(
    drive: np.ndarray, free: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw how many spins of each kind point against their field: a binomial count.

    In the cold that count is nearly always 0. So first draw the position of the first
    such spin, which is geometric, and draw a binomial only for the spins after it.
    """
    free = np.broadcast_to(free, drive.shape)
    odds = np.exp(-2 * np.abs(drive))
    uniform = rng.random(drive.shape)
    # P(count > 0) <= n p <= n odds, which rules out most kinds without a logarithm.
    possible = np.flatnonzero(uniform < free * odds)
    n, p = free.take(possible), odds.take(possible).astype(np.float64)
    p /= 1 + p
    first = np.log1p(-uniform.take(possible)) / np.log1p(-p)
    after = n - 1 - np.minimum(first, n).astype(int)
    against = (after >= 0) + rng.binomial(np.maximum(after, 0), p)

    totals = free.copy()
    totals.put(possible, n - 2 * against)
    totals *= 1 - 2 * (drive < 0).view(np.int8)
    return totals


def scatter_totals(
    layer: Layer, totals: np.ndarray, spins: np.ndarray, rng: np.random.Generator
) -> None:
    """Set the zeros of `spins`, (n_runs, n_spins), to ±1 with the given totals.

    The free spins of a kind are interchangeable, so every such choice is as likely.
    """
    if not layer.grouped:
        spins += totals.T
        return
    for kind, total in enumerate(totals):
        members = np.flatnonzero(layer.kind_of == kind)
        for rows in row_blocks(len(spins), 48 * len(members)):
            block = spins[rows, members]
            free = block == 0
            n_free = free.sum(axis=1)
            up = np.repeat(total[rows, None] > 0, len(members), axis=1)
            mixed = np.abs(total[rows]) < n_free
            # Held spins rank last; the lowest ranks point up.
            keys = rng.random((mixed.sum(), len(members))) + ~free[mixed]
            ranks = keys.argsort(axis=1).argsort(axis=1)
            up[mixed] = ranks < ((total[rows] + n_free) // 2)[mixed, None]
            signs = layer.patterns[0, members]
            spins[rows, members] = np.where(free, np.where(up, signs, -signs), block)
