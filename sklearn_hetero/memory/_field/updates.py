"""How spins answer a field: at random, or on average.

Each function takes βh and the number of free spins, both per kind and run, and returns
the total of those spins. βh is used as scratch space.
"""

import numpy as np

from ..._utils.blocks import row_blocks
from .network import Layer

# Scales a probability, even one of 1, into the range of a byte.
BELOW_256 = np.nextafter(np.float32(256), np.float32(0))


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
    levels = np.divide(BELOW_256, drive, out=drive)
    first_bytes, noise = levels.astype(np.uint8), _random_bits(rng, drive, np.uint8)
    up = noise < first_bytes
    ties = np.flatnonzero(noise == first_bytes)
    rest = levels.take(ties).astype(float) / float(BELOW_256) * 256 - noise.take(ties)
    up.put(ties, rng.random(len(ties)) < rest)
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
    free = free.astype(np.float32)
    totals = np.copysign(free, drive)
    np.abs(drive, out=drive)
    drive *= -2
    odds = np.exp(drive, out=drive)
    # P(count > 0) <= n p <= n odds, so 16 random bits rule out most kinds.
    noise = _random_bits(rng, odds, np.uint16)
    possible = np.flatnonzero(noise < odds * (free * 2**16))
    if len(possible):
        uniform = (noise.take(possible) + rng.random(len(possible))) / 2**16
        aligned, p = totals.take(possible), odds.take(possible).astype(np.float64)
        p /= 1 + p
        n = np.abs(aligned).astype(int)
        first = np.log1p(-uniform) / np.log1p(-p)
        after = n - 1 - np.minimum(first, n).astype(int)
        against = (after >= 0) + rng.binomial(np.maximum(after, 0), p)
        totals.put(possible, np.sign(aligned) * (n - 2 * against))
    return totals


def _random_bits(rng: np.random.Generator, like: np.ndarray, dtype: type) -> np.ndarray:
    """Return uniform unsigned integers, cut from the generator's 64-bit words."""
    words = rng.bit_generator.random_raw(-(-like.size * np.dtype(dtype).itemsize // 8))
    return words.view(dtype)[: like.size].reshape(like.shape)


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
        members = layer.order[layer.edges[kind] : layer.edges[kind + 1]]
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
