"""One fitted model, beside the same estimator refitted on the views that remain."""

import argparse
import time

import _tasks
import numpy as np
from sklearn.base import BaseEstimator

from sklearn_hetero import HeteroClassifier, HeteroRegressor
from sklearn_hetero.preprocessing import drop_views

TABLES = [
    *("beijing_pm25", "covertype", "magic", "bank", "bike", "drift", "mfeat"),
    *("hydraulic", "emg_gestures", "gas_drift", "support2", "heart4", "bike12"),
]
TEST_ROWS = 3000


def sensors(n_views: int) -> _tasks.Task:
    """Sensors of two columns. The second measures the drift that spoils the first."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 2 * n_views))
    signal, drift = rng.normal(size=(2, 5000))
    X[:, 0], X[:, 2] = signal + 2 * drift, drift + 0.1 * X[:, 2]
    X[:, 4::2] += 0.25 * signal[:, None]
    y = signal + 0.3 * np.sin(2 * X[:, 5]) + 0.2 * rng.normal(size=len(X))
    split = np.arange(2000), np.arange(2000, 5000)
    return _tasks.Task(X, y, [2] * n_views, [], [split], [])


def load(name: str) -> _tasks.Task:
    if name == "bike":  # which has three views, and is split more finely here
        task = _tasks.large(name)
        parts = np.array_split(range(sum(task.widths)), 6)
        return task._replace(widths=list(map(len, parts)))
    if name == "bike12":  # in which every column is a view
        return _tasks.large("bike")._replace(widths=[1] * 12)
    if name in _tasks.LARGE:
        return _tasks.large(name)
    if name == "drift":
        return sensors(14)
    return _tasks.table(name) if name == "mfeat" else _tasks.field(name)


def fit(task: _tasks.Task, rows: np.ndarray, views: tuple[int, ...]) -> BaseEstimator:
    kind = HeteroRegressor if task.y.dtype == float else HeteroClassifier
    model = kind(views=[task.widths[view] for view in views], random_state=0)
    X = task.frame(rows, views).loc[:, task.columns(views)]
    groups = None if task.groups is None else task.groups[rows]
    return model.fit(X, task.y[rows], groups=groups)


def compare(task: _tasks.Task, n_rows: int, n_random: int) -> str:
    """Lose each view in turn, and then random sets of them."""
    train, test, subsets = _tasks.draw_losses(task, (n_rows, TEST_ROWS), n_random, 2)
    model, gaps, covered = fit(task, train, tuple(range(len(task.widths)))), [], []
    for views in subsets:
        X, y = task.frame(test, views), task.y[test]
        refit = fit(task, train, views).score(X.loc[:, task.columns(views)], y)
        gaps.append(100 * (model.score(X, y) - refit))
        if isinstance(model, HeteroRegressor):
            mean, std = model.predict(X, return_std=True)
            covered.append(100 * np.mean(np.abs(y - mean) <= 1.645 * std))
    each = " ".join(f"{gap:+.1f}" for gap in gaps)
    line = f"{len(train):6} rows: mean {np.mean(gaps):+.1f}, worst {min(gaps):+.1f}"
    if covered:
        line += f", covers {min(covered):.0f} to {max(covered):.0f}%"
    return f"{line} [{each}]"


def scattered_losses(n_views: int) -> str:
    """Time rows that each lack another 30% of the views."""
    task = sensors(n_views)
    X = drop_views(task.X[2000:2500], 0.3, views=n_views, random_state=0)
    times = []
    for kind, y in (HeteroRegressor, task.y), (HeteroClassifier, task.y > 0):
        model = kind(views=n_views, random_state=0).fit(task.X[:1000], y[:1000])
        start = time.perf_counter()
        model.predict(X)
        times.append(1e3 * (time.perf_counter() - start) / len(X))
    return f"{times[0]:.2f} ms a row for numbers, and {times[1]:.2f} ms for classes"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="*", choices=TABLES, default=TABLES)
    parser.add_argument("--rows", nargs="+", type=int, default=[500, 2000])
    parser.add_argument("--random-sets", type=int, default=2)
    parser.add_argument("--timed-views", nargs="*", type=int, default=[16, 128])
    options = parser.parse_args()
    print("Points of accuracy or R² ahead of the refit")
    for name in options.tables:
        task = load(name)
        for n_rows in sorted({min(n, len(task.splits[0][0])) for n in options.rows}):
            print(f"{name:13}", compare(task, n_rows, options.random_sets), flush=True)
    for n_views in options.timed_views:
        print(f"30% of {n_views} views lost at random:", scattered_losses(n_views))
