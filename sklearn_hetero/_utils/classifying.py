"""The answers of a classifier that computes log-probabilities block by block."""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .blocks import for_each_block
from .input import check_table
from .validation import check_result_size

BlockFunction = Callable[[np.ndarray], np.ndarray]


class LogitClassifierMixin(ClassifierMixin):
    """Derives `predict`, `predict_proba` and `decision_function` from logits."""

    classes_: np.ndarray
    n_jobs: int | None

    @abstractmethod
    def _block_logits(self) -> AbstractContextManager[BlockFunction]:
        """Give, for one call, a function from a block to its log-probabilities."""

    @abstractmethod
    def _row_bytes(self) -> int:
        """Return the temporaries that one row needs, roughly."""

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
        X = self._check_rows(X)
        best = np.empty(len(X), dtype=int)
        return self.classes_[self._classify(X, lambda x: x.argmax(axis=1), best)]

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
        X = self._check_rows(X)
        return self._classify(X, lambda x: softmax(x, axis=1), self._score_table(X))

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
        X = self._check_rows(X)
        scores = self._classify(X, lambda x: x, self._score_table(X))
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def _check_rows(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return check_table(self, X)

    def _score_table(self, X: np.ndarray) -> np.ndarray:
        check_result_size(
            f"The scores of {len(X):,} rows for {len(self.classes_):,} classes",
            8 * len(X) * len(self.classes_),
        )
        return np.empty((len(X), len(self.classes_)))

    def _classify(
        self, X: np.ndarray, answer: BlockFunction, out: np.ndarray
    ) -> np.ndarray:
        """Fill `out` with `answer` of each block's log-probabilities."""
        with self._block_logits() as logits:

            def classify(rows: slice) -> None:
                out[rows] = answer(logits(X[rows]))

            for_each_block(
                classify, len(X), self._row_bytes(), n_jobs=self.n_jobs, min_rows=1024
            )
        return out
