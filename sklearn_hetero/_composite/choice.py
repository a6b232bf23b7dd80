"""Choosing the encoder's options for each view, by cross-validation.

The search is greedy: it settles one question after another. Each view answers for
itself, and keeps what it has unless a candidate is clearly better.
"""

import os
from typing import NamedTuple

import numpy as np

from .._tables import Table
from ..encoding import RelevanceHashEncoder, columns_with_gaps
from .cross_validation import Training
from .trials import TRIAL_SPINS, Options, Trials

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
GAPS = Question([{}, {"mark_gaps": True}], 1.0)
SCALING = [{"standardize": False}, {"power": 0.5}, {"standardize": False, "power": 0.5}]
WHITENING = [{"shrinkage": 1.0}, {"shrinkage": 0.3}, {"shrinkage": 0.05}]
QUESTIONS = [
    GAPS,
    Question([{}, *SCALING], 1.0),
    Question([{}, *WHITENING, {"shrinkage": 1.0, "n_column_steps": 1}], 0.5),
    # The first step finds a direction, and the second quietens the others.
    Question([{}, {"n_axis_steps": 2}], 0.5),
    Question([{"splits": s} for s in eval(os.environ.get("SP", "0.6, 0.0"))], 0.5),
]
# The loss that too few spins add falls as 1/N. This share of the loss is tolerated.
TOLERATED = 0.01
SPINS_PER_FEATURE, MIN_VIEW_SPINS, MAX_VIEW_SPINS = 256, 256, 4096
# Rows × spins, which sets the time of a fit.
PREDICT_CELLS = 21_000_000
SPIN_CELLS, MAX_SPINS = 40_000_000, 24_576


def choose_encoder(training: Training, n_jobs: int | None) -> RelevanceHashEncoder:
    """Return an unfitted encoder, with the options that suit each view."""
    table, n_views = training.table, len(training.table.views)
    size = np.clip(MAX_ROWS * np.sqrt(3 / n_views), MIN_ROWS, MAX_ROWS)
    training = training.sample(int(size))
    folds = training.folds(N_FOLDS) if len(training.y) >= ROWS_TO_CHOOSE else []
    trials = Trials(training, folds, n_jobs)
    with_gaps = [len(columns_with_gaps(training.table, v)) > 0 for v in range(n_views)]
    growth = np.sqrt(len(table) / len(training.y))
    options, needs = [DEFAULTS] * n_views, np.full(n_views, MAX_VIEW_SPINS)
    for question in QUESTIONS if folds else []:
        asked = [question is not GAPS or has_gaps for has_gaps in with_gaps]
        candidates = [
            [
                own | change if ask else own
                for own, ask in zip(options, asked, strict=True)
            ]
            for change in question.candidates
        ]
        if any(asked):
            losses = np.array([trials.losses(candidate) for candidate in candidates])
            if os.environ.get("V") and question is QUESTIONS[-1] and len(losses) > 1:
                e = losses[1] - losses[0]
                print(
                    "z",
                    (e.mean(1) / e.std(1) * np.sqrt(e.shape[1])).round(1),
                    (e.mean(1) / losses[0].mean(1)).round(3),
                )  # DEBUG
            best = _clearly_best(
                losses,
                question.margin * (growth**2 if question is QUESTIONS[-1] else 1),
            )
            options = [candidates[number][view] for view, number in enumerate(best)]
    if folds:
        losses = trials.losses(options)
        excess = (
            trials.losses([own | {"n_spins": TRIAL_SPINS} for own in options]) - losses
        )
        feared = excess.mean(axis=1) + excess.std(axis=1) / np.sqrt(excess.shape[1]) / 2
        needs = (
            np.sqrt(growth)
            * TRIAL_SPINS
            * feared
            / (TOLERATED * losses.mean(axis=1) + 1e-12)
        )
        if os.environ.get("V"):
            print("need", needs.round(), [o["splits"] for o in options])
    chosen = {name: [own[name] for own in options] for name in DEFAULTS}
    return RelevanceHashEncoder(**chosen | {"n_spins": _affordable(needs, table)})


def _affordable(needs: np.ndarray, table: Table) -> list[int]:
    """Return the spins of each view, in multiples of 64."""
    widths = [np.maximum(table.n_categories[view], 1).sum() for view in table.views]
    needs = np.minimum(needs, SPINS_PER_FEATURE * np.array(widths))
    needs = np.clip(needs, MIN_VIEW_SPINS, MAX_VIEW_SPINS)
    needs = needs * min(
        min(SPIN_CELLS / len(table), PREDICT_CELLS / min(len(table), 4800), MAX_SPINS)
        / needs.sum(),
        1,
    )
    return np.maximum(needs // 64 * 64, MIN_VIEW_SPINS).astype(int).tolist()


def _clearly_best(losses: np.ndarray, margin: float) -> np.ndarray:
    """Return for each view the trial that beats the first by most, less the margin.

    `losses` has shape (n_trials, n_views, n_rows).
    """
    excess = losses - losses[0]
    standard_error = excess.std(axis=2) / np.sqrt(excess.shape[2])
    return np.argmin(excess.mean(axis=2) + margin * standard_error, axis=0)
