"""The answers of a classifier that computes log-probabilities block by block."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import ClassifierMixin

from .._tables import check_fitted_table
from .validation import check_result_size

BlockFunction = Callable[[np.ndarray], np.ndarray]


class LogitClassifierMixin(ClassifierMixin):
    """Derives `predict`, `predict_proba` and `decision_function` from logits."""

    classes_: np.ndarray

    @abstractmethod
    def _classify(self, X: np.ndarray, answer: BlockFunction, out: np.ndarray) -> None:
        """Fill `out` with `answer` of each block's log-probabilities."""

    def predict(self, X: Any) -> np.ndarray:
        """Name the class of each row, from the views that it has.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        y : ndarray of shape (n_rows,)
            The most probable class.
        """
        X = check_fitted_table(self, X)
        best = np.empty(len(X), dtype=int)
        self._classify(X, lambda logits: logits.argmax(axis=1), best)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return class probabilities, calibrated for the views that each row has.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        probabilities : ndarray of shape (n_rows, n_classes)
            In the order of `classes_`.
        """
        return self._scores(X, lambda logits: softmax(logits, axis=1))

    def decision_function(self, X: Any) -> np.ndarray:
        """Return class scores: log-probabilities, up to a constant for each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            The views side by side. NaN means missing.

        Returns
        -------
        scores : ndarray of shape (n_rows, n_classes) or (n_rows,)
            With two classes, the log-odds of the second.
        """
        scores = self._scores(X, lambda logits: logits)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def _scores(self, X: Any, answer: BlockFunction) -> np.ndarray:
        X = check_fitted_table(self, X)
        check_result_size(
            f"The scores of {len(X):,} rows for {len(self.classes_):,} classes",
            8 * len(X) * len(self.classes_),
        )
        scores = np.empty((len(X), len(self.classes_)))
        self._classify(X, answer, scores)
        return scores
