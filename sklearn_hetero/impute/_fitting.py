"""Fitting the imputer's parts, first without some rows and then with them."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._tables import read_training_table
from .._utils.warn import quiet
from ..memory import HeteroAssociativeMemory
from ._blend import Blend, Trials
from ._encoder import PredictiveEncoder
from ._gaps import Factors, fit_factors
from ._linear import Linear, fit_linear
from ._moments import column_moments
from ._recall import Recall, fit_signals, guess_gaps
from ._rows import held_out_rows, shuffle_rows

# More rows than this for each archetype add little but time. The regression needs its
# rows too, so they are counted for the default number of archetypes at least.
ROWS_TO_PLACE, ROWS_TO_AVERAGE = 6, 24
DEFAULT_ARCHETYPES = 512
# The encoder learns to predict this many principal components of the table.
N_TARGETS = 64
# If the last fold held out no more than this share of the rows, its parts are kept.
MAX_UNUSED_SHARE = 0.05


class Parts(NamedTuple):
    """What is learned from one set of rows."""

    linear: Linear
    recall: Recall
    signals: np.ndarray
    rough: Factors | None  # a first guess at any hole, if the training rows have any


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
    order, n_needed = shuffle_rows(X, labels, views, rng)
    order = order[: n_needed + ROWS_TO_AVERAGE * max(n_archetypes, DEFAULT_ARCHETYPES)]
    rows, labels = X[order], labels[order]
    has_holes = bool(np.isnan(rows).any())

    def fit(kept: np.ndarray | slice) -> Parts:
        n_placing = n_needed + ROWS_TO_PLACE * max(n_archetypes, DEFAULT_ARCHETYPES)
        return _fit_once(
            rows[kept],
            labels[kept][:n_placing],
            clone(encoder),
            has_holes,
            n_archetypes,
            sharpness,
        )

    trials, parts = Trials(views, rng), None
    for held in held_out_rows(labels, n_needed, rng):
        parts = fit(~held)
        trials.add(
            rows[held],
            parts.linear,
            partial(_recalled, parts, sharpness),
            parts.rough,
        )
    if parts is None or held.mean() > MAX_UNUSED_SHARE:
        parts = fit(slice(None))
    blend, rank = trials.best()
    linear = parts.linear._replace(loadings=parts.linear.loadings[:, :rank].copy())
    if not has_holes:
        linear = linear._replace(mean=column_moments(X)[0])
    return parts._replace(linear=linear), blend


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


def _recalled(parts: Parts, sharpness: float, cues: np.ndarray) -> np.ndarray:
    blocks = parts.recall.blocks(len(cues))
    weights = [parts.recall.weights(cues[block], sharpness) for block in blocks]
    return np.vstack(weights) @ parts.signals
