"""The losses that scores are fitted to: log-loss for classes, and squares for numbers."""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize, nnls
from scipy.special import log_softmax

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
