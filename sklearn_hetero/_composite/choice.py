"""Choosing the encoder's options for each view, by cross-validation.

The search is greedy: it settles one question after another. Each view answers for
itself, and keeps what it has unless a candidate is clearly better.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._tables import Table
from ..encoding import RelevanceHashEncoder, columns_with_gaps
from ..memory import MAX_ARCHETYPES
from .training import Training
from .trials import TRIAL_SPINS, EncoderTrials, Options

N_FOLDS = 3
# The search takes about the square of its rows for each view. So it gets this many rows
# with up to three views, and fewer with more, down to the least that can show anything.
MAX_ROWS, MIN_ROWS = 900, 300
# With fewer rows than this, no candidate can be told from another.
ROWS_TO_CHOOSE = 30


class Question(NamedTuple):
    """Changes to a view's options so far, of which the first is the favourite."""

    candidates: list[Options]
    margin: float  # in standard errors, by which a candidate must be better
    suits: Callable[[Table, int], bool] = lambda table, view: True


def _has_gaps(table: Table, view: int) -> bool:
    return len(columns_with_gaps(table, view)) > 0


def _is_narrow(table: Table, view: int) -> bool:
    """Of more columns than rows, a forest keeps too few: half a point on BBCSport."""
    return len(table.views[view]) <= len(table)


DEFAULTS: Options = {
    "mark_gaps": False,
    "standardize": True,
    "power": 1.0,
    "shrinkage": 0.8,
    "n_column_steps": 0,
    "n_axis_steps": 0,
    "splits": 0.0,
    "n_spins": 0,  # which to a trial means infinitely many
}
SCALING: list[Options] = [
    {"standardize": False},
    {"power": 0.5},
    {"standardize": False, "power": 0.5},
]
WHITENING = [{"shrinkage": 1.0}, {"shrinkage": 0.3}, {"shrinkage": 0.05}]
QUESTIONS = [
    Question([{}, {"mark_gaps": True}], 1.0, _has_gaps),
    Question([{}, *SCALING], 1.0),
    Question([{}, *WHITENING, {"shrinkage": 1.0, "n_column_steps": 1}], 0.5),
    # The first step finds a direction, and the second quietens the others.
    Question([{}, {"n_axis_steps": 2}], 0.5),
]
# A mixture is seldom far from the better of its parts.
SPLITS = [{"splits": 0.6}, {"splits": 0.0}]

# The loss that too few spins add falls as 1/N. This share of the loss is tolerated.
TOLERATED = 0.01
SPINS_PER_FEATURE, MIN_VIEW_SPINS, MAX_VIEW_SPINS = 256, 256, 4096
# All views together get at most this many spins. Rows × spins sets the time of a fit.
MAX_SPINS, FIT_CELLS = 24_576, 40_000_000
# Archetypes × spins sets the time of a prediction, which may grow with the classes as
# that of boosted trees does. The first number for each class takes next to no time, so
# a table gets it unasked. The second is the limit, as if there were four or more.
FREE_CELLS, MOST_CELLS, USUAL_CLASSES = 2_000_000, 5_250_000, 4


def choose_encoder(training: Training, n_jobs: int | None) -> RelevanceHashEncoder:
    """Return an unfitted encoder, with the options that suit each view."""
    table, n_views = training.table, len(training.table.views)
    size = np.clip(MAX_ROWS * np.sqrt(3 / n_views), MIN_ROWS, MAX_ROWS)
    sample = training.sample(int(size))
    options, needs = [DEFAULTS] * n_views, np.full(n_views, MAX_VIEW_SPINS)
    if folds := sample.folds(N_FOLDS) if len(sample.y) >= ROWS_TO_CHOOSE else []:
        trials = EncoderTrials(sample, folds, len(table), n_jobs)
        growth = len(table) / len(sample.y)
        # Splits gain more from further rows than hyperplanes do. So they start as the
        # underdog, and become the favourite as the table outgrows the sample.
        for question in [*QUESTIONS, Question(SPLITS, growth / 2 - 1, _is_narrow)]:
            options = _settle(question, options, trials)
        needs = growth**0.25 * _spins_needed(options, trials)
    chosen: Options = {name: [own[name] for own in options] for name in DEFAULTS}
    return RelevanceHashEncoder(**chosen | {"n_spins": _affordable(needs, training)})


def _settle(
    question: Question, options: list[Options], trials: EncoderTrials
) -> list[Options]:
    """Return the options of each view, with its answer to one more question."""
    asked = [question.suits(trials.training.table, v) for v in range(len(options))]
    if not any(asked):
        return options
    candidates = [
        [own | change if ask else own for own, ask in zip(options, asked, strict=True)]
        for change in question.candidates
    ]
    losses = np.array([trials.losses(candidate) for candidate in candidates])
    best = _clearly_best(losses, question.margin)
    return [candidates[number][view] for view, number in enumerate(best)]


def _spins_needed(options: list[Options], trials: EncoderTrials) -> np.ndarray:
    """Extrapolate from the loss with a few spins, erring by half a standard error."""
    losses = trials.losses(options)
    excess = trials.losses([own | {"n_spins": TRIAL_SPINS} for own in options]) - losses
    feared = excess.mean(axis=1) + excess.std(axis=1) / np.sqrt(excess.shape[1]) / 2
    return TRIAL_SPINS * feared / (TOLERATED * losses.mean(axis=1) + 1e-12)


def _affordable(needs: np.ndarray, training: Training) -> list[int]:
    """Return the spins of each view, in multiples of 64."""
    table, y = training.table, training.y
    n_scores = y.max() + 1 if y.ndim == 1 and y.max() > 1 else 1
    widths = [np.maximum(table.n_categories[view], 1).sum() for view in table.views]
    needs = np.maximum(needs, FREE_CELLS * n_scores / len(table) / len(widths))
    needs = np.minimum(needs, SPINS_PER_FEATURE * np.array(widths))
    needs = np.clip(needs, MIN_VIEW_SPINS, MAX_VIEW_SPINS)
    cells = MOST_CELLS * max(n_scores, USUAL_CLASSES)
    most = min(
        MAX_SPINS, FIT_CELLS / len(table), cells / min(len(table), MAX_ARCHETYPES)
    )
    needs = needs * min(most / needs.sum(), 1)
    return np.maximum(needs // 64 * 64, MIN_VIEW_SPINS).astype(int).tolist()


def _clearly_best(losses: np.ndarray, margin: float) -> np.ndarray:
    """Return for each view the trial that beats the first by most, less the margin.

    `losses` has shape (n_trials, n_views, n_rows).
    """
    excess = losses - losses[0]
    standard_error = excess.std(axis=2) / np.sqrt(excess.shape[2])
    return np.argmin(excess.mean(axis=2) + margin * standard_error, axis=0)
