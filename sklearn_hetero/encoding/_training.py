"""One view's training rows, cleaned and centred for an encoder to fit."""

from typing import NamedTuple

import numpy as np

from .._tables import Table, read_floats
from .._utils.views import as_indexer
from ._features import Features
from ._outliers import remove_absurd_cells


class TrainingView(NamedTuple):
    """The rows that have a view: x = mean + scale × rows, with gaps at the mean."""

    index: int  # type: ignore[assignment]
    present: np.ndarray  # which rows of the table these are, as a mask
    rows: np.ndarray
    labels: np.ndarray
    mean: np.ndarray
    scale: float
    noise: np.ndarray  # the rounding error of each feature, in the units of `rows`
    rng: np.random.Generator
    warnings: list[str]


def read_view(
    table: Table, labels: np.ndarray, index: int, features: Features, seed: int
) -> TrainingView:
    """Return the features of the rows that have a view, brought to order one."""
    columns = table.views[index]
    rows = read_floats(table.values[:, as_indexer(columns)])
    if table.hidden is not None:
        rows[table.hidden[:, index]] = np.nan
    warnings = _remove_absurd_numbers(rows, features.numeric, columns, table.names)
    if not (present := ~np.isnan(rows).all(axis=1)).any():
        raise ValueError(
            f"View {index} is missing in every training row. Leave it out of "
            "`views`, or add rows that have it."
        )
    if not present.all():
        rows, labels = rows[present], labels[present]
    rows = features.of(rows)
    mean, scale, noise = _normalise(rows, table.values.dtype)
    rng = np.random.default_rng([seed, index])
    return TrainingView(index, present, rows, labels, mean, scale, noise, rng, warnings)


def _remove_absurd_numbers(
    rows: np.ndarray, numeric: np.ndarray, columns: np.ndarray, names: np.ndarray | None
) -> list[str]:
    if len(numeric) == len(columns):
        return remove_absurd_cells(rows, columns, names)
    if not len(numeric):
        return []
    numbers = rows[:, numeric]
    warnings = remove_absurd_cells(numbers, columns[numeric], names)
    rows[:, numeric] = numbers
    return warnings


def _normalise(
    rows: np.ndarray, dtype: np.dtype
) -> tuple[np.ndarray, float, np.ndarray]:
    """Centre and scale in place. Return the mean, the scale and the rounding error."""
    gaps = np.isnan(rows)
    low = np.nan_to_num(np.fmin.reduce(rows))
    high = np.nan_to_num(np.fmax.reduce(rows))
    rows[gaps] = 0
    mean = rows.sum(axis=0) / np.maximum(len(rows) - gaps.sum(axis=0), 1)
    rows -= mean
    rows[gaps] = 0

    precision = np.finfo(dtype if dtype.kind == "f" else float).eps
    noise = precision * np.maximum(high, -low)
    constant = high - low <= 2 * noise
    rows[:, constant] = noise[constant] = 0
    scale = float((high - low).max(where=~constant, initial=0)) or 1.0
    rows /= scale
    return mean, scale, noise / scale
