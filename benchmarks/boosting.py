"""Tables of many thousand rows, beside LightGBM refitted and with views dropped."""

import argparse
import time
import tracemalloc
from functools import partial

import _tasks
import numpy as np
import pandas as pd
from _timing import best_times, print_machine
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import log_loss

from sklearn_hetero import HeteroClassifier, HeteroRegressor
from sklearn_hetero.preprocessing import drop_views

METHODS = ["ours", "lightgbm-dropped", "lightgbm-refit"]


def scores(model: BaseEstimator, X: pd.DataFrame, y: np.ndarray) -> tuple[float, float]:
    """Return the accuracy or R² in %, and for classes the log-loss."""
    if not is_classifier(model):
        return 100 * model.score(X, y), np.nan
    proba = model.predict_proba(X)
    return 100 * np.mean(model.classes_[proba.argmax(axis=1)] == y), log_loss(y, proba)


def measure(task: _tasks.Task, method: str) -> str:
    """Return the scores from all views and with each one lost, and the times."""
    ((train, test),), n_views = task.splits, len(task.widths)
    subsets = [tuple(range(n_views)), *_tasks.one_lost(n_views)]
    X, y, are_numbers = (
        task.frame(train, subsets[0]),
        task.y[train],
        task.y.dtype == float,
    )
    model = (LGBMRegressor if are_numbers else LGBMClassifier)(
        random_state=0, verbose=-1
    )
    params = {}
    if method == "ours":
        params = {} if task.groups is None else {"groups": task.groups[train]}
        kind = HeteroRegressor if are_numbers else HeteroClassifier
        model = kind(views=task.widths, random_state=0)
    elif method == "lightgbm-dropped":
        copies = [drop_views(X, 0.3, views=task.widths, random_state=s) for s in (0, 1)]
        X, y = pd.concat([X, *copies]), np.tile(y, 3)

    start = time.perf_counter()
    model.fit(X, y, **params)
    fit = time.perf_counter() - start
    (predict,) = best_times(
        partial(model.predict, task.frame(test, subsets[0])), repeats=2
    )
    results = []
    for views in subsets:
        rows, kept = task.frame(test, views), task.columns(views)
        if method == "lightgbm-refit":
            model, rows = model.fit(X.loc[:, kept], y), rows.loc[:, kept]
        results.append(scores(model, rows, task.y[test]))
    (score, loss), (lost, lost_loss) = results[0], np.mean(results[1:], axis=0)
    each = " ".join(f"{score:.1f}" for score, _ in results[1:])
    return (
        f"all {score:.1f} ({loss:.3f}), one lost {lost:.1f} ({lost_loss:.3f}) "
        f"[{each}], fit {fit:.1f} s, predict {1e6 * predict / len(test):.0f} µs a row"
    )


def very_large(n_rows: int) -> str:
    """Fit noisy copies of the rows of `covertype`, and return the time and memory."""
    task, rng = _tasks.large("covertype"), np.random.default_rng(0)
    rows = rng.integers(len(task.y), size=n_rows)
    X = task.X[rows] + 0.1 * task.X.std(axis=0) * rng.normal(size=task.X[rows].shape)
    tracemalloc.start()
    start = time.perf_counter()
    HeteroClassifier(views=task.widths, random_state=0).fit(X, task.y[rows])
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{n_rows:,} rows: fit {seconds:.0f} s, at most {peak / 1e9:.2f} GB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="*", default=_tasks.LARGE)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--many-rows", nargs="*", type=int, default=[200_000])
    options = parser.parse_args()
    print_machine()
    for name in options.tables:
        print(f"{name}: accuracy or R² in % (log-loss)")
        for method in options.methods:
            print(f"  {method:17}", measure(_tasks.large(name), method), flush=True)
    for n_rows in options.many_rows:
        print(very_large(n_rows))
