"""Temperature scaling: from class scores to log-probabilities, for any set of views.

Each view has a gain, or inverse temperature, which minimises the log-loss of training
rows cut down to that view. A row with the views S uses their mean gain times |S|^p,
with p fitted on the rows whole. This needs only a memory's votes and its sample of
rows, so it also serves `partial_fit`.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from .._archetypes import Votes, known_shares
from .._field.network import Layer
from .cues import Cues
from .held_out import LOG_ZERO, LogLoss, safe_log
from .readouts import Readout, Stored, Voters, scarcity

# For when no row can be held out, as when each class is one stored pattern.
DEFAULT_GAIN = 10.0
# Bounds that keep a search finite. They are far from any gain or p that helps.
MAX_GAIN, MAX_EXPONENT = 1e4, 2
# The ridge readout solves a system for each set of views. So where there are many
# views, p is fitted on the rows of the commonest sets only.
MANY_VIEWS, MAX_SETS = 8, 16


class TemperatureScaling(NamedTuple):
    """logits = gain × (scores + the prior corrections of the views) + bias."""

    gains: np.ndarray  # (n_views,)
    exponent: float  # p
    # (n_views + 1, n_classes). The last counts once for each view after a row's first.
    corrections: np.ndarray
    bias: np.ndarray  # (n_classes,)

    def logits(self, readout: Readout, stored: Stored, cues: Cues) -> np.ndarray:
        """Return log-probabilities, up to a constant for each row."""
        observed, n_views = cues.shares > 0, len(self.gains)
        scores = readout.score(stored, cues, range(n_views))
        n_observed = np.maximum(observed.sum(axis=1), 1)
        for k in np.flatnonzero(self.corrections.any(axis=1)):
            count = observed[:, k] if k < n_views else n_observed - 1
            scores += count[:, None] * self.corrections[k]
        gains = (observed * self.gains).sum(axis=1)
        scores *= (gains * n_observed ** (self.exponent - 1.0))[:, None]
        return scores + self.bias


def default_scaling(
    readout: Readout, stored: Stored, class_weight: np.ndarray
) -> TemperatureScaling:
    """Return the scaling that needs no rows. `class_weight` multiplies the odds."""
    log_prior, n_views = stored.log_prior, len(stored.layers)
    possible = log_prior > LOG_ZERO
    bias = {
        "added": np.where(possible, log_prior - log_prior.max(), LOG_ZERO),
        "included": safe_log(possible),
        "uniform": safe_log(possible * class_weight),
    }[readout.prior]
    corrections = np.zeros((n_views + 1, len(bias)))
    return TemperatureScaling(np.full(n_views, DEFAULT_GAIN), 0.0, corrections, bias)


def fit_scaling(
    default: TemperatureScaling, readout: Readout, stored: Stored, training: Voters
) -> TemperatureScaling:
    """Fit each view's gain, and then the exponent, to the memory's sample of rows."""
    _, votes, counts, class_weight = training
    cues = _left_out_cues(stored.layers, votes)
    labels = votes.labels[votes.sample.groups]
    # The only row of a class cannot be left out.
    can_leave = counts[labels] > np.minimum(votes.sample.weights, 1)
    row_weights = votes.sample.weights * can_leave
    loss = LogLoss(labels, row_weights * class_weight[labels], default.bias)
    if readout.prior == "uniform":
        loss = LogLoss(labels, row_weights, np.zeros(len(counts)))

    def correction(scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return _prior_correction(scores, labels[rows], row_weights[rows], counts)

    gains, corrections = np.full(len(stored.layers), np.nan), default.corrections.copy()
    for view, rows in enumerate(cues.shares.T > 0):
        if loss.weights[rows].any():
            scores = readout.score(stored, cues, [view])[rows]
            if readout.prior == "added":
                corrections[view] = correction(scores, rows)
            gains[view] = _best_base(
                scores + corrections[view], 1, loss, rows, MAX_GAIN
            )
    gains = _shrink_gains(gains, scarcity(votes.tally.support, len(counts)))

    rows = _rows_of_several_views(cues.shares, loss.weights)
    if not rows.any():
        return default._replace(gains=gains, corrections=corrections)
    cues = Cues([m[:, rows] for m in cues.overlaps], cues.shares[rows])
    n_observed = (cues.shares > 0).sum(axis=1)
    plain = TemperatureScaling(gains, 0.0, corrections, np.zeros(len(counts)))
    if corrections.any():
        # The response to several views is not the sum of the responses to each.
        scores = plain._replace(gains=np.ones(len(gains))).logits(readout, stored, cues)
        corrections[-1] = correction(scores / (n_observed - 1)[:, None], rows)
    scores = plain.logits(readout, stored, cues)
    base = _best_base(scores, np.log(n_observed), loss, rows, np.exp(MAX_EXPONENT))
    return TemperatureScaling(gains, float(np.log(base)), corrections, default.bias)


def _left_out_cues(layers: list[Layer], votes: Votes) -> Cues:
    """Measure the sample of rows as if each row had not voted.

    A row helped to make its own archetype, and would otherwise look too easy.
    """
    tally, sample, _ = votes
    spins = sample.spins(tally.votes.shape[1])
    parts = [spins[:, layer.columns] for layer in layers]
    own_weight = np.minimum(sample.weights, 1)[:, None]
    overlaps = []
    for view, (layer, part) in enumerate(zip(layers, parts, strict=True)):
        others = tally.votes[:, layer.columns][sample.groups] - own_weight * part
        decided = np.abs(others) > 1e-10 * tally.support[sample.groups, view, None]
        sums = layer.patterns @ part.T
        own = sample.groups, np.arange(len(part))
        sums[own] = (np.sign(others) * decided * part).sum(axis=1)
        overlaps.append(sums.astype(float) / layer.size)
    return Cues(overlaps, known_shares(parts))


def _prior_correction(
    scores: np.ndarray, labels: np.ndarray, weights: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the multiple of the centred log prior that makes scores fair to classes.

    An encoder centres its rows, so a common class lies near the centre and has little
    overlap even with its own archetype. Halfway between two archetypes is then the
    wrong place for the boundary. Classes of equal size need no correction.
    """
    totals = np.bincount(labels, weights, minlength=len(counts))
    seen, rows = np.flatnonzero(totals), weights > 0
    log_prior = np.log(counts, where=counts > 0, out=np.zeros(len(counts)))
    log_prior = (log_prior - log_prior[seen].mean()) * (counts > 0)
    scores = scores[np.ix_(rows, seen)]
    spread = (scores - scores.mean(axis=1, keepdims=True)).std()
    if np.ptp(log_prior[seen]) < 1e-9 or spread < 1e-9:
        return np.zeros(len(counts))
    balanced = weights[rows] / totals[labels[rows]] * np.median(totals[seen])
    loss = LogLoss(np.searchsorted(seen, labels[rows]), balanced, np.zeros(len(seen)))
    terms = np.stack(np.broadcast_arrays(scores / spread, log_prior[seen]), axis=1)
    gain, multiple = loss.fit(terms, np.array([1.0, 0]), 1.0, np.array([0.1, -np.inf]))
    return multiple / gain * spread * log_prior


