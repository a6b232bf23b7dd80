"""What held-out rows say of scores: how to scale them, and how to weigh them.

Classes are judged by log-loss, and numbers by squares. Terms have the shape
(n_rows, n_terms, n_classes), with one class for a number.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize, nnls
from scipy.special import log_softmax

from .._rows import PackedRows

# The precisions of Gaussian priors: on Platt's parameters, and on the factors of a
# stack. The second holds them near their start until there are hundreds of rows.
PLATT_PRECISION, FACTOR_PRECISION = 0.1, 30.0
# A number says more than a class does, and its stack may follow fewer rows.
NUMBER_PRECISION = 5.0
# A class lacks a view if its rows have it this much less often than other rows do, and
# too seldom to show what it looks like there.
LACKING_SHARE, FEW_ROWS = 0.2, 20
# Stands in for the logarithm of 0, so that scores stay finite.
LOG_ZERO = -1e6
# Enough for a term that a fifth of the rows have. A scarcer one stays partly shrunk.
EM_STEPS = 20


def safe_log(values: np.ndarray) -> np.ndarray:
    """Return logarithms, with `LOG_ZERO` for those of 0."""
    floor = np.full(len(values), LOG_ZERO)
    return np.log(values, where=values > 0, out=floor, dtype=float)


class LogLoss(NamedTuple):
    """The total log-loss of some rows, as a function of their evidence.

    Evidence, of shape (n_rows, n_classes), is what is added to the log prior.
    """

    labels: np.ndarray
    weights: np.ndarray
    log_prior: np.ndarray

    def __call__(self, evidence: np.ndarray) -> float:
        log_proba = log_softmax(evidence + self.log_prior, axis=1)
        return -float(self.weights @ log_proba[np.arange(len(evidence)), self.labels])

    def fit(
        self, terms: np.ndarray, start: np.ndarray, penalty: float, low: np.ndarray
    ) -> np.ndarray:
        """Return the best factors on terms of shape (n_rows, n_terms, n_classes).

        A Gaussian prior of precision `penalty` draws them towards `start`, and none
        goes below `low`.
        """
        flat = terms.transpose(1, 0, 2).reshape(len(start), -1)
        own, scale = (np.arange(len(terms)), self.labels), self.weights.sum() + 1

        def objective(factors: np.ndarray) -> tuple[float, np.ndarray]:
            evidence = (factors @ flat).reshape(-1, terms.shape[2])
            log_proba = log_softmax(evidence + self.log_prior, axis=1)
            errors = np.exp(log_proba)
            errors[own] -= 1
            errors *= self.weights[:, None]
            loss = -self.weights @ log_proba[own]
            loss += penalty / 2 * ((factors - start) ** 2).sum()
            slope = flat @ errors.ravel() + penalty * (factors - start)
            return loss / scale, slope / scale

        bounds = [(bound, None) for bound in low]
        return minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds).x


class SquaredLoss(NamedTuple):
    """The same for a Gaussian target of unknown variance, up to a constant."""

    targets: np.ndarray  # (n_rows, 1)
    weights: np.ndarray

    def __call__(self, evidence: np.ndarray) -> float:
        residuals, total = (self.targets - evidence)[:, 0], self.weights.sum()
        if not total:
            return 0.0
        # About their mean, so that no credit goes to which rows these are.
        residuals = residuals - self.weights @ residuals / total
        return total / 2 * np.log(self.weights @ residuals**2 / total + 1e-12)


class Moments(NamedTuple):
    """The Gaussian mean and covariance of some terms and, last of all, their target.

    They describe all rows, even where a term was measured only in those of a high
    target. So having a view does not count as evidence.
    """

    mean: np.ndarray
    covariance: np.ndarray
    n_rows: np.ndarray  # that had each term

    @classmethod
    def fit(cls, values: np.ndarray, known: np.ndarray) -> Self:
        """Estimate them from rows with gaps, by the EM algorithm."""
        counts = np.maximum(known.sum(axis=0), 1)
        mean = (values * known).sum(axis=0) / counts
        covariance = np.diag((((values - mean) * known) ** 2).sum(axis=0) / counts)
        partial = np.flatnonzero(~known.all(axis=1))
        patterns, which = np.unique(known[partial], axis=0, return_inverse=True)
        gaps = [
            (partial[which.ravel() == number], np.flatnonzero(~pattern))
            for number, pattern in enumerate(patterns)
        ]
        for _ in range(EM_STEPS if gaps else 1):
            ridge = np.diag(covariance.diagonal() / counts + 1e-9)
            precision, rows = np.linalg.inv(covariance + ridge), (values - mean) * known
            pulls, scatter = rows @ precision, np.zeros_like(covariance)
            for some, lacking in gaps:
                uncertainty = np.linalg.inv(precision[np.ix_(lacking, lacking)])
                rows[np.ix_(some, lacking)] = (
                    -pulls[np.ix_(some, lacking)] @ uncertainty
                )
                scatter[np.ix_(lacking, lacking)] += len(some) * uncertainty
            mean, rows = mean + rows.mean(axis=0), rows - rows.mean(axis=0)
            covariance = (rows.T @ rows + scatter) / len(rows)
        return cls(mean, covariance, counts[:-1])

    def factors(self, start: np.ndarray, penalty: float) -> np.ndarray:
        """Return the non-negative factors of least error, as `LogLoss.fit` would."""
        factors = np.zeros(len(start))
        for _ in range(3):  # The prior's pull depends on the noise that is left.
            pulls = penalty * self.error(factors) / self.n_rows + 1e-9
            root = np.linalg.cholesky(self.covariance[:-1, :-1] + np.diag(pulls))
            right = np.linalg.solve(root, self.covariance[:-1, -1] + pulls * start)
            factors = nnls(root.T, right, maxiter=30 * len(start))[0]
        return factors

    def error(self, factors: np.ndarray) -> float:
        """Return the variance of the target that a sum of the terms leaves."""
        weights = np.append(-factors, 1)
        return max(float(weights @ self.covariance @ weights), 0.0)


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
        rows = np.asarray(have.all(axis=1) & masks.any(axis=1))
        if rows.any():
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
        factors = moments.factors(start, NUMBER_PRECISION)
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
