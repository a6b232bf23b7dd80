"""The weights of classes and of rows, as users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._utils.validation import check_real


def class_weights(
    class_weight: Any, classes: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the weight of each class, given the total sample weight of each."""
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        return (
            counts.sum() / np.count_nonzero(counts) / np.where(counts, counts, np.inf)
        )
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            "class_weight must be None, 'balanced' or a dict from class to weight; "
            f"got {class_weight!r}."
        )
    labels = classes.tolist()
    unknown = [label for label in class_weight if label not in labels]
    # A fold may lack a class. Only with a class left out too does a key look mistyped.
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(f"class_weight names {unknown}, but the classes are {labels}.")
    weights = np.array(
        [check_real(f"class_weight[{k!r}]", class_weight.get(k, 1.0)) for k in labels]
    )
    if not weights.any():
        raise ValueError("class_weight is zero for every class. Raise one above zero.")
    return weights


def check_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    """Return one finite, non-negative weight per row."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = np.asarray(sample_weight, dtype=float)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. "
            "Give one weight per row."
        )
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError("sample_weight must be finite and not negative.")
    return weights
