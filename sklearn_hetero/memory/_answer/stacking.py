"""Stacking: combining the views' scores by what they achieve on held-out rows.

A readout scores each view alone, and a few sets of views together. Platt scaling turns
each of those scores s into evidence, e = g s + c log π. A row with the views S then
gets the logarithmic opinion pool

    log π + Σ_v (w_v / Σ_S w)^q (r_v / max_S r) e_v,

where w_v is the reduction in held-out log-loss that view v brings, and r_v shrinks a
view that few rows have. q = 0 adds independent views, as naive Bayes does, and q = 1
averages views that repeat each other. If S is one of the readout's sets, its own
evidence joins the sum, and a logistic regression fits all the factors for that set.

Of more than three views, most sets have no fit of their own. The kernel readout can
give their mean overlap to its fit to all views. Their factors then run linearly from
the pool's, for one view, to those fitted for all views.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit

from .cues import Cues, view_sets
from .loss import LogLoss
from .readouts.base import Readout, Stored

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
# A set's factors start between the pool and its own evidence. A lead of this much in
# total log-loss, a few standard errors, gives the better of the two e times the weight.
CLEAR_LEAD = 8.0


class HeldOut(NamedTuple):
    """Scores of rows, from a memory and an encoder that were fitted without them."""

    scores: np.ndarray  # (n_rows, n_sets, n_classes)
    observed: np.ndarray  # (n_rows, n_views)
    labels: np.ndarray
    weights: np.ndarray


class Stacking(NamedTuple):
    """The parameters of the equation above. The sets are those of `view_sets`."""

    gains: np.ndarray  # (n_sets,): g
    corrections: np.ndarray  # (n_sets, n_classes): c log π
    reductions: np.ndarray  # (n_views,): w, for one row
    reliabilities: np.ndarray  # (n_views,): r
    exponent: float  # q
    factors: np.ndarray  # (n_sets - n_views, n_sets), for the sets of several views
    interpolates: bool  # between the pool and the factors of all views

    def logits(self, readout: Readout, stored: Stored, cues: Cues) -> np.ndarray:
        """Return log-probabilities, up to a constant for each row."""
        factors = self.factors_of(cues.shares > 0)
        logits = np.tile(stored.log_prior, (len(factors), 1))
        sets = view_sets(len(self.reductions))
        for k in np.flatnonzero(factors.any(axis=0)):
            rows = factors[:, k] > 0
            scores = set_scores(readout, stored, cues.select(rows, sets[k]), sets[k])
            evidence = self.gains[k] * scores + self.corrections[k]
            logits[rows] += factors[rows, k, None] * evidence
        return logits

    def factors_of(self, observed: np.ndarray) -> np.ndarray:
        """Return each row's factor on the evidence of each set."""
        n_views = observed.shape[1]
        factors = np.zeros((len(observed), len(self.gains)))
        factors[:, :n_views] = self.pool(observed)
        if self.interpolates and n_views > 1:
            share = (observed.sum(axis=1, keepdims=True) - 1).clip(0) / (n_views - 1)
            factors += share * (self.factors[-1] - factors)
            factors[:, :n_views] *= observed
        for views, own in zip(view_sets(n_views)[n_views:], self.factors, strict=True):
            factors[(observed == np.isin(range(n_views), views)).all(axis=1)] = own
        return factors

    def pool(self, observed: np.ndarray) -> np.ndarray:
        """Return (w_v / Σ_S w)^q (r_v / max_S r) for each row's observed views S."""
        w = np.multiply(observed, self.reductions, order="C")
        r = np.multiply(observed, self.reliabilities, order="C")
        w /= np.maximum(w.sum(axis=1, keepdims=True), 1e-300)
        r /= np.maximum(r.max(axis=1, keepdims=True), 1e-300)
        return w**self.exponent * r


def set_scores(
    readout: Readout, stored: Stored, cues: Cues, views: tuple[int, ...]
) -> np.ndarray:
    """Return what some views say of each class, apart from its prior."""
    scores = readout.score(stored, cues, views)
    return scores - stored.log_prior if readout.prior == "included" else scores


def default_stacking(n_views: int, n_classes: int, interpolates: bool) -> Stacking:
    """Return the stacking that needs no rows, in which all views count alike."""
    sets = view_sets(n_views)
    factors = np.zeros((len(sets) - n_views, len(sets)))
    for row, views in zip(factors, sets[n_views:], strict=True):
        row[list(views)] = len(views) ** -0.5
    return Stacking(
        gains=np.full(len(sets), DEFAULT_GAIN),
        corrections=np.zeros((len(sets), n_classes)),
        reductions=np.ones(n_views),
        reliabilities=np.ones(n_views),
        exponent=0.5,
        factors=factors,
        interpolates=interpolates,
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

    def loss_of(rows: np.ndarray) -> LogLoss:
        return LogLoss(labels[rows], weights[rows], log_prior)

    sets = view_sets(n_views)
    having = [observed[:, views].all(axis=1) & (weights > 0) for views in sets]
    scalings = [
        _platt_scaling(scores[rows, k], centred, loss_of(rows))
        for k, rows in enumerate(having)
    ]
    gains, multiples, reductions = np.transpose(scalings)
    stacking = stacking._replace(
        gains=gains,
        corrections=np.outer(multiples, centred),
        reductions=reductions[:n_views],
        reliabilities=np.array([_reliability(weights[r]) for r in having[:n_views]]),
    )
    evidence = scores * gains[:, None] + stacking.corrections

    rows = observed.sum(axis=1) > 1
    singles = evidence[rows, :n_views]
    stacking = _fit_exponent(stacking, singles, observed[rows], loss_of(rows))

    for k, views in enumerate(sets[n_views:], start=n_views):
        (pooled,) = stacking.pool(np.isin([range(n_views)], views))[:, views]
        terms = evidence[having[k]][:, [*views, k]]
        factors = _fit_factors(terms, pooled, loss_of(having[k]))
        stacking.factors[k - n_views, [*views, k]] = factors
    return stacking


def _join_folds(folds: list[HeldOut], class_counts: np.ndarray) -> HeldOut:
    """Join the folds. They may favour rare classes, so restore each class's share."""
    rows = HeldOut(*map(np.concatenate, zip(*folds, strict=True)))
    totals = np.maximum(np.bincount(rows.labels, rows.weights), 1e-300)
    weights = rows.weights * class_counts[rows.labels] / totals[rows.labels]
    return rows._replace(weights=weights * rows.weights.sum() / weights.sum())


def _reliability(weights: np.ndarray) -> float:
    """Return the shrinkage, from 0 to 1, of what is estimated from these rows."""
    return weights.sum() ** 2 / (weights.sum() ** 2 + HALF_SHRINKAGE_ROWS**2)


def _platt_scaling(
    scores: np.ndarray, centred_log_prior: np.ndarray, loss: LogLoss
) -> tuple[float, float, float]:
    """Return g, c and w, shrunk towards 0 where chance could explain them."""
    scores = scores - scores.mean(axis=1, keepdims=True)
    if not (np.abs(scores) > 1e-9).any():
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
    """Return factors on the evidence of each view of a set, and last on its own."""
    lead = loss(np.einsum("j,ijk->ik", pooled, terms[:, :-1])) - loss(terms[:, -1])
    share = expit(lead / CLEAR_LEAD) * _reliability(loss.weights)
    start = np.append((1 - share) * pooled, share)
    if not len(terms):
        return start
    return loss.fit(terms, start, FACTOR_PRECISION, np.zeros(len(start)))
