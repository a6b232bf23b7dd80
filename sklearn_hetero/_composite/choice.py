"""Choosing the encoder's options for each view, by cross-validation.

The search is greedy: it settles one question after another. Each view answers for
itself, and keeps what it has unless a candidate is clearly better.
"""

from typing import NamedTuple

import numpy as np

from ..encoding import columns_with_gaps
from .cross_validation import Training
from .trials import Options, Trials

N_FOLDS = 3
# The search takes about the square of its rows for each view. So it gets this many rows
# with up to three views, and fewer with more, down to the least that can show anything.
MAX_ROWS, MIN_ROWS = 900, 300
# With fewer rows than this, no candidate can be told from another.
ROWS_TO_CHOOSE = 30


class Question(NamedTuple):
    """Alternatives to a view's options so far."""

    candidates: list[Options]
    margin: float  # in standard errors, by which a candidate must be better


DEFAULTS: Options = {
    "mark_gaps": False,
    "standardize": True,
    "power": 1.0,
    "shrinkage": 0.8,
    "n_column_steps": 0,
    "n_axis_steps": 0,
}
GAPS = Question([{"mark_gaps": True}], 1.0)
SCALING = Question(
    [{"standardize": False}, {"power": 0.5}, {"standardize": False, "power": 0.5}], 1.0
)
METRIC = [
    Question(
        [
            {"shrinkage": 1.0},
            {"shrinkage": 0.3},
            {"shrinkage": 0.05},
            {"shrinkage": 1.0, "n_column_steps": 1},
        ],
        0.5,
    ),
    # The first step finds a direction, and the second quietens the others.
    Question([{"n_axis_steps": 2}], 0.5),
]


def choose_options(
    training: Training, questions: list[Question], n_jobs: int | None
) -> Options:
    """Return parameters of a `RelevanceHashEncoder`, as lists of one value a view."""
    n_views = len(training.table.views)
    size = np.clip(MAX_ROWS * np.sqrt(3 / n_views), MIN_ROWS, MAX_ROWS)
    training = training.sample(int(size))
    folds = training.folds(N_FOLDS) if len(training.y) >= ROWS_TO_CHOOSE else []
    trials = Trials(training, folds, n_jobs)
    with_gaps = [len(columns_with_gaps(training.table, v)) > 0 for v in range(n_views)]
    options = [DEFAULTS] * n_views
    for question in questions if folds else []:
        asked = [question is not GAPS or has_gaps for has_gaps in with_gaps]
        candidates = [
            [
                own | change if ask else own
                for own, ask in zip(options, asked, strict=True)
            ]
            for change in [{}, *question.candidates]
        ]
        if any(asked):
            losses = np.array([trials.losses(candidate) for candidate in candidates])
            best = _clearly_best(losses, question.margin)
            options = [candidates[number][view] for view, number in enumerate(best)]
    return {name: [own[name] for own in options] for name in DEFAULTS}


def _clearly_best(losses: np.ndarray, margin: float) -> np.ndarray:
    """Return for each view the trial that beats the first by most, less the margin.

    `losses` has shape (n_trials, n_views, n_rows).
    """
    excess = losses - losses[0]
    standard_error = excess.std(axis=2) / np.sqrt(excess.shape[2])
    return np.argmin(excess.mean(axis=2) + margin * standard_error, axis=0)
