"""Fitting the imputer's parts, first without some rows and then with them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._tables import Table, read_floats, read_training_table
from .._utils.axes import principal_axes
from .._utils.folds import assign_folds
from .._utils.sampling import sample_rows
from .._utils.views import observed_views
from .._utils.warn import quiet, warn_user
from ..encoding._outliers import remove_absurd_cells
from ..memory import HeteroAssociativeMemory
from ._encoder import PredictiveEncoder
from ._filling import MAX_KERNEL_COLUMNS, Blend, view_of_columns
from ._linear import (
    RIDGES,
    Factors,
    Gaussian,
    column_moments,
    fill_gaps,
    fit_factors,
    fit_linear,
    standardize,
)
from ._recall import Recall, fit_signals, guess_gaps

# More rows than this for each archetype add little but time. The regression needs its
# rows too, so they are counted for the default number of archetypes at least.
ROWS_TO_PLACE, ROWS_TO_AVERAGE = 6, 24
DEFAULT_ARCHETYPES = 512
# The encoder learns to predict this many principal components of the table.
N_TARGETS = 64
# If the last fold held out no more than this share of the rows, its parts are kept.
MAX_UNUSED_SHARE = 0.05
# The rows that are kept for the kernel regressions, and the cells that they may take.
KERNEL_ROWS, KERNEL_CELLS = 2000, 10**6

# Folds are held out in turn until enough rows have been to choose three settings. Each
# is a quarter of the rows, or less where that many would only cost time.
MIN_FOLDS = 4
MIN_HELD, MAX_HELD = 200, 512
UNTRIED = np.array([np.log(0.1), 0.5, 0.0])
MAX_PROBED_VIEWS = 8
MAX_TARGETS = 256
MIN_ROWS = 32
# So few factors fill rows much faster. They replace all, if they do so no worse.
LOW_RANK = 32


class Parts(NamedTuple):
    """What is learned from one set of rows."""

    linear: Gaussian
    recall: Recall
    signals: np.ndarray
    rough: Factors | None  # a first guess at any hole, if the training rows have any


def read_clean_rows(table: Table) -> np.ndarray:
    """Return a float64 copy of the table, without the cells that dwarf their column."""
    rows = read_floats(table.values)
    _check_columns_seen(rows, table.views)
    numeric = np.flatnonzero(table.n_categories == 0)
    numbers = rows[:, numeric]
    for message in remove_absurd_cells(numbers, numeric, table.names):
        warn_user(message)
    rows[:, numeric] = numbers
    return rows


def _check_columns_seen(X: np.ndarray, views: list[np.ndarray]) -> None:
    """Refuse a view or a column that no row has."""
    is_unseen = np.isnan(X).all(axis=0)
    for view, columns in enumerate(views):
        if len(unseen := columns[is_unseen[columns]]):
            what = (
                f"View {view}" if len(unseen) == len(columns) else f"Column {unseen[0]}"
            )
            raise ValueError(
                f"{what} is missing in every training row, so there is nothing to "
                "fill it with. Drop it, or add rows that have it."
            )


def fit_parts(
    X: np.ndarray,
    labels: np.ndarray,
    encoder: PredictiveEncoder,
    n_archetypes: int,
    sharpness: float,
) -> tuple[Parts, Blend]:
    """Fit a float64 table, with clones of an encoder whose views are resolved."""
    views: Any = encoder.views
    rng = np.random.default_rng(encoder.random_state)
    order, n_needed = _shuffle_rows(X, labels, rng)
    n_sampled = max(n_archetypes, DEFAULT_ARCHETYPES)

    def thin(rows: np.ndarray, size: int) -> np.ndarray:
        """Return about `size` of these rows, and all that are needed."""
        sample = sample_rows(labels[rows], size, has_view[rows])
        return rows[np.union1d(np.arange(n_needed), sample)]

    def fit(rows: np.ndarray) -> Parts:
        placing = thin(rows, ROWS_TO_PLACE * n_sampled)
        rows = np.concatenate([placing, rows[~np.isin(rows, placing)]])
        return _fit_once(
            X[rows], labels[placing], clone(encoder), has_holes, n_archetypes, sharpness
        )

    has_view = observed_views(X, views)
    order = thin(order, ROWS_TO_AVERAGE * n_sampled)
    has_holes = bool(np.isnan(X[order]).any())
    search, parts = BlendSearch(views, rng), None
    for held in _held_out_rows(labels[order], n_needed, rng):
        parts = fit(order[~held])
        search.add(X[order[held]], parts, sharpness)
    if parts is None or held.mean() > MAX_UNUSED_SHARE:
        parts = fit(order)
    blend, rank = search.best()
    linear = parts.linear._replace(loadings=parts.linear.loadings[:, :rank].copy())
    if not has_holes:
        linear = linear._replace(mean=column_moments(X)[0])
    return parts._replace(linear=linear), blend


def kernel_rows(
    X: np.ndarray, views: list[np.ndarray], widths: list[int]
) -> np.ndarray:
    """Return the rows to keep for `SetKernel`; none if no view is narrow enough."""
    if len(views) < 2 or min(widths) > MAX_KERNEL_COLUMNS:
        return X[:0].copy()
    size = min(KERNEL_ROWS, KERNEL_CELLS // X.shape[1])
    return X[sample_rows(np.zeros(len(X)), size, observed_views(X, views))]


def _fit_once(
    rows: np.ndarray,
    labels: np.ndarray,
    encoder: PredictiveEncoder,
    has_holes: bool,
    n_archetypes: int,
    sharpness: float,
) -> Parts:
    """Place the archetypes among the first rows, as many as there are labels."""
    views: Any = encoder.views
    first = rows[: len(labels)]
    rough = fit_factors(first) if has_holes else None
    linear, standard = fit_linear(
        rows, rough, np.random.default_rng(encoder.random_state)
    )
    axes = linear.loadings[:, :N_TARGETS]
    targets = standard[: len(first)] @ (axes / np.linalg.norm(axes, axis=0))

    factors = [list(fit_factors(first[:, view])) for view in views]
    whole = guess_gaps(first, views, factors)
    with quiet():  # As a Table, since the encoder's own reading needs two rows.
        encoder.fit(read_training_table(encoder, whole, views), targets)
    memory = HeteroAssociativeMemory(
        views=encoder.n_spins_,
        rule="dense",
        readout="overlap",
        n_archetypes=-(-n_archetypes // len(np.unique(labels))),
        calibrate=False,  # Its classes are never asked for.
        random_state=encoder.random_state,
        n_jobs=encoder.n_jobs,
    )
    # Archetypes that coincide spoil a classifier, but not an average.
    with quiet():
        memory.fit(encoder.transform(whole), labels)
    return Parts(linear, *fit_signals(rows, factors, encoder, memory, sharpness), rough)


def _shuffle_rows(
    X: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Return the rows that are not empty in random order, and how many are needed.

    The needed rows come first, and have every column and class between them.
    """
    order = rng.permutation(np.flatnonzero(~np.isnan(X).all(axis=1)))
    is_needed = np.zeros(len(order), dtype=bool)
    is_needed[np.isnan(X)[order].argmin(axis=0)] = True
    is_needed[np.unique(labels[order], return_index=True)[1]] = True
    return np.concatenate([order[is_needed], order[~is_needed]]), int(is_needed.sum())