def _shrink_gains(gains: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Shrink the gain of a scarce view towards the others'. NaN takes their mean."""
    known = ~np.isnan(gains)
    if not known.any():
        return np.full(len(gains), DEFAULT_GAIN)
    precisions = 1 / (1 + variances[known])
    typical = np.exp(np.average(np.log(gains[known]), weights=precisions))
    shrunk = np.empty(len(gains))
    shrunk[known] = gains[known] ** precisions * typical ** (1 - precisions)
    shrunk[~known] = shrunk[known].mean()
    return shrunk


def _rows_of_several_views(shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Mark the rows to fit the exponent on."""
    rows = ((shares > 0).sum(axis=1) > 1) & (weights > 0)
    if shares.shape[1] > MANY_VIEWS and rows.any():
        which = np.unique(shares[rows], return_inverse=True, axis=0)[1].ravel()
        ranking = np.argsort(-np.bincount(which, weights[rows]), kind="stable")
        rows[rows] = np.isin(which, ranking[:MAX_SETS])
    return rows


def _best_base(
    scores: np.ndarray,
    powers: np.ndarray | float,
    loss: LogLoss,
    rows: np.ndarray,
    limit: float,
) -> float:
    """Return the b in [1/limit, limit] at which b^power × scores has the least loss.

    The scores are those of the loss's `rows`.
    """
    weights, bias = loss.weights[rows], loss.log_prior
    own = np.arange(len(scores)), loss.labels[rows]
    # As in Platt scaling, label smoothing keeps b finite when no row is wrong. It is
    # lowered by the squared prior odds, or evidence that is never wrong would stop
    # short of outweighing the prior against a rare class.
    odds = np.exp(-np.ptp(bias[bias > LOG_ZERO]))
    smoothing = max(odds**2 / (max(len(scores), weights.sum()) + 2), 1e-12)
    rivals = scores.copy()
    rivals[own] = scores.min(axis=1)
    targets = (1 - smoothing) * scores[own] + smoothing * rivals.max(axis=1)

    def slope(log_base: float) -> float:
        gains = np.exp(log_base * powers) * np.ones(len(scores))
        probabilities = softmax(gains[:, None] * scores + bias, axis=1)
        expected = (probabilities * scores).sum(axis=1)
        return float(weights @ (powers * gains * (expected - targets)))

    if not np.ptp(scores, axis=1).max() > 1e-9:
        return 1.0
    low, high = -np.log(limit), np.log(limit)
    if slope(low) >= 0:
        return 1 / limit
    if slope(high) <= 0:
        return limit
    return float(np.exp(brentq(slope, low, high)))
