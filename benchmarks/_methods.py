"""Ways of classifying from a subset of the views.

A method takes a task's training rows. It returns a function from held-out rows, NaN
outside the subset, and the subset's column mask to class probabilities.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from _tasks import Task
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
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

Predictor = Callable[[np.ndarray, np.ndarray], np.ndarray]
Builder = Callable[[Task], BaseEstimator]

# On more rows, refitting the SVC and the forest for every subset would take hours.
MANY_ROWS = 10_000


def standardised(model: BaseEstimator) -> Pipeline:
    """Give a model that cannot read NaN the column means, and a mark of each gap."""
    imputer = SimpleImputer(add_indicator=True, keep_empty_features=True)
    return make_pipeline(imputer, StandardScaler(), model)


def logistic(task: Task) -> Pipeline:
    return standardised(LogisticRegression(max_iter=2000))


def forest(task: Task) -> RandomForestClassifier:
    per_tree = min(len(task.X), MANY_ROWS)
    return RandomForestClassifier(max_samples=per_tree, random_state=0)


def lightgbm(task: Task) -> BaseEstimator:
    from lightgbm import LGBMClassifier

    return LGBMClassifier(random_state=0, verbose=-1, n_jobs=1)


def network(task: Task) -> Pipeline:
    # A small table has too few rows to spare for deciding when to stop.
    stopping = {"early_stopping": len(task.X) > MANY_ROWS, "n_iter_no_change": 3}
    return standardised(MLPClassifier((256,), max_iter=500, random_state=0, **stopping))


def classifier(task: Task) -> HeteroClassifier:
    return HeteroClassifier(views=task.widths, random_state=0)


def accurate_memory(task: Task) -> Pipeline:
    return make_pipeline(
        LDASimHashEncoder(views=task.widths, offsets=True, random_state=0),
        HeteroAssociativeMemory(
            views=len(task.widths),
            n_archetypes=16 if len(task.X) > MANY_ROWS else 4,
            readout="ridge",
            random_state=0,
        ),
    )


def paper_memory(task: Task) -> Pipeline:
    return make_pipeline(
        SimHashEncoder(views=task.widths, random_state=0),
        HeteroAssociativeMemory(views=len(task.widths)),
    )


def ours(task: Task) -> Predictor:
    model = classifier(task).fit(task.X, task.y, groups=task.groups)
    return lambda rows, kept: model.predict_proba(rows)


def one_model(build: Builder, task: Task) -> Predictor:
    model = build(task).fit(task.X, task.y)
    return lambda rows, kept: model.predict_proba(rows)


def refitted(build: Builder, task: Task) -> Predictor:
    def predict(rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        return build(task).fit(task.X[:, kept], task.y).predict_proba(rows[:, kept])

    return predict


def refitted_svc(task: Task) -> Predictor:
    """It gives no probabilities, so only its accuracy and kappa mean anything."""
    some = np.linspace(0, len(task.X) - 1, min(len(task.X), MANY_ROWS)).astype(int)

    def predict(rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        model = standardised(SVC(C=10)).fit(task.X[some][:, kept], task.y[some])
        return 1.0 * (model.predict(rows[:, kept])[:, None] == model.classes_)

    return predict


def late_fusion(build: Builder, task: Task) -> Predictor:
    """Average the log-probabilities of one model per view."""
    views = np.split(np.arange(task.X.shape[1]), np.cumsum(task.widths)[:-1])
    models = [build(task).fit(task.X[:, view], task.y) for view in views]

    def predict(rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        scores = [
            np.log(model.predict_proba(rows[:, view]) + 1e-300)
            for model, view in zip(models, views, strict=True)
            if kept[view].all()
        ]
        return softmax(np.mean(scores, axis=0), axis=1)

    return predict


METHODS = {
    "classifier": ours,
    "logistic-refit": partial(refitted, logistic),
    "svc-refit": refitted_svc,
    "forest-refit": partial(refitted, forest),
    "lightgbm-refit": partial(refitted, lightgbm),
    "network-fusion": partial(late_fusion, network),
    "paper": partial(one_model, paper_memory),
}
