"""Base classes that the estimators share."""

from abc import abstractmethod
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils import Tags

from ._tables import check_fitted_table
from ._utils.validation import check_result_size

BlockFunction = Callable[[np.ndarray], np.ndarray]


class PlainParamsMixin:
    """Stores each parameter as an equivalent that skops can hold.

    skops cannot restore the objects of pandas and Polars or a slice of NumPy integers,
    and reads the key False back as True. List this class before `BaseEstimator`.
    """

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())  # type: ignore[call-overload]
        return {
            name: value if name.startswith("_") or name.endswith("_") else _plain(value)
            for name, value in state.items()
        }


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, dict):
        # 0 and 1 are the same keys as False and True.
        return {
            int(key) if isinstance(key, bool | np.bool_) else key: _plain(item)
            for key, item in value.items()
        }
    if isinstance(value, slice):
        parts = value.start, value.stop, value.step
        return slice(*(int(p) if isinstance(p, Integral) else p for p in parts))
    is_column = hasattr(value, "to_numpy") and len(getattr(value, "shape", ())) == 1
    holds_objects = isinstance(value, np.ndarray) and value.dtype == object
    if is_column or isinstance(value, range) or (holds_objects and value.ndim):
        return list(map(_plain, value))
    return value


class BaseTransformer(PlainParamsMixin, TransformerMixin, BaseEstimator):
    """A transformer that takes NaN, and keeps the precision of floats."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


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
