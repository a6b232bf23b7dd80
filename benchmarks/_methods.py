"""Ways of classifying from a subset of the views.

A method trains on whole rows. It returns a function from held-out rows, NaN outside the
subset, and the subset's column mask to class probabilities.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from _tasks import Task
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sklearn_hetero import (
    HeteroAssociativeMemory,
    HeteroClassifier,
    LDASimHashEncoder,
    SimHashEncoder,
)
from sklearn_hetero.preprocessing import drop_views

Predictor = Callable[[np.ndarray, np.ndarray], np.ndarray]


def logistic() -> Pipeline:
    return make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000))


def trees() -> HistGradientBoostingClassifier:
    return HistGradientBoostingClassifier(random_state=0)


def network() -> Pipeline:
    return make_pipeline(StandardScaler(), _Network((256,), random_state=0))


class _Network(MLPClassifier):
    def fit(self, X: np.ndarray, y: np.ndarray) -> MLPClassifier:
        # A small table has too few rows to spare for deciding when to stop.
        self.early_stopping, self.n_iter_no_change = len(X) > 10_000, 3
        self.max_iter = 500
        return super().fit(X, y)


def classifier(task: Task) -> HeteroClassifier:
    return HeteroClassifier(views=task.widths, random_state=0)


def accurate_memory(task: Task) -> Pipeline:
    return make_pipeline(
        LDASimHashEncoder(views=task.widths, offsets=True, random_state=0),
        HeteroAssociativeMemory(
            views=len(task.widths),
            n_archetypes=16 if len(task.X) > 10_000 else 4,
            readout="ridge",
            random_state=0,
        ),
    )


def paper_memory(task: Task) -> Pipeline:
    return make_pipeline(
        SimHashEncoder(views=task.widths, random_state=0),
        HeteroAssociativeMemory(views=len(task.widths)),
    )


def one_model(
    build: Callable[[Task], BaseEstimator], task: Task, X: np.ndarray, y: np.ndarray
) -> Predictor:
    model = build(task).fit(X, y)
    return lambda rows, kept: model.predict_proba(rows)


def refitted(
    build: Callable[[], BaseEstimator], task: Task, X: np.ndarray, y: np.ndarray
) -> Predictor:
    return lambda rows, kept: build().fit(X[:, kept], y).predict_proba(rows[:, kept])


def refitted_svc(task: Task, X: np.ndarray, y: np.ndarray) -> Predictor:
    """It gives no probabilities, so only its accuracy and kappa mean anything."""

    def predict(rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        model = make_pipeline(StandardScaler(), SVC(C=10)).fit(X[:, kept], y)
        return 1.0 * (model.predict(rows[:, kept])[:, None] == model.classes_)

    return predict


def late_fusion(
    build: Callable[[], BaseEstimator], task: Task, X: np.ndarray, y: np.ndarray
) -> Predictor:
    """Average the log-probabilities of one model per view."""
    views = np.split(np.arange(X.shape[1]), np.cumsum(task.widths)[:-1])
    models = [build().fit(X[:, view], y) for view in views]

    def predict(rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        scores = [
            np.log(model.predict_proba(rows[:, view]) + 1e-300)
            for model, view in zip(models, views, strict=True)
            if kept[view].all()
        ]
        return softmax(np.mean(scores, axis=0), axis=1)

    return predict


def mean_imputation(task: Task, X: np.ndarray, y: np.ndarray) -> Predictor:
    model = logistic().fit(X, y)
    return lambda rows, kept: model.predict_proba(np.where(kept, rows, X.mean(axis=0)))


def knn_imputation(task: Task, X: np.ndarray, y: np.ndarray) -> Predictor:
    """KNNImputer on standardised features, but with one search for all columns."""
    model = logistic().fit(X, y)

    def predict(rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        rows = rows.copy()
        if not kept.all():
            imputer = make_pipeline(StandardScaler(), KNeighborsRegressor())
            rows[:, ~kept] = imputer.fit(X[:, kept], X[:, ~kept]).predict(rows[:, kept])
        return model.predict_proba(rows)

    return predict


def trees_given_nan(task: Task, X: np.ndarray, y: np.ndarray) -> Predictor:
    """Trees learn where to send NaN only by seeing it, so add rows that lack views."""
    dropped = drop_views(X, 0.5, views=task.widths, random_state=0)
    model = trees().fit(np.vstack([X, dropped]), np.tile(y, 2))
    return lambda rows, kept: model.predict_proba(rows)


METHODS = {
    "classifier": partial(one_model, classifier),
    "ridge": partial(one_model, accurate_memory),
    "paper": partial(one_model, paper_memory),
    "logistic-refit": partial(refitted, logistic),
    "svc-refit": refitted_svc,
    "trees-refit": partial(refitted, trees),
    "trees-nan": trees_given_nan,
    "network-fusion": partial(late_fusion, network),
    "logistic-fusion": partial(late_fusion, logistic),
    "mean-impute": mean_imputation,
    "knn-impute": knn_imputation,
}
