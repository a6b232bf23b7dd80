"""One view's training rows, cleaned and centred for an encoder to fit."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._utils.validation import check_real

T = TypeVar("T")

# Cells are absurd if they are few, and this many times as far from the median of their
# column as any of the rest.
ABSURD_SHARE = 0.02
ABSURD_GAP = 60


class TrainingView(NamedTuple):
    """The rows that have a view: x = mean + scale × rows, with holes at the mean."""

    index: int  # type: ignore[assignment]
    rows: np.ndarray
    labels: np.ndarray
    mean: np.ndarray
    scale: float
    noise: np.ndarray  # the rounding error of each feature, in the units of `rows`
    rng: np.random.Generator


def per_view(
    name: str, value: Any, views: Sequence[Any], check: Callable[[str, Any], T]
) -> list[T]:
    """Return a checked parameter for each view, from one value or a list of them."""
    is_list = isinstance(value, list | tuple) or np.ndim(value) > 0
    values = value if is_list else [value] * len(views)
    if len(values) != len(views):
        raise ValueError(
            f"{name} lists {len(values)} values, but there are {len(views)} views. "
            "Give one value, or one per view."
        )
    return [check(name, entry) for entry in values]


def check_power(name: str, value: Any) -> float:
    """Return an exponent for `signed_power`."""
    return check_real(name, value, minimum=0.1, maximum=1)


def signed_power(rows: np.ndarray, power: float) -> np.ndarray:
    """Return sign(x) |x|^power."""
    return rows if power == 1 else np.copysign(np.abs(rows) ** power, rows)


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


def centre(
    index: int,
    rows: np.ndarray,
    labels: np.ndarray | None,
    dtype: np.dtype,
    rng: np.random.Generator,
) -> TrainingView:
    """Keep the rows that have the view, and bring them to order one, in place."""
    labels = np.zeros(len(rows), dtype=int) if labels is None else labels
    holes = np.isnan(rows)
    present = ~holes.all(axis=1)
    if not present.any():
        raise ValueError(
            f"View {index} is missing in every training row. Leave it out of "
            "`views`, or add rows that have it."
        )
    if not present.all():
        rows, holes, labels = rows[present], holes[present], labels[present]
    low = np.nan_to_num(np.fmin.reduce(rows))
    high = np.nan_to_num(np.fmax.reduce(rows))
    rows[holes] = 0
    mean = rows.sum(axis=0) / np.maximum(len(rows) - holes.sum(axis=0), 1)
    rows -= mean
    rows[holes] = 0

    precision = np.finfo(dtype if dtype.kind == "f" else float).eps
    noise = precision * np.maximum(high, -low)
    constant = high - low <= 2 * noise
    rows[:, constant] = noise[constant] = 0
    scale = float((high - low).max(where=~constant, initial=0))
    if scale:
        rows /= scale
        noise /= scale
    return TrainingView(index, rows, labels, mean, scale or 1.0, noise, rng)
