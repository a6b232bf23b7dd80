"""Weighing each view by what it is worth on rows that it was not fitted to.

A readout scores each view alone, and a few sets of views together. Each of those scores
s becomes evidence e = g s + c log π, with g and c fitted on held-out rows. A row with
the views S then gets

    log π + Σ_v (w_v / Σ_S w)^q (t_v / max_S t) e_v,

where the worth w_v is the log-loss that view v saves, and the trust t_v is low if few
rows have it. q = 0 adds independent views, and q = 1 averages views that repeat each
other. If S is one of the readout's sets, its own evidence joins the sum, and all the
factors are fitted for that set.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit

from .._utils.blocks import row_blocks
from ._loss import Loss
from ._readouts import Readout
from ._readouts._base import measure, view_sets
from ._rules import Overlaps
from ._sample import Sample, take

# For when no row can be held out, as when each class is one stored pattern.
DEFAULT_GAIN = 5.0


class HeldOut(NamedTuple):
    """Scores of rows, from a memory and an encoder that were fitted without them."""

    scores: np.ndarray  # (n_rows, n_sets, n_classes)
    observed: np.ndarray  # (n_rows, n_views)
    labels: np.ndarray
    weights: np.ndarray


class Fusion(NamedTuple):
    """The symbols of the equation above."""

    gains: np.ndarray  # (n_sets,): g
    offsets: np.ndarray  # (n_sets, n_classes): c log π
    worth: np.ndarray  # (2, n_views): w and t
    exponent: np.ndarray  # (1,): q
    factors: np.ndarray  # (n_sets - n_views, n_sets), for the sets of several views

    def logits(
        self, readout: Readout, overlaps: Overlaps, shares: np.ndarray
    ) -> np.ndarray:
        """Return log-probabilities, up to a constant for each row."""
        observed, n_views = shares > 0, shares.shape[1]
        sets = view_sets(n_views)
        factors = np.zeros((len(shares), len(sets)))
        factors[:, :n_views] = _shares_of_worth(observed, self.worth, self.exponent[0])
        for views, fitted in zip(sets[n_views:], self.factors, strict=True):
            exactly = (observed == np.isin(np.arange(n_views), views)).all(axis=1)
            factors[exactly] = fitted

        logits = np.tile(readout.stored.log_prior, (len(shares), 1))
        for k in np.flatnonzero(factors.any(axis=0)):
            scores = _scores(readout, overlaps, shares * (factors[:, [k]] > 0), sets[k])
            logits += factors[:, [k]] * (self.gains[k] * scores + self.offsets[k])
        return logits


def _scores(
    readout: Readout, overlaps: Overlaps, shares: np.ndarray, views: tuple[int, ...]
) -> np.ndarray:
    """Return what some views say of each class, apart from its prior."""
    scores = readout.score(overlaps, shares, views)
    has_prior = readout.calibration == "has_prior"
    return scores - readout.stored.log_prior if has_prior else scores


def hold_out(readout: Readout, rows: Sample, row_bytes: int) -> HeldOut:
    """Score rows, grouped by class, that the readout was not fitted to."""
    layers, labels, log_prior, *_ = readout.stored
    sets = view_sets(len(layers))
    scores = np.empty((len(rows.bits), len(sets), len(log_prior)))
    observed = np.empty((len(rows.bits), len(layers)), dtype=bool)
    for block in row_blocks(len(rows.bits), row_bytes, min_rows=256):
        overlaps, shares = measure(layers, take(rows, block))
        observed[block] = shares > 0
        for k, views in enumerate(sets):
            have = observed[block][:, views].all(axis=1, keepdims=True)
            scores[block, k] = _scores(readout, overlaps, shares * have, views)
    # A class that went into this fold whole has no archetype to be recognised by.
    return HeldOut(
        scores, observed, rows.groups, rows.weights * np.isin(rows.groups, labels)
    )


def fit_fusion(parts: Iterable[HeldOut], counts: np.ndarray, n_views: int) -> Fusion:
    """Fit the fusion to the folds of a cross-validation, given each class's weight."""
    sets, parts = view_sets(n_views), [part for part in parts if part.weights.any()]
    gains, offsets = (
        np.full(len(sets), DEFAULT_GAIN),
        np.zeros((len(sets), len(counts))),
    )
    factors = np.zeros((len(sets) - n_views, len(sets)))
    for row, views in zip(factors, sets[n_views:], strict=True):
        row[list(views)] = len(views) ** -0.5
    if not parts:
        return Fusion(gains, offsets, np.ones((2, n_views)), np.array([0.5]), factors)

    scores, observed, labels, weights = map(np.concatenate, zip(*parts, strict=True))
    # The rows may be a sample that favours rare classes.
    weights *= counts[labels] / np.maximum(np.bincount(labels, weights)[labels], 1e-300)
    weights *= sum(part.weights.sum() for part in parts) / weights.sum()
    log_prior = np.log(np.maximum(counts / counts.sum(), 1e-300))
    rarity = np.where(counts > 0, log_prior - log_prior[counts > 0].mean(), 0)
    having = [observed[:, views].all(axis=1) & (weights > 0) for views in sets]
    losses = [Loss(labels[rows], weights[rows], log_prior) for rows in having]
    worth = np.empty(len(sets))
    for k, (rows, loss) in enumerate(zip(having, losses, strict=True)):
        gains[k], tilt, worth[k] = _weigh_alone(scores[rows, k], rarity, loss)
        offsets[k] = tilt * rarity
    evidence = scores * gains[:, None] + offsets

    worth = np.array([worth, [loss.trust for loss in losses]])[:, :n_views]
    rows = observed.sum(axis=1) > 1
    loss = Loss(labels[rows], weights[rows], log_prior)
    exponent = _best_exponent(evidence[rows, :n_views], observed[rows], worth, loss)
    for k in range(n_views, len(sets)):
        members = [*sets[k], k]
        separate = _shares_of_worth(
            np.ones((1, len(sets[k]))), worth[:, members[:-1]], exponent
        )
        terms = evidence[having[k]][:, members]
        factors[k - n_views, members] = _weigh_together(terms, separate[0], losses[k])
    return Fusion(gains, offsets, worth, np.array([exponent]), factors)


