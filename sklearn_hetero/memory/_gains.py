"""Scaling class scores into log-probabilities, for any set of views.

Each view has a gain, which minimises log-loss on training rows cut down to that view. A
row with the views S uses their mean gain times |S|^p, with p fitted on the rows whole.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from ._archetypes import Tally, known_shares
from ._learning import Votes
from ._loss import Loss
from ._network import Layer
from ._readouts import Readout
from ._readouts._base import scarcity
from ._rules import Overlaps
from ._sample import Sample

# For when no row can be held out, as when each class is one stored pattern.
DEFAULT_GAIN = 10.0
# Stands in for the logarithm of 0, so that scores stay finite.
LOG_ZERO = -1e6
# A readout may work anew for each set of views, so p is fitted on this many at most.
MAX_SETS = 16


class Gains(NamedTuple):
    """logits = gain × (scores + the offsets of the observed views) + bias."""

    gains: np.ndarray  # (n_views,)
    exponent: np.ndarray  # (1,): p
    offsets: np.ndarray  # (n_views + 1, n_classes); the last is for each further view
    bias: np.ndarray  # (n_classes,)

    def logits(
        self, readout: Readout, overlaps: Overlaps, shares: np.ndarray
    ) -> np.ndarray:
        """Return log-probabilities, up to a constant for each row."""
        scores = readout.score(overlaps, shares, range(len(overlaps)))
        observed = shares > 0
        n_observed = np.maximum(observed.sum(axis=1), 1)
        for k in np.flatnonzero(self.offsets.any(axis=1)):
            count = observed[:, k] if k < len(overlaps) else n_observed - 1
            scores += count[:, None] * self.offsets[k]
        gains = (observed * self.gains).sum(axis=1)
        scores *= (gains * n_observed ** (self.exponent[0] - 1.0))[:, None]
        return scores + self.bias


def safe_log(values: np.ndarray) -> np.ndarray:
    """Return logarithms, with `LOG_ZERO` for those of 0."""
    floor = np.full(len(values), LOG_ZERO)
    return np.log(values, where=values > 0, out=floor, dtype=float)


def default_gains(readout: Readout, class_weight: np.ndarray) -> Gains:
    """Return the gains that need no rows. `class_weight` is a factor on the odds."""
    log_prior, n_views = readout.stored.log_prior, len(readout.stored.layers)
    possible = log_prior > LOG_ZERO
    bias = {
        "add_prior": np.where(possible, log_prior - log_prior.max(), LOG_ZERO),
        "has_prior": safe_log(possible),
        "no_prior": safe_log(possible * class_weight),
    }[readout.calibration]
    offsets = np.zeros((n_views + 1, len(bias)))
    return Gains(np.full(n_views, DEFAULT_GAIN), np.zeros(1), offsets, bias)


def fit_gains(
    default: Gains,
    readout: Readout,
    votes: Votes,
    counts: np.ndarray,
    class_weight: np.ndarray,
) -> Gains:
    """Improve on the default, given the total weight of each class's rows."""
    sample, labels = votes.sample, votes.labels[votes.sample.groups]
    overlaps, shares = _left_out_cues(readout.stored.layers, sample, votes.tally)
    # The only row of a class cannot be left out.
    own_weights = sample.weights * (counts[labels] > np.minimum(sample.weights, 1))
    weights, bias = own_weights * class_weight[labels], default.bias
    if readout.calibration == "no_prior":
        weights, bias = own_weights, np.zeros(len(counts))

    gains, offsets = np.full(shares.shape[1], np.nan), default.offsets.copy()
    for view, rows in enumerate(shares.T > 0):
        if weights[rows].any():
            scores = readout.score(overlaps, shares, [view])[rows]
            if readout.calibration == "add_prior":
                offsets[view] = _offsets(
                    scores, labels[rows], own_weights[rows], counts
                )
            scores += offsets[view]
            gains[view] = _best_base(scores, bias, 1, labels[rows], weights[rows], 1e4)
    gains = _pool(gains, scarcity(votes.tally.support, len(counts)))

    rows = _rows_of_several_views(shares, weights)
    if not rows.any():
        return default._replace(gains=gains, offsets=offsets)
    unscaled = Gains(gains, np.zeros(1), offsets, np.zeros(len(counts)))
    cues, n_observed = [m[:, rows] for m in overlaps], (shares[rows] > 0).sum(axis=1)
    if offsets.any():
        # The response to several views is not the sum of the responses to each.
        plain = Gains(np.ones(len(gains)), np.zeros(1), offsets, unscaled.bias)
        scores = plain.logits(readout, cues, shares[rows]) / (n_observed - 1)[:, None]
        offsets[-1] = _offsets(scores, labels[rows], own_weights[rows], counts)
    scores, powers = unscaled.logits(readout, cues, shares[rows]), np.log(n_observed)
    base = _best_base(scores, bias, powers, labels[rows], weights[rows], np.e**2)
    return Gains(gains, np.log([base]), offsets, default.bias)


