"""The log-loss of class scores, and a logistic regression on a few of them."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

# Stands in for the logarithm of 0, so that scores stay finite.
LOG_ZERO = -1e6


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
        return float(self.weights @ self.of_rows(evidence))

    def of_rows(self, evidence: np.ndarray) -> np.ndarray:
        """Return the loss of each row."""
        log_proba = log_softmax(evidence + self.log_prior, axis=1)
        return -log_proba[np.arange(len(self.labels)), self.labels]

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
