"""Fitting the parameters of `Stacking` to a cross-validation."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from .cues import view_sets
from .loss import LOG_ZERO, LogLoss
from .readouts.base import Readout
from .stacking import Stacking

# For when no row can be held out, as when each class is one stored pattern.
DEFAULT_GAIN = 5.0
# An estimate from this many rows is shrunk by half.
HALF_SHRINKAGE_ROWS = 50
# Fitting one parameter to noise lowers the total log-loss by about 1/2, and seldom by
# more than this. A view that lowers it by this much has its evidence halved.
CHANCE_REDUCTION = 2.0
# The precisions of Gaussian priors: on Platt's two parameters, on q about 1/2, and on a
# set's factors. The last holds them near their start until there are hundreds of rows.
PLATT_PRECISION, EXPONENT_PRECISION, FACTOR_PRECISION = 0.1, 4.0, 30.0
# A class lacks a view if its rows have it this much less often than other rows do, and
# too seldom to show what it looks like there.
LACKING_SHARE, FEW_ROWS = 0.2, 20


class HeldOut(NamedTuple):
    """Scores of rows, from a memory and an encoder that were fitted without them."""

    scores: np.ndarray  # (n_rows, n_sets, n_classes)
    observed: np.ndarray  # (n_rows, n_views)
    labels: np.ndarray
    weights: np.ndarray


def default_stacking(n_views: int, n_classes: int, interpolates: bool) -> Stacking:
    """Return the stacking that needs no rows, in which all views count alike."""
    sets = view_sets(n_views)
    factors = np.zeros((len(sets) - n_views, len(sets)))
    for row, views in zip(factors, sets[n_views:], strict=True):
        row[list(views)] = len(views) ** -0.5
    return Stacking(
        gains=np.full(len(sets), DEFAULT_GAIN),
        corrections=np.zeros((len(sets), n_classes)),
        reductions=np.ones(len(sets)),
        reliabilities=np.ones(len(sets)),
        exponent=0.5,
        factors=factors,
        interpolates=interpolates,
        lacks=np.zeros((n_classes, n_views), dtype=bool),
    )


def fit_stacking(
    folds: Iterable[HeldOut], readout: Readout, class_counts: np.ndarray, n_views: int
) -> Stacking:
    """Fit to a cross-validation: each set alone, then the pool, then the factors."""
    stacking = default_stacking(n_views, len(class_counts), readout.averages_views)
    if not (folds := [fold for fold in folds if fold.weights.any()]):
        return stacking
    scores, observed, labels, weights = _join_folds(folds, class_counts)
    log_prior = np.log(np.maximum(class_counts / class_counts.sum(), 1e-300))
    centred = (log_prior - log_prior[class_counts > 0].mean()) * (class_counts > 0)

    lacks = _lacking_views(observed, labels, weights, len(class_counts))

    def loss_of(rows: np.ndarray, views: np.ndarray) -> LogLoss:
        # Views get no credit for ruling out a class that lacks one of them.
        ruled_out = np.broadcast_to(views @ lacks.T, (len(labels), len(lacks)))[rows]
        counted = ~ruled_out[np.arange(len(ruled_out)), labels[rows]]
        priors = np.where(ruled_out, LOG_ZERO, log_prior)
        return LogLoss(labels[rows], weights[rows] * counted, priors)

    sets = view_sets(n_views)
    masks = [np.isin(range(n_views), views) for views in sets]
    having = [observed[:, views].all(axis=1) & (weights > 0) for views in sets]
    losses = list(map(loss_of, having, masks))
    scalings = [
        _platt_scaling(scores[rows, k], centred, losses[k])
        for k, rows in enumerate(having)
    ]
    gains, multiples, reductions = np.transpose(scalings)
    stacking = stacking._replace(
        lacks=lacks,
        gains=gains,
        corrections=np.outer(multiples, centred),
        reductions=reductions,
        reliabilities=np.array([_reliability(loss.weights) for loss in losses]),
    )
    evidence = scores * gains[:, None] + stacking.corrections

    rows = observed.sum(axis=1) > 1
    singles = evidence[rows, :n_views]
    stacking = _fit_exponent(stacking, singles, observed[rows], loss_of(rows, observed))

    for k, views in enumerate(sets[n_views:], start=n_views):
        (pooled,) = stacking.pool(masks[k][None])[:, views]
        terms = evidence[having[k]][:, [*views, k]]
        factors = _fit_factors(terms, pooled, losses[k])
        stacking.factors[k - n_views, [*views, k]] = factors
    return stacking


def _join_folds(folds: list[HeldOut], class_counts: np.ndarray) -> HeldOut:
    """Join the folds. They may favour rare classes, so restore each class's share."""
    rows = HeldOut(*map(np.concatenate, zip(*folds, strict=True)))
    totals = np.maximum(np.bincount(rows.labels, rows.weights), 1e-300)
    weights = rows.weights * class_counts[rows.labels] / totals[rows.labels]
    return rows._replace(weights=weights * rows.weights.sum() / weights.sum())