def _left_out_cues(
    layers: list[Layer], sample: Sample, tally: Tally
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the rows' overlaps and known shares, as if each row had not voted.

    A row helped to make its own archetype, and would otherwise look too easy.
    """
    spins = sample.spins(tally.votes.shape[1])
    cues = [spins[:, layer.columns] for layer in layers]
    own_weight = np.minimum(sample.weights, 1)[:, None]
    overlaps = []
    for view, (layer, cue) in enumerate(zip(layers, cues, strict=True)):
        others = tally.votes[:, layer.columns][sample.groups] - own_weight * cue
        decided = np.abs(others) > 1e-10 * tally.support[sample.groups, view, None]
        sums = layer.patterns @ cue.T
        own = sample.groups, np.arange(len(cue))
        sums[own] = (np.sign(others) * decided * cue).sum(axis=1)
        overlaps.append(sums.astype(float) / layer.size)
    return overlaps, known_shares(cues)


def _offsets(
    scores: np.ndarray, labels: np.ndarray, weights: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the multiple of the log frequencies that makes scores fair to each class.

    An encoder centres its rows, so a common class lies near the centre and has little
    overlap even with its own archetype. Halfway between two archetypes is then the
    wrong place for the boundary. Classes of equal size need no correction.
    """
    totals = np.bincount(labels, weights, minlength=len(counts))
    seen, rows = np.flatnonzero(totals), weights > 0
    rarity = np.log(counts, where=counts > 0, out=np.zeros(len(counts)))
    rarity = (rarity - rarity[seen].mean()) * (counts > 0)
    scores = scores[np.ix_(rows, seen)]
    spread = (scores - scores.mean(axis=1, keepdims=True)).std()
    if np.ptp(rarity[seen]) < 1e-9 or spread < 1e-9:
        return np.zeros(len(counts))
    balanced = weights[rows] / totals[labels[rows]] * np.median(totals[seen])
    loss = Loss(np.searchsorted(seen, labels[rows]), balanced, np.zeros(len(seen)))
    terms = np.stack([scores / spread, np.broadcast_to(rarity[seen], scores.shape)], 1)
    gain, tilt = loss.fit(terms, np.array([1.0, 0]), 1.0, np.array([0.1, -np.inf]))
    return tilt / gain * spread * rarity


def _pool(gains: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """Draw the gain of a scarce view towards the others'. NaN takes their mean."""
    known = ~np.isnan(gains)
    if not known.any():
        return np.full(len(gains), DEFAULT_GAIN)
    trust = 1 / (1 + doubts[known])
    typical = np.exp(np.average(np.log(gains[known]), weights=trust))
    pooled = np.empty(len(gains))
    pooled[known] = gains[known] ** trust * typical ** (1 - trust)
    pooled[~known] = pooled[known].mean()
    return pooled


def _rows_of_several_views(shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Choose rows to fit p on: with many views, those of the commonest sets."""
    rows = ((shares > 0).sum(axis=1) > 1) & (weights > 0)
    if shares.shape[1] > 8 and rows.any():
        which = np.unique(shares[rows], return_inverse=True, axis=0)[1].ravel()
        ranking = np.argsort(-np.bincount(which, weights[rows]), kind="stable")
        rows[rows] = np.isin(which, ranking[:MAX_SETS])
    return rows


def _best_base(
    scores: np.ndarray,
    bias: np.ndarray,
    powers: np.ndarray | float,
    labels: np.ndarray,
    weights: np.ndarray,
    limit: float,
) -> float:
    """Return the b in [1/limit, limit] at which b^power scores + bias fits best."""
    rows = np.arange(len(scores))
    # As in Platt scaling, one imagined error keeps b finite when no row is wrong.
    # It is rarer by the bias's odds twice over, or evidence that is never wrong would
    # stop short of outweighing the bias against a rare class.
    odds = np.exp(-np.ptp(bias[bias > LOG_ZERO]))
    doubt = max(odds**2 / (max(len(scores), weights.sum()) + 2), 1e-12)
    rivals = scores.copy()
    rivals[rows, labels] = scores.min(axis=1)
    targets = (1 - doubt) * scores[rows, labels] + doubt * rivals.max(axis=1)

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
