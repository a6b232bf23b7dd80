"""Reading the tables of spins that the diagnostics take."""

from typing import Any

import numpy as np

from .._utils.input import check_table


def read_finite(name: str, table: Any) -> np.ndarray:
    """Return a float64 copy of a 2-D table that has no missing value."""
    table = check_table(None, table).astype(np.float64)
    if not np.isfinite(table).all():
        raise ValueError(
            f"{name} contains NaN or infinity. Pass one view at a time, and drop the "
            "rows that lack it."
        )
    return table


def read_patterns(name: str, patterns: Any) -> np.ndarray:
    """Return real patterns as float64. A table of only 0 and 1 is read as ±1."""
    patterns = read_finite(name, patterns)
    if ((patterns == 0) | (patterns == 1)).all():
        return 2 * patterns - 1
    return patterns


def read_codes(name: str, codes: Any) -> np.ndarray:
    """Return ±1, 0/1 or boolean codes as float64 spins, and refuse anything else."""
    spins = read_patterns(name, codes)
    others = spins[np.abs(spins) != 1]
    if others.size:
        raise ValueError(
            f"{name} must hold only -1 and +1, or only 0 and 1; found {others[0]:g}. "
            "Encode the rows first, for example with SimHashEncoder."
        )
    return spins


def unit_rows(name: str, rows: np.ndarray) -> np.ndarray:
    """Scale each row to length one."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    if not lengths.all():
        raise ValueError(
            f"Row {lengths.argmin()} of {name} is zero, and has no direction. Drop it."
        )
    return rows / lengths
