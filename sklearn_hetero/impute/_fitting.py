"""Fitting the imputer's parts, first without some rows and then with them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import clone

from .._tables import Table, read_floats, read_training_table
from .._utils.sampling import assign_folds, sample_rows
from .._utils.views import observed_views
from .._utils.warn import quiet, warn_user
from ..encoding._features import remove_absurd_cells
from ..memory import HeteroAssociativeMemory
from ._blend import Blend, BlendSearch, Parts
from ._encoder import PredictiveEncoder
from ._linear import fit_factors, fit_linear
from ._recall import fit_signals, guess_gaps

# More rows than this for each archetype add little but time. The regression needs its
# rows too, so they are counted for the default number of archetypes at least.
ROWS_TO_PLACE, ROWS_TO_AVERAGE = 6, 24
DEFAULT_ARCHETYPES = 512
# The encoder learns to predict this many principal components of the table.
N_TARGETS = 64
# If the last fold held out no more than this share of the rows, its parts are kept.
MAX_UNUSED_SHARE = 0.05
# Folds are held out in turn until enough rows have been to choose three settings. Each
# is a quarter of the rows, or less where that many would only cost time.
MIN_FOLDS = 4
MIN_HELD, MAX_HELD = 200, 512


def read_clean_rows(table: Table) -> np.ndarray:
    """Return a float64 copy of the table, without the cells that dwarf their column."""
    rows = read_floats(table.values)
    is_unseen = np.isnan(rows).all(axis=0)
    for view, columns in enumerate(table.views):
        if len(unseen := columns[is_unseen[columns]]):
            what = (
                f"View {view}" if len(unseen) == len(columns) else f"Column {unseen[0]}"
            )
            raise ValueError(
                f"{what} is missing in every training row, so there is nothing to "
                "fill it with. Drop it, or add rows that have it."
            )
    numeric, columns = np.flatnonzero(table.n_categories == 0), np.arange(rows.shape[1])
    for message in remove_absurd_cells(rows, numeric, columns, table.names):
        warn_user(message)
    return rows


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
    return parts, search.best()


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
    n_folds = max(MIN_FOLDS, -(-len(spare) // MAX_HELD))
    folds = np.full(len(labels), -1)
    folds[spare] = assign_folds(labels[spare], n_folds)
    for fold in range(min(n_folds, -(-MIN_HELD * n_folds // len(spare)))):
        yield folds == fold
