"""Matrix products that give a column the same result in any batch.

BLAS adds terms in an order that depends on the shape of a product and on its threads,
and retrieval amplifies the last bit at a tie. So factors are first rounded to a grid
on which every partial sum is exact. The order of the terms then cannot matter.
"""

from typing import Any

import numpy as np


def round_columns(values: np.ndarray, bits: int) -> np.ndarray:
    """Round to a grid on which a column's absolute sum needs `bits` bits at most."""
    # Through float32, which drops the last bits of this sum: they vary with the batch.
    total = np.abs(values).sum(axis=0, dtype=np.float64).astype(np.float32)
    # Adding a large number rounds to its last place; subtracting it again is exact.
    shift = total.astype(values.dtype) * 2.0 ** (
        np.finfo(values.dtype).nmant + 3 - bits
    )
    rounded = values + shift
    rounded -= shift
    return rounded


def round_matrix(matrix: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Round a float64 matrix to 26 bits of its largest entry, for `product`."""
    exponent = np.frexp(max(matrix.max(), -matrix.min()))[1] - 26
    steps = np.ldexp(matrix, -exponent, out=out)
    return np.ldexp(np.rint(steps, out=steps), exponent, out=steps)


def product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return ``matrix @ columns`` in float64, for a matrix from `round_matrix`."""
    return matrix @ round_columns(columns, 27)


def signed_sums(signs: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return ``signs @ columns`` in float32, for a float32 matrix of ±1."""
    values = columns.astype(np.float32, copy=False)
    return signs @ (round_columns(values, 24) if columns.dtype.kind == "f" else values)


def spin_sums(signs: np.ndarray, spins: np.ndarray) -> np.ndarray:
    """Return ``signs @ spins`` for int8 spins, with half the work.

    Below 2,048 spins a sum needs 12 bits, and a float32 holds 24. So two runs share
    each column of the product, one of them multiplied by 4,096.
    """
    n_spins, n_runs = spins.shape
    if len(signs) < 64 or n_runs < 64:
        return signs @ spins.astype(np.float32)
    if n_spins >= 2048:
        middle = n_spins // 2
        sums = spin_sums(signs[:, :middle], spins[:middle])
        return np.add(sums, spin_sums(signs[:, middle:], spins[middle:]), out=sums)
    half = (n_runs + 1) // 2  # An odd run in the middle is in both halves.
    pairs = spins[:, -half:].astype(np.int16)
    pairs *= 4096
    pairs += spins[:, :half]
    # The result is laid out as the spins are, which saves every pass a transpose.
    order: Any = "F" if pairs.flags.f_contiguous else "C"
    both = np.matmul(signs, pairs.astype(np.float32), order=order)
    sums = np.empty((len(signs), n_runs), dtype=np.float32, order=order)
    high = np.multiply(both, 2.0**-12, out=sums[:, -half:])
    np.rint(high, out=high)
    both -= 4096 * high
    sums[:, :half] = both
    return sums