def _shares_of_worth(
    observed: np.ndarray, worth: np.ndarray, exponent: float
) -> np.ndarray:
    held, trusted = (np.multiply(observed, values, order="C") for values in worth)
    held /= np.maximum(held.sum(axis=1, keepdims=True), 1e-300)
    trusted /= np.maximum(trusted.max(axis=1, keepdims=True), 1e-300)
    return held**exponent * trusted


def _weigh_alone(
    scores: np.ndarray, rarity: np.ndarray, loss: Loss
) -> tuple[float, float, float]:
    """Return g, c and w. They shrink towards 0 where chance could explain them."""
    scores = scores - scores.mean(axis=1, keepdims=True)
    if not (np.abs(scores) > 1e-9).any():
        return 0.0, 0.0, 1e-9
    spread = np.sqrt(np.average((scores**2).mean(axis=1), weights=loss.weights))
    terms = np.stack([scores / spread, np.broadcast_to(rarity, scores.shape)], axis=1)
    gain, tilt = loss.fit(terms, np.array([1.0, 0]), 0.1, np.array([0.01, -np.inf]))
    saved = loss(0 * scores)[0] - loss(gain * terms[:, 0] + tilt * rarity)[0]
    # Scores that say nothing save half a unit by chance, and seldom more than two.
    saved = max(saved, 0.01)
    sure = saved / (saved + 2)
    return sure * gain / spread, sure * tilt, sure * saved / loss.weights.sum()


def _best_exponent(
    evidence: np.ndarray, observed: np.ndarray, worth: np.ndarray, loss: Loss
) -> float:
    def objective(exponent: float) -> float:
        factors = _shares_of_worth(observed, worth, exponent)
        total = np.einsum("ij,ijk->ik", factors, evidence)
        return loss(total)[0] + 2 * (exponent - 0.5) ** 2

    return float(minimize_scalar(objective, bounds=(0, 1), options={"xatol": 0.01}).x)


def _weigh_together(terms: np.ndarray, separate: np.ndarray, loss: Loss) -> np.ndarray:
    """Return factors on the evidence of each view of a set, and last on its own."""
    apart = loss(np.einsum("j,ijk->ik", separate, terms[:, :-1]))[0]
    share = expit((apart - loss(terms[:, -1])[0]) / 8) * loss.trust
    start = np.append((1 - share) * separate, share)
    return loss.fit(terms, start, 30.0, np.zeros(len(start))) if loss.trust else start