def _held_out_rows(
    labels: np.ndarray, n_needed: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield a mask for each fold, sparing the first rows. A handful gives none."""
    spare = n_needed + rng.permutation(len(labels) - n_needed)
    if len(spare) < 2 * MIN_FOLDS:
        return
    n_folds, folds = (
        max(MIN_FOLDS, -(-len(spare) // MAX_HELD)),
        np.full(len(labels), -1),
    )
    folds[spare] = assign_folds(labels[spare], n_folds)
    for fold in range(min(n_folds, -(-MIN_HELD * n_folds // len(spare)))):
        yield folds == fold


class Tried(NamedTuple):
    """A setting of a `Blend`, and its mean squared error on held-out rows."""

    setting: np.ndarray
    error: float


@dataclass
class Probe:
    """One pattern of holes, and the errors that held-out rows have shown under it."""

    seen: np.ndarray
    targets: np.ndarray  # the hidden columns that are scored
    n_rows: float = 0.0
    # The sums from `_moments`, with the loadings whole (None) and cut to `LOW_RANK`.
    moments: dict[int | None, Any] = field(
        default_factory=lambda: dict.fromkeys(
            [None, LOW_RANK], np.zeros((len(RIDGES), 3, 3))
        )
    )


class BlendSearch:
    """Hides columns of held-out rows, and adds up the errors of every setting."""

    def __init__(self, views: list[np.ndarray], rng: np.random.Generator) -> None:
        def probe(seen: np.ndarray) -> Probe:
            return Probe(seen, rng.permutation(np.flatnonzero(~seen))[:MAX_TARGETS])

        view_of, self.n_views = view_of_columns(views), len(views)
        n_groups = min(self.n_views, MAX_PROBED_VIEWS) if self.n_views > 1 else 0
        quarter = rng.permutation(len(view_of)) % 4
        self.alone = [probe(view_of == view) for view in range(n_groups)]
        # Views take turns to join the groups, of which one at a time is hidden.
        self.without = [probe(view_of % n_groups != g) for g in range(n_groups)]
        self.cells = [probe(quarter != k) for k in range(min(len(view_of), 4))]
        self.probes = self.alone + self.without + self.cells

    def add(self, rows: np.ndarray, parts: Parts, sharpness: float) -> None:
        """Try rows that these parts have not seen."""
        (mean, scale, loadings), known = parts.linear, ~np.isnan(rows)
        for probe in self.probes:
            seen, targets = probe.seen, probe.targets
            these = rows[known[:, seen].any(axis=1) & known[:, targets].any(axis=1)]
            if not len(these):
                continue
            cues = np.where(seen, these, np.nan)
            whole = cues if parts.rough is None else fill_gaps(cues, parts.rough)
            blocks = parts.recall.blocks(len(cues))
            weights = [parts.recall.weights(cues[each], sharpness) for each in blocks]
            recalled = np.vstack(weights) @ parts.signals
            truth = standardize(these, mean, scale)[:, targets]
            both = standardize(np.stack([whole, recalled]), mean, scale)
            probe.n_rows += np.isfinite(truth).sum() / len(targets)
            full = low = _moments(loadings, seen, targets, both, truth)
            if loadings.shape[1] > 2 * LOW_RANK:
                low = _moments(loadings[:, :LOW_RANK], seen, targets, both, truth)
            probe.moments[None] = probe.moments[None] + full
            probe.moments[LOW_RANK] = probe.moments[LOW_RANK] + low

    def best(self) -> tuple[Blend, int | None]:
        """Return the best settings, and the rank to cut the loadings to, if any."""
        (full, error), (low, low_error) = self._best_at(None), self._best_at(LOW_RANK)
        return (low, LOW_RANK) if low_error < error else (full, None)

    def _best_at(self, rank: int | None) -> tuple[Blend, float]:
        """Return the best settings at this rank, and their mean error."""
        alone = [self._choose([probe], rank) for probe in self.alone]
        without = [self._choose([probe], rank) for probe in self.without]
        cells = self._choose(self.cells, rank)
        error = float(np.mean([each.error for each in [*alone, *without, cells]]))
        if self.n_views == 1:  # A row that has any cell has the view.
            alone = without = [cells]
        # A view that was not tried alone gets the median of those that were.
        usual = Tried(
            *(np.median(values, axis=0) for values in zip(*alone, strict=True))
        )
        alone = alone + [usual] * (self.n_views - len(alone))
        blend = Blend(
            alone=np.array([each.setting for each in alone]),
            alone_errors=np.array([each.error for each in alone]),
            without=np.array([e.setting for e in islice(cycle(without), self.n_views)]),
            cells=cells.setting,
        )
        return blend, error

    def _choose(self, probes: list[Probe], rank: int | None) -> Tried:
        """Return the setting of least squared error under these probes together."""
        if not (n_all := sum(probe.n_rows for probe in self.probes)):
            return Tried(UNTRIED, 1.0)
        n_rows = sum(probe.n_rows for probe in probes)
        # Where few rows could be tried, the other probes lend theirs.
        n_lent = max(MIN_ROWS - n_rows, 0)
        moments = sum(probe.moments[rank] for probe in probes)
        moments += n_lent / n_all * sum(probe.moments[rank] for probe in self.probes)
        a, b = np.meshgrid(np.linspace(0, 2, 41), np.linspace(0, 1, 41))
        terms = np.stack([np.ones(a.size), -a.ravel(), -b.ravel()])
        errors = (moments @ terms * terms).sum(axis=1) / (n_rows + n_lent)
        # Of settings that tie but for rounding, take the first.
        best = (errors <= errors.min() + 1e-9).argmax()
        i, j = np.unravel_index(best, errors.shape)
        return Tried(np.array([np.log(RIDGES[i]), a.flat[j], b.flat[j]]), errors[i, j])


def _moments(
    loadings: np.ndarray,
    seen: np.ndarray,
    targets: np.ndarray,
    both: np.ndarray,
    truth: np.ndarray,
) -> np.ndarray:
    """Return the sums of products of (error, a's term, b's term), for each ridge."""
    given = loadings[seen]
    variances, axes = principal_axes(given, loadings.shape[1])
    variances = variances * max(len(given) - 1, 1)
    scores, outputs = both[:, :, seen] @ (given @ axes), (loadings[targets] @ axes).T
    known, signal = np.isfinite(truth), both[1][:, targets]
    moments, truth = np.empty((len(RIDGES), 3, 3)), np.nan_to_num(truth)
    terms = np.empty((3, *truth.shape))
    for i, ridge in enumerate(RIDGES):
        x, r = scores @ (outputs / (variances + ridge)[:, None])
        terms[0], terms[1], terms[2] = truth - x, signal - r, signal - x
        terms *= known
        moments[i] = terms.reshape(3, -1) @ terms.reshape(3, -1).T
    return moments / len(targets)