def _lacking_views(
    observed: np.ndarray, labels: np.ndarray, weights: np.ndarray, n_classes: int
) -> np.ndarray:
    """Mark the views of which a class has few rows, and far fewer than its due."""
    members = (labels == np.arange(n_classes)[:, None]) * weights
    found, sizes = members @ observed, members.sum(axis=1, keepdims=True)
    due = sizes * found.sum(axis=0) / sizes.sum()
    return (found < FEW_ROWS) & (found < LACKING_SHARE * due)


def _reliability(weights: np.ndarray) -> float:
    """Return the shrinkage, from 0 to 1, of what is estimated from these rows."""
    return weights.sum() ** 2 / (weights.sum() ** 2 + HALF_SHRINKAGE_ROWS**2)


def _platt_scaling(
    scores: np.ndarray, centred_log_prior: np.ndarray, loss: LogLoss
) -> tuple[float, float, float]:
    """Return g, c and w, shrunk towards 0 where chance could explain them."""
    scores = scores - scores.mean(axis=1, keepdims=True)
    if not (np.abs(scores[loss.weights > 0]) > 1e-9).any():
        return 0.0, 0.0, 1e-9
    spread = np.sqrt(np.average((scores**2).mean(axis=1), weights=loss.weights))
    terms = np.stack(np.broadcast_arrays(scores / spread, centred_log_prior), axis=1)
    start, low = np.array([1.0, 0]), np.array([0.01, -np.inf])
    gain, multiple = loss.fit(terms, start, PLATT_PRECISION, low)
    evidence = gain * terms[:, 0] + multiple * centred_log_prior
    # The floor lets even the most useless view order the classes, if it is alone.
    reduction = max(loss(0 * evidence) - loss(evidence), 0.01)
    kept = reduction / (reduction + CHANCE_REDUCTION)
    return kept * gain / spread, kept * multiple, kept * reduction / loss.weights.sum()


def _fit_exponent(
    stacking: Stacking, evidence: np.ndarray, observed: np.ndarray, loss: LogLoss
) -> Stacking:
    """Fit q to the evidence of single views, (n_rows, n_views, n_classes)."""

    def objective(exponent: float) -> float:
        factors = stacking._replace(exponent=exponent).pool(observed)
        pooled = np.einsum("ij,ijk->ik", factors, evidence)
        return loss(pooled) + EXPONENT_PRECISION / 2 * (exponent - 0.5) ** 2

    best = minimize_scalar(objective, bounds=(0, 1), options={"xatol": 0.01})
    return stacking._replace(exponent=float(best.x))


def _fit_factors(terms: np.ndarray, pooled: np.ndarray, loss: LogLoss) -> np.ndarray:
    """Return factors on the evidence of each view of a set, and last on its own.

    They start from the mean of the pool and the set's own evidence.
    """
    share = _reliability(loss.weights) / 2
    start = np.append((1 - share) * pooled, share)
    if not len(terms):
        return start
    return loss.fit(terms, start, FACTOR_PRECISION, np.zeros(len(start)))
