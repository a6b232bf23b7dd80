"""Stacking: combining the views' scores by what they achieve on held-out rows.

A readout scores each view alone, and a few sets of views together. Platt scaling turns
each of those scores s into evidence, e = g s + c log π. A row with the views S then
gets the logarithmic opinion pool

    log π + Σ_v (w_v / Σ_S w)^q (r_v / max_S r) e_v,

where w_v is the reduction in held-out log-loss that view v brings, and r_v shrinks a
view that few rows have. q = 0 adds independent views, as naive Bayes does, and q = 1
averages views that repeat each other. If S is one of the readout's sets, its own
evidence joins the sum, and a logistic regression fits all the factors for that set.

Of more than three views, most sets have no fit of their own. The kernel readout answers
for them in the place of all views. Their factors then lie between the pool's and those
fitted for all views, by the root of the share of the views that they have.

Which views a row has is never evidence. So a view that a class lacked in training can
count neither for that class nor against it: the class keeps the probability that the
other views give it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from .cues import Cues, view_sets
from .readouts.base import Readout, Stored


class Stacking(NamedTuple):
    """The parameters of the equation above. The sets are those of `view_sets`."""

    gains: np.ndarray  # (n_sets,): g
    corrections: np.ndarray  # (n_sets, n_classes): c log π
    reductions: np.ndarray  # (n_sets,): w, for one row
    reliabilities: np.ndarray  # (n_sets,): r
    exponent: float  # q
    factors: np.ndarray  # (n_sets - n_views, n_sets), for the sets of several views
    interpolates: bool  # between the pool and the factors of all views
    lacks: np.ndarray  # (n_classes, n_views): the views that a class's rows hardly had

    def logits(self, readout: Readout, stored: Stored, cues: Cues) -> np.ndarray:
        """Return log-probabilities, up to a constant for each row."""
        logits = self._combine(readout, stored, cues)
        for lacked in np.unique(self.lacks[self.lacks.any(axis=1)], axis=0):
            classes, rows = (self.lacks == lacked).all(axis=1), cues.shares @ lacked > 0
            # The rivals against which the class's odds are held.
            rivals = ~self.lacks.any(axis=1)
            rivals = rivals if rivals.any() else ~classes
            if rows.any() and rivals.any():
                others = cues._replace(shares=cues.shares * ~lacked)
                others = others.select(rows, np.flatnonzero(~lacked).tolist())
                without = self._combine(readout, stored, others)
                shift = _total(logits[rows], rivals) - _total(without, rivals)
                logits[np.ix_(rows, classes)] = without[:, classes] + shift
        return logits

    def _combine(self, readout: Readout, stored: Stored, cues: Cues) -> np.ndarray:
        factors = self.factors_of(cues.shares > 0)
        logits = np.tile(stored.log_prior, (len(factors), 1))
        sets = view_sets(len(stored.layers))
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
            n_observed = observed.sum(axis=1, keepdims=True)
            share = np.where(n_observed > 1, np.sqrt(n_observed / n_views), 0)
            factors += share * (self.factors[-1] - factors)
            factors[:, :n_views] *= observed
        for views, own in zip(view_sets(n_views)[n_views:], self.factors, strict=True):
            factors[(observed == np.isin(range(n_views), views)).all(axis=1)] = own
        return factors

    def pool(self, observed: np.ndarray) -> np.ndarray:
        """Return (w_v / Σ_S w)^q (r_v / max_S r) for each row's observed views S."""
        singles = slice(len(observed.T))
        w = np.multiply(observed, self.reductions[singles], order="C")
        r = np.multiply(observed, self.reliabilities[singles], order="C")
        w /= np.maximum(w.sum(axis=1, keepdims=True), 1e-300)
        r /= np.maximum(r.max(axis=1, keepdims=True), 1e-300)
        return w**self.exponent * r


def _total(logits: np.ndarray, classes: Any) -> np.ndarray:
    return logsumexp(np.ascontiguousarray(logits[:, classes]), axis=1, keepdims=True)


def set_scores(
    readout: Readout, stored: Stored, cues: Cues, views: tuple[int, ...]
) -> np.ndarray:
    """Return what some views say of each class, apart from its prior."""
    scores = readout.score(stored, cues, views)
    return scores - stored.log_prior if readout.prior == "included" else scores
