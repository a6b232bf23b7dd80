"""Held-out R² for every subset of views, beside regressors refitted for each subset."""

import argparse

import _tasks
import numpy as np
from lightgbm import LGBMRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_hetero import HeteroRegressor

PEERS = {
    "ridge": make_pipeline(StandardScaler(), RidgeCV(np.logspace(-5, 5, 21))),
    "extra-trees": ExtraTreesRegressor(random_state=0),
    "lightgbm": LGBMRegressor(random_state=0, verbose=-1, n_jobs=1),
}


def synthetic() -> _tasks.Task:
    """Friedman's first function of five factors, which three noisy views each mix."""
    rng = np.random.default_rng(0)
    z = rng.random((2100, 5))
    y = 10 * np.sin(np.pi * z[:, 0] * z[:, 1]) + 20 * (z[:, 2] - 0.5) ** 2
    y += 10 * z[:, 3] + 5 * z[:, 4] + rng.normal(size=len(z))
    seen = [[0, 2, 3], [1, 3, 4], [0, 1, 4]]
    X = np.hstack(
        [np.tanh((z[:, own] - 0.5) @ rng.normal(size=(3, 8))) for own in seen]
    )
    X += 0.1 * rng.normal(size=X.shape)
    return _tasks.Task(X, y, [8] * 3, [], list(KFold(3).split(X)), [])


def evaluate(task: _tasks.Task, methods: list[str]) -> dict[str, list[float]]:
    """Return each method's R² on each subset, from the pooled held-out predictions."""
    masks = list(map(task.columns, _tasks.every_subset(len(task.widths))))
    predictions = {name: np.empty((len(masks), len(task.y))) for name in methods}
    for train, test in task.splits:
        X, y, new = task.X[train], task.y[train], task.X[test]
        for name, out in predictions.items():
            if name in PEERS:
                fits = ((PEERS[name].fit(X[:, kept], y), kept) for kept in masks)
                out[:, test] = [peer.predict(new[:, kept]) for peer, kept in fits]
            else:
                groups = None if task.groups is None else task.groups[train]
                model = HeteroRegressor(views=task.widths, random_state=0)
                model.fit(X, y, groups=groups)
                out[:, test] = [
                    model.predict(np.where(kept, new, np.nan)) for kept in masks
                ]
    return {
        name: [r2_score(task.y, row) for row in rows]
        for name, rows in predictions.items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    methods = ["regressor", *PEERS]
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    options = parser.parse_args()
    for name in ("corn", "air_quality", "synthetic"):
        task = synthetic() if name == "synthetic" else _tasks.field(name)
        print(f"{name}: R² by subset of the views, then the mean")
        for method, scores in evaluate(task, options.methods).items():
            cells = (f"{score:6.3f}" for score in scores)
            print(f"  {method:12}", *cells, f"{np.mean(scores):9.3f}", flush=True)
