"""Matrix products that give a column the same result in any batch.

BLAS adds terms in an order that depends on the shape of a product and on its threads,
and retrieval amplifies the last bit at a tie. So factors are first rounded to a grid
on which every partial sum is exact. The order of the terms then cannot matter.
"""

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
