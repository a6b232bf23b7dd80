"""Reading the tables of spins that the diagnostics take."""

from typing import Any

import numpy as np

from .._tables import read_table
from .._utils.blocks import row_blocks


def read_finite(name: str, table: Any) -> np.ndarray:
    """Return a 2-D table that has no missing value, in its own type."""
    table = read_table(name, table)
    if not np.isfinite([table.min(), table.max()]).all():
        raise ValueError(
            f"{name} contains NaN or infinity. Pass one view at a time, and drop the "
            "rows that lack it."
        )
    return table


def read_patterns(name: str, patterns: Any) -> np.ndarray:
    """Return real patterns. A table of only 0 and 1 is read as ±1."""
    patterns = read_finite(name, patterns)
    if all(((block == 0) | (block == 1)).all() for block in _blocks(patterns)):
        return 2 * patterns.astype(np.int8) - 1
    return patterns


def read_codes(name: str, codes: Any) -> np.ndarray:
    """Return ±1, 0/1 or boolean codes as int8 spins, and refuse anything else."""
    spins = read_patterns(name, codes)
    for block in _blocks(spins):
        if (others := block[np.abs(block) != 1]).size:
            raise ValueError(
                f"{name} must hold only -1 and +1, or only 0 and 1; found "
                f"{others[0]:g}. Encode the rows first, as SimHashEncoder does."
            )
    return spins.astype(np.int8, copy=False)


def _blocks(table: np.ndarray) -> list[np.ndarray]:
    return [table[rows] for rows in row_blocks(len(table), 16 * table.shape[1])]


def unit_rows(name: str, rows: np.ndarray) -> np.ndarray:
    """Scale each row to length one, in float64."""
    rows = rows.astype(np.float64)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    if not lengths.all():
        raise ValueError(
            f"Row {lengths.argmin()} of {name} is zero, and has no direction. Drop it."
        )
    rows /= lengths
    return rows
