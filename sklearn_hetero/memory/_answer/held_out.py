"""What held-out rows say of scores: how to scale them, and how to weigh them.

Terms have shape (n_rows, n_terms, n_classes), with one class for a number.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from .._rows import PackedRows
from .loss import LOG_ZERO, LogLoss, Moments, SquaredLoss

# The precisions of Gaussian priors: on Platt's parameters, and on the factors of a
# stack. The second holds them near their start until there are hundreds of rows.
PLATT_PRECISION, FACTOR_PRECISION = 0.1, 30.0
# A class lacks a view if its rows have it this much less often than other rows do, and
# too seldom to show what it looks like there.
LACKING_SHARE, FEW_ROWS = 0.2, 20


class Weighing(NamedTuple):
    """The factors of a stack, and what is to be expected of it."""

    factors: np.ndarray
    shift: float  # from the mean of the rows that have the views to that of all rows
    variances: np.ndarray  # of the error: with all views, and then for each view lost


class HeldOutClasses(NamedTuple):
    """The classes of the held-out rows."""

    labels: np.ndarray
    weights: np.ndarray
    class_counts: np.ndarray  # of all training rows
    lacks: np.ndarray  # (n_classes, n_views): the views that a class's rows hardly had

    @classmethod
    def from_rows(
        cls, rows: PackedRows, observed: np.ndarray, class_counts: np.ndarray
    ) -> Self:
        """Folds may favour rare classes, so give each class its true share again."""
        totals = np.bincount(rows.groups, rows.weights, minlength=len(class_counts))
        weights = (
            rows.weights * (class_counts / np.maximum(totals, 1e-300))[rows.groups]
        )
        weights *= rows.weights.sum() / (weights.sum() or 1)
        members = (rows.groups == np.arange(len(class_counts))[:, None]) * weights
        found, sizes = members @ observed, members.sum(axis=1, keepdims=True)
        due = sizes * found.sum(axis=0) / (sizes.sum() or 1)
        lacks = (found < FEW_ROWS) & (found < LACKING_SHARE * due)
        return cls(rows.groups, weights, class_counts, lacks)

    def loss(self, rows: np.ndarray, masks: np.ndarray) -> LogLoss:
        """Views get no credit for ruling out a class that lacks one of them."""
        ruled_out, labels = masks[rows] @ self.lacks.T, self.labels[rows]
        counted = ~ruled_out[np.arange(len(labels)), labels]
        priors = np.where(ruled_out, LOG_ZERO, self._log_prior)
        return LogLoss(labels, self.weights[rows] * counted, priors)

    @property
    def _log_prior(self) -> np.ndarray:
        return np.log(np.maximum(self.class_counts / self.class_counts.sum(), 1e-300))

    def scale(
        self, terms: np.ndarray, rows: np.ndarray, masks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return Platt's gain on each term, and a multiple of the log prior to add."""
        loss, seen = self.loss(rows, masks), self.class_counts > 0
        prior = (self._log_prior - self._log_prior[seen].mean()) * seen
        terms = terms[rows] - terms[rows].mean(axis=2, keepdims=True)
        if not (np.abs(terms[loss.weights > 0]) > 1e-9).any():
            return np.zeros(terms.shape[1]), 0 * prior
        squares = np.average((terms**2).mean(axis=2), axis=0, weights=loss.weights)
        spreads = np.sqrt(squares + 1e-18)
        constant = np.broadcast_to(prior, (len(terms), 1, len(prior)))
        terms = np.concatenate([terms / spreads[:, None], constant], axis=1)
        start = np.append(np.full(len(spreads), 1 / len(spreads)), 0)
        low = np.append(np.full(len(spreads), 0.01), -np.inf)
        *gains, multiple = loss.fit(terms, start, PLATT_PRECISION, low)
        return gains / spreads, multiple * prior

    def weigh(
        self, terms: np.ndarray, have: np.ndarray, masks: np.ndarray, start: np.ndarray
    ) -> Weighing:
        """Fit a logistic regression to the rows that have every term."""
        if (rows := have.all(axis=1) & masks.any(axis=1)).any():
            loss = self.loss(rows, masks)
            start = loss.fit(terms[rows], start, FACTOR_PRECISION, 0 * start)
        return Weighing(start, 0.0, np.zeros(1 + masks.shape[1]))


class HeldOutNumbers(NamedTuple):
    """One standardised target of the held-out rows."""

    targets: np.ndarray  # (n_rows, 1)
    weights: np.ndarray

    def loss(self, rows: np.ndarray, masks: np.ndarray) -> SquaredLoss:
        return SquaredLoss(self.targets[rows], self.weights[rows])

    def scale(
        self, terms: np.ndarray, rows: np.ndarray, masks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gain on each term, as in stacked regression (Breiman, 1996)."""
        moments = self._moments(terms, np.tile(rows[:, None], terms.shape[1]))
        return moments.factors(np.zeros(terms.shape[1]), 1.0), np.zeros(1)

    def weigh(
        self, terms: np.ndarray, have: np.ndarray, masks: np.ndarray, start: np.ndarray
    ) -> Weighing:
        """Fit a stacked regression, to which a row lends whichever terms it has."""
        moments = self._moments(terms, have)
        factors = moments.factors(start, FACTOR_PRECISION)
        own_means = (terms[:, :, 0] * have).sum(axis=0) / moments.n_rows
        shift = float(factors @ (own_means - moments.mean[:-1]))
        variances = np.zeros(1 + masks.shape[1])
        if (masks != masks[0]).any():  # One stand-in serves many sets of views.
            squares = (self.targets[:, 0] - terms[:, :, 0] @ factors) ** 2
            lost = np.column_stack([np.ones(len(masks)), ~masks])
            variances = nnls(lost, squares, maxiter=30 * len(variances))[0]
        else:
            offset = moments.mean[-1] - shift - factors @ moments.mean[:-1]
            variances[0] = moments.error(factors) + offset**2
        return Weighing(factors, shift, variances)

    def _moments(self, terms: np.ndarray, have: np.ndarray) -> Moments:
        values = np.column_stack([terms[:, :, 0], self.targets])
        return Moments.fit(values, np.column_stack([have, np.ones(len(have), bool)]))
