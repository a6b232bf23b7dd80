"""Choosing an encoder and a memory from the training rows.

The table's shape decides their kinds. How each view is scaled and whitened is decided
by cross-validation, on the overlaps that infinitely many spins would give.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from .._utils.blocks import run_tasks
from .._utils.folds import assign_folds
from .._utils.input import read_floats
from .._utils.kernel import kernel
from .._utils.sampling import sample_rows
from ..encoding import BaseSimHashEncoder, LDASimHashEncoder, LearnedHashEncoder
from ..encoding._features import signed_power
from ..encoding._outliers import remove_absurd_cells
from ..encoding._training import _normalise
from ..encoding._whitening import column_spreads, lda_whitening
from ..memory import HeteroAssociativeMemory
from ..memory._answer.loss import LogLoss
from ..memory._answer.readouts.kernel import _soft_log
from .copies import first_copies

N_FOLDS = 3
# The first of each list is kept unless another is clearly better.
SCALINGS: list[dict[str, Any]] = [
    {"standardize": True, "power": 1.0},
    {"standardize": False, "power": 1.0},
    {"standardize": True, "power": 0.5},
    {"standardize": False, "power": 0.5},
]
WHITENINGS: list[dict[str, Any]] = [
    {"axes": "all", "shrinkage": 0.8},
    {"axes": "all", "shrinkage": 1.0},
    {"axes": "all", "shrinkage": 0.3},
    {"axes": "all", "shrinkage": 0.05},
    {"axes": "discriminant", "shrinkage": 0.1},
]


def is_small(n_rows: int, n_views: int) -> bool:
    """Tell whether a memory can store every row, which is the more accurate way."""
    return n_rows <= (15_000 if n_views <= 8 else 5000)


def choose_memory(small: bool, n_classes: int) -> HeteroAssociativeMemory:
    """Store every row of a small table, and a few archetypes a class of a large one."""
    if small:
        return HeteroAssociativeMemory(
            rule="dense", n_archetypes=None, readout="kernel"
        )
    return HeteroAssociativeMemory(
        rule="dense",
        n_archetypes=int(np.clip(48 // n_classes, 1, 12)),
        readout="logistic",
    )


def choose_encoder(
    X: np.ndarray,
    labels: np.ndarray,
    views: list[np.ndarray],
    usable: np.ndarray,
    n_jobs: int | None,
) -> BaseSimHashEncoder:
    """Whiten the views of a small table, and train networks on a large one."""
    small = is_small(len(X), len(views))
    size = 900 if len(views) <= 8 else 300

    def choose(columns: np.ndarray, have: np.ndarray) -> dict[str, Any]:
        rows = np.flatnonzero(have)
        rows = rows[sample_rows(labels[rows], size)]
        values = read_floats(X[np.ix_(rows, columns)])
        remove_absurd_cells(values, columns)
        return _choose_for_view(values, labels[rows], small)

    tasks = [partial(choose, *view) for view in zip(views, usable.T, strict=True)]
    choices = run_tasks(tasks, n_jobs=n_jobs)
    options: dict[str, Any] = {
        name: [choice[name] for choice in choices] for name in choices[0]
    }

    if not small:
        return LearnedHashEncoder(
            n_epochs=max(170_000 // len(X), 3),
            learning_rate=8e-3,
            jitter=1.0,
            n_residual=max(3 - labels.max().item(), 0),
            n_spins=512 if labels.max() < 16 else 1024,
            offsets=True,
            **options,
        )
    # The stored rows take four bytes a spin: about 256 MB at most.
    most = max(min(24_576, 2**26 // len(X)) // len(views) // 64 * 64, 256)
    n_spins = [int(np.clip(256 * len(view), 256, min(most, 4096))) for view in views]
    return LDASimHashEncoder(n_residual=0, n_spins=n_spins, offsets=True, **options)


def _choose_for_view(
    values: np.ndarray, labels: np.ndarray, whiten: bool
) -> dict[str, Any]:
    """Choose the scaling, and then the whitening for it."""
    default = SCALINGS[0] | (WHITENINGS[0] if whiten else {})
    if len(values) < 30 or len(np.unique(labels)) < 2:
        return default
    labels = np.unique(labels, return_inverse=True)[1]
    folds = assign_folds(labels, N_FOLDS)
    folds = folds[first_copies(values, [np.arange(values.shape[1])])]
    tables = [_scale(values, **scaling) for scaling in SCALINGS]
    losses = [_losses(table, labels, folds, WHITENINGS[0]) for table in tables]
    best = _clearly_best(losses, 1.0 if whiten else 2.0)
    if not whiten:
        return SCALINGS[best]
    others = [_losses(tables[best], labels, folds, way) for way in WHITENINGS[1:]]
    return SCALINGS[best] | WHITENINGS[_clearly_best([losses[best], *others], 0.5)]


def _clearly_best(losses: list[np.ndarray], n_errors: float) -> int:
    """Return the choice that beats the first by most, less some standard errors."""
    excess = np.array(losses) - losses[0]
    error = excess.std(axis=1) / np.sqrt(excess.shape[1])
    return int(np.argmin(excess.mean(axis=1) + n_errors * error))


def _scale(values: np.ndarray, *, standardize: bool, power: float) -> np.ndarray:
    """Scale a view, and rotate a wide one into as many columns as it has rows."""
    rows = signed_power(values.copy(), power)
    _normalise(rows, values.dtype)
    rows /= column_spreads(rows, standardize)
    if rows.shape[1] > len(rows):
        variances, axes = np.linalg.eigh(rows @ rows.T)
        rows = axes * np.sqrt(np.maximum(variances, 0))
    return rows


def _losses(
    rows: np.ndarray, labels: np.ndarray, folds: np.ndarray, whitening: dict[str, Any]
) -> np.ndarray:
    """Return each row's held-out log-loss under a kernel readout, at its best ridge."""
    ridges = [0.03, 0.5, 8.0]
    targets = np.eye(labels.max() + 1)[labels]
    prior = targets.mean(axis=0)
    scores = np.zeros((len(ridges), *targets.shape))
    for fold in range(N_FOLDS):
        test, train = folds == fold, folds != fold
        if train.sum() < 2:
            continue
        centred = rows - rows[train].mean(axis=0)
        axes = lda_whitening(
            centred[train],
            np.full(rows.shape[1], 1e-7),
            labels[train],
            n_residual=0,
            standardize=False,
            **whitening,
        )
        similarities = kernel(_expected_overlaps(centred @ axes, train))
        for held_out, ridge in zip(scores, ridges, strict=True):
            system = similarities[train] + np.float32(ridge) * np.eye(
                train.sum(), dtype=np.float32
            )
            factor = linalg.cho_factor(system, overwrite_a=True, check_finite=False)
            weights = linalg.cho_solve(
                factor, (targets[train] - prior).astype(np.float32)
            )
            held_out[test] = similarities[test] @ weights

    loss, results = LogLoss(labels, np.ones(len(labels)), np.log(prior)), []
    for held_out in _soft_log(scores + prior) - _soft_log(prior):
        (gain,) = loss.fit(held_out[:, None], np.ones(1), 1e-3, np.zeros(1))
        results.append(loss.of_rows(gain * held_out))
    return min(results, key=np.sum)


def _expected_overlaps(points: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Return 1 - 2θ/π between all points and the stored ones.

    Offsets through the stored points act as one more coordinate, their typical length.
    """
    length = np.sqrt((points[stored] ** 2).sum(axis=1).mean())
    points = np.column_stack([points, np.full(len(points), length or 1.0)])
    points = (points / np.linalg.norm(points, axis=1, keepdims=True)).astype(np.float32)
    cosines = np.clip(points @ points[stored].T, -1, 1)
    return np.float32(2 / np.pi) * np.arcsin(cosines)
