"""From the columns of a view to the clean, centred features that an encoder fits."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._tables import Table, read_floats
from .._utils.linalg import eigenpairs
from .._utils.validation import check_real
from .._utils.views import as_indexer
from ._whitening import column_spreads

# Fewer gaps than this in a column cannot show that they mean anything.
MIN_GAPS = 5

# Cells are absurd if they are few, and this many times as far from the median of their
# column as any of the rest.
ABSURD_SHARE = 0.02
ABSURD_GAP = 60


class Features(NamedTuple):
    """The numeric columns, then indicators: of each category, and then of gaps."""

    power: float  # for `signed_power` of the numeric columns
    n_categories: np.ndarray  # of each of the view's columns; 0 for a numeric one
    marked: np.ndarray  # the columns whose gaps get an indicator

    @property
    def are_columns(self) -> bool:
        """Whether the features are just the view's columns."""
        return not self.n_categories.any() and not len(self.marked)

    @property
    def numeric(self) -> np.ndarray:
        """The numeric columns, which give the first features."""
        return np.flatnonzero(self.n_categories == 0)

    @property
    def columns(self) -> np.ndarray:
        """The column that each feature comes from."""
        one_hot = np.repeat(np.arange(len(self.n_categories)), self.n_categories)
        return np.concatenate([self.numeric, one_hot, self.marked])

    @property
    def blocks(self) -> np.ndarray:
        """A number for each feature, which the categories of one column share."""
        columns, width = self.columns, len(self.n_categories)
        columns[len(columns) - len(self.marked) :] = width + np.arange(len(self.marked))
        return columns

    def of(self, rows: np.ndarray) -> np.ndarray:
        """Return the features of float64 rows, NaN where unknown; perhaps `rows`."""
        if self.are_columns:
            return signed_power(rows, self.power)
        gaps = np.isnan(rows)
        parts = [signed_power(rows[:, self.numeric], self.power)]
        for column in np.flatnonzero(self.n_categories):
            one_hot = rows[:, [column]] == np.arange(self.n_categories[column])
            parts.append(np.where(gaps[:, [column]], np.nan, one_hot))
        features = np.hstack([*parts, gaps[:, self.marked]])
        features[gaps.all(axis=1)] = np.nan  # A missing view is no gap.
        return np.ascontiguousarray(features)


def columns_with_gaps(table: Table, view: int) -> np.ndarray:
    """Return the positions, in a view, of the columns whose gaps are worth marking."""
    gaps = np.isnan(table.values[:, table.views[view]])
    present = ~gaps.all(axis=1)
    if table.hidden is not None:
        present &= ~table.hidden[:, view]
    return np.flatnonzero(gaps[present].sum(axis=0) >= MIN_GAPS)


def signed_power(rows: np.ndarray, power: float) -> np.ndarray:
    """Return sign(x) |x|^power."""
    return rows if power == 1 else np.copysign(np.abs(rows) ** power, rows)


def check_power(name: str, value: Any) -> float:
    """Return an exponent for `signed_power`."""
    return check_real(name, value, minimum=0.1, maximum=1)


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
    warnings = remove_absurd_cells(rows, features.numeric, columns, table.names)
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


def remove_absurd_cells(
    rows: np.ndarray, numeric: np.ndarray, columns: np.ndarray, names: np.ndarray | None
) -> list[str]:
    """Set to NaN the few numbers that would dwarf their column, and name the first.

    `rows` holds these `columns` of X, and `numeric` tells which are no categories.
    """
    numbers, found = rows if len(numeric) == len(columns) else rows[:, numeric], []
    for column in _columns_with_outliers(numbers):
        values = numbers[:, column]
        distances = np.abs(values - np.nanmedian(values))
        known = np.sort(distances[~np.isnan(distances)])
        tail = known[-int(ABSURD_SHARE * len(known)) - 2 :]
        if not tail[0]:
            # A column that is nearly constant takes its scale from the others.
            others = np.abs(np.diff(np.delete(numbers[:256], column, axis=1), axis=0))
            others = others[others > 0]
            floor = ABSURD_GAP * np.median(others) if others.size else tail[-1]
            tail = np.maximum(tail, floor)
        gaps = np.flatnonzero(tail[1:] / ABSURD_GAP > tail[:-1])
        if len(gaps):
            absurd = np.flatnonzero(distances > tail[gaps[0]])
            found += [(row, columns[numeric[column]], values[row]) for row in absurd]
            rows[absurd, numeric[column]] = values[absurd] = np.nan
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


class ScaledView(NamedTuple):
    """Centred features with a variance of about 1, for every row of a table."""

    rows: np.ndarray
    present: np.ndarray  # False where a row lacks the view, and is all 0
    scales: np.ndarray  # the factors on the rows of the `TrainingView`
    noise: np.ndarray
    blocks: np.ndarray  # as in `Features`

    @classmethod
    def from_view(
        cls, view: TrainingView, features: Features, standardize: bool
    ) -> Self:
        """The categories of a column share a variance of 1, however many they are."""
        n_numeric, scales = len(features.numeric), np.zeros(view.rows.shape[1])
        numbers, indicators = np.hsplit(view.rows, [n_numeric])
        if n_numeric:
            scales[:n_numeric] = 1 / column_spreads(numbers, standardize)
        blocks = features.blocks[n_numeric:]
        variances = np.bincount(blocks, (indicators**2).mean(axis=0))[blocks]
        scales[n_numeric:] = 1 / np.sqrt(np.where(variances > 0, variances, np.inf))

        rows = np.zeros((len(view.present), len(scales)))
        rows[view.present] = view.rows * scales
        return cls(rows, view.present, scales, view.noise * scales, features.blocks)

    @classmethod
    def from_table(
        cls,
        table: Table,
        view: int,
        *,
        power: float,
        mark_gaps: bool,
        standardize: bool,
    ) -> Self:
        marked = columns_with_gaps(table, view) if mark_gaps else np.zeros(0, dtype=int)
        features = Features(power, table.n_categories[table.views[view]], marked)
        training = read_view(table, np.zeros(len(table)), view, features, seed=0)
        return cls.from_view(training, features, standardize)

    def take(self, rows: np.ndarray) -> Self:
        return self._replace(rows=self.rows[rows], present=self.present[rows])

    def narrowed(self) -> Self:
        """Rotate a wide view into as many columns as it has rows, keeping distances."""
        if self.rows.shape[1] <= len(self.rows) or not self.rows.any():
            return self
        variances, axes = eigenpairs(self.rows @ self.rows.T)
        ones = np.ones(len(variances))
        rows, blocks = axes * np.sqrt(variances), np.arange(len(variances))
        return type(self)(rows, self.present, ones, self.noise.max() * ones, blocks)
