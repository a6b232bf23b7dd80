"""Fitting a few factors on class scores, by log-loss."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

# What was measured on this many rows is trusted by half.
HALF_TRUST_ROWS = 50


class Loss(NamedTuple):
    """The total log-loss of some rows, as a function of their evidence."""

    labels: np.ndarray
    weights: np.ndarray
    log_prior: np.ndarray

    @property
    def trust(self) -> float:
        """How far these rows suffice to measure anything, from 0 to 1."""
        return self.weights.sum() ** 2 / (self.weights.sum() ** 2 + HALF_TRUST_ROWS**2)

    def __call__(self, evidence: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the loss, and its gradient."""
        own = np.arange(len(self.labels)), self.labels
        log_proba = log_softmax(evidence + self.log_prior, axis=1)
        gradient = np.exp(log_proba)
        gradient[own] -= 1
        return -self.weights @ log_proba[own], gradient * self.weights[:, None]

    def of_rows(self, evidence: np.ndarray) -> np.ndarray:
        """Return the loss of each row."""
        log_proba = log_softmax(evidence + self.log_prior, axis=1)
        return -log_proba[np.arange(len(self.labels)), self.labels]

    def fit(
        self, terms: np.ndarray, start: np.ndarray, penalty: float, low: np.ndarray
    ) -> np.ndarray:
        """Return the best factors on terms of shape (n_rows, n_terms, n_classes).

        A Gaussian prior of precision `penalty` draws them towards `start`.
        """
        flat = terms.transpose(1, 0, 2).reshape(len(start), -1)
        scale = self.weights.sum() + 1

        def objective(factors: np.ndarray) -> tuple[float, np.ndarray]:
            loss, gradient = self((factors @ flat).reshape(-1, terms.shape[2]))
            loss += penalty / 2 * ((factors - start) ** 2).sum()
            slope = flat @ gradient.ravel() + penalty * (factors - start)
            return loss / scale, slope / scale

        bounds = [(bound, None) for bound in low]
        return minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds).x
