"""Gross outliers among the training cells, which would ruin a mean or a variance."""

import numpy as np

# Cells are absurd if they are few, and this many times as far from the median of their
# column as any of the rest.
ABSURD_SHARE = 0.02
ABSURD_GAP = 60


def remove_absurd_cells(
    rows: np.ndarray, columns: np.ndarray, names: np.ndarray | None = None
) -> list[str]:
    """Set to NaN the few cells that would dwarf their column, and name the first."""
    found = []
    for column in _columns_with_outliers(rows):
        values = rows[:, column]
        distances = np.abs(values - np.nanmedian(values))
        known = np.sort(distances[~np.isnan(distances)])
        tail = known[-int(ABSURD_SHARE * len(known)) - 2 :]
        if not tail[0]:
            # A column that is nearly constant takes its scale from the others.
            others = np.abs(np.diff(np.delete(rows[:256], column, axis=1), axis=0))
            others = others[others > 0]
            floor = ABSURD_GAP * np.median(others) if others.size else tail[-1]
            tail = np.maximum(tail, floor)
        gaps = np.flatnonzero(tail[1:] / ABSURD_GAP > tail[:-1])
        if len(gaps):
            absurd = np.flatnonzero(distances > tail[gaps[0]])
            found += [(row, columns[column], values[row]) for row in absurd]
            values[absurd] = np.nan
    if not found:
        return []
    row, column, value = found[0]
    name = column if names is None else repr(names[column])
    return [
        f"X has {value:g} in row {row}, column {name}, far beyond the rest of that "
        f"column. The encoder was fitted without it ({len(found)} such cell(s) in this "
        "view). Correct it, or set it to NaN."
    ]


def _columns_with_outliers(rows: np.ndarray) -> np.ndarray:
    """Rule out most columns cheaply: those whose range is a few typical steps."""
    known = np.flatnonzero(~np.isnan(rows).all(axis=1))
    if len(known) < 20:
        return np.array([], dtype=int)
    steps = np.abs(np.diff(rows[known[:: len(known) // 128 + 1]], axis=0))
    steps = np.sort(np.nan_to_num(steps), axis=0)
    typical = steps[int(0.8 * len(steps))]
    if steps.any():
        typical = np.where(typical > 0, typical, np.median(steps[steps > 0]))
    extent = np.fmax.reduce(rows) - np.fmin.reduce(rows)
    return np.flatnonzero(extent / (ABSURD_GAP / 2) > typical)
