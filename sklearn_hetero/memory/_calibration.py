"""Scaling class scores into log-probabilities, for any set of views.

Each view has a gain, which minimises log-loss on training rows cut down to that view. A
row with the views S uses their mean gain times |S|^p, with p fitted on the rows whole.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from ._archetypes import Tally, known_shares
from ._network import Layer
from ._readouts import Readout
from ._sample import Sample

SAMPLE_SIZE = 1024
# For when no row can be held out, as when each class is one stored pattern.
DEFAULT_GAIN = 10.0
# Stands in for the logarithm of 0, so that scores stay finite.
LOG_ZERO = -1e6


def row_gains(shares: np.ndarray, gains: np.ndarray, exponent: float) -> np.ndarray:
    """Return the factor on each row's scores."""
    observed = shares > 0
    n_observed = np.maximum(observed.sum(axis=1), 1)
    return (observed * gains).sum(axis=1) * n_observed ** (exponent - 1.0)


def left_out_cues(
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


def calibrate(
    readout: Readout,
    overlaps: Sequence[np.ndarray],
    shares: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Return the gain of each view, and the exponent p. `bias` is added after them."""
    n_views = shares.shape[1]
    gains = np.full(n_views, np.nan)
    for view, alone in enumerate(np.eye(n_views)):
        rows = shares[:, view] > 0
        if weights[rows].any():
            cue = [m[:, rows] * kept for m, kept in zip(overlaps, alone, strict=True)]
            scores = readout(cue, shares[rows] * alone)
            gains[view] = _best_base(
                scores, bias, 1.0, labels[rows], weights[rows], 1e4
            )
    known = ~np.isnan(gains)
    gains[~known] = gains[known].mean() if known.any() else DEFAULT_GAIN

    n_observed = (shares > 0).sum(axis=1)
    rows = n_observed > 1
    if not weights[rows].any():
        return gains, 0.0
    scores = readout(overlaps, shares) * row_gains(shares, gains, 0.0)[:, None]
    powers = np.log(n_observed[rows])
    base = _best_base(scores[rows], bias, powers, labels[rows], weights[rows], np.e**2)
    return gains, float(np.log(base))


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
