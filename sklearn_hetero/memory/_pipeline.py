"""Reaching the memory inside a pipeline or a search."""

from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


def complete(model: Any, X: Any, **options: Any) -> np.ndarray:
    """Recall missing spins through a pipeline or a fitted search.

    Neither forwards :meth:`HeteroAssociativeMemory.complete`, so this function runs
    the steps before the memory, and then calls it. Samplers are skipped.

    Parameters
    ----------
    model : estimator
        A fitted memory, a pipeline that ends in one, or a fitted search over either.
    X : array-like of shape (n_rows, n_features)
        Input to the model's first step. NaN means missing.
    **options : dict
        Passed to :meth:`HeteroAssociativeMemory.complete`.

    Returns
    -------
    spins : ndarray of shape (n_rows, n_spins)
        The ±1 spins of all views.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder, complete
    >>> X, y = load_iris(return_X_y=True)
    >>> model = make_pipeline(SimHashEncoder(views=2), HeteroAssociativeMemory(views=2))
    >>> spins = complete(model.fit(X, y), [[5.0, 3.5, np.nan, np.nan]])
    >>> spins.shape, np.unique(spins).tolist()
    ((1, 1024), [-1.0, 1.0])
    """
    if isinstance(model, FrozenEstimator):
        return complete(model.estimator, X, **options)
    if isinstance(model, Pipeline):
        *steps, (_, last) = model.steps
        for _, step in steps:
            # imbalanced-learn's samplers act only in fit.
            if step not in (None, "passthrough") and not hasattr(step, "fit_resample"):
                X = step.transform(X)
        return complete(last, X, **options)
    if hasattr(model, "complete"):
        return model.complete(X, **options)
    if hasattr(model, "refit"):
        check_is_fitted(model)
        if not hasattr(model, "best_estimator_"):
            raise ValueError("The search kept no model. Fit it with refit=True.")
        return complete(model.best_estimator_, X, **options)
    raise ValueError(
        "complete needs a HeteroAssociativeMemory, a pipeline that ends in one, or a "
        f"search over either; found {type(model).__name__}."
    )
