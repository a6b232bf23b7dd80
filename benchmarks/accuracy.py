"""Held-out accuracy for every subset of views, beside the usual alternatives."""

import argparse

import _tasks
import numpy as np
from _methods import METHODS
from sklearn.metrics import cohen_kappa_score, f1_score, log_loss

FIELD = ["hydraulic", "emg_gestures", "gas_drift", "support2", "heart4", "breast_tcga"]
TASKS = {
    "bands4": lambda options: _tasks.band_powers(4),
    "bands5": lambda options: _tasks.band_powers(5),
    "mfeat": lambda options: _tasks.table("mfeat"),
    "scene15": lambda options: _tasks.table("scene15"),
    "leaves100": lambda options: _tasks.table("leaves100"),
    "bbcsport": lambda options: _tasks.table("bbcsport"),
    "night": lambda options: _tasks.night(),
    **{name: lambda options: _tasks.field(options.task) for name in FIELD},
    "cohort": lambda options: _tasks.cohort(options.subjects, options.data_home),
}
METRICS = ["Accuracy", "Macro-F1", "Kappa", "Log-loss", "ECE"]


def calibration_error(y: np.ndarray, proba: np.ndarray) -> float:
    """Return the mean gap between confidence and accuracy, over 15 equal bins."""
    confidence = proba.max(axis=1)
    excess = confidence - (proba.argmax(axis=1) == y)
    bins = np.minimum(15 * confidence, 14).astype(int)
    return np.abs(np.bincount(bins, excess)).sum() / len(y)


def evaluate(
    task: _tasks.Task, method: str, subsets: list[tuple[int, ...]]
) -> np.ndarray:
    """Return the metrics of each subset, on the pooled held-out predictions."""
    classes, y = np.unique(task.y, return_inverse=True)
    probas = []
    for train, test in task.splits:
        groups = None if task.groups is None else task.groups[train]
        training = task._replace(X=task.X[train], y=y[train], groups=groups)
        predict = METHODS[method](training)
        probas.append(np.zeros((len(subsets), len(test), len(classes))))
        for proba, subset in zip(probas[-1], subsets, strict=True):
            kept = task.columns(subset)
            rows = np.where(kept, task.X[test], np.nan)
            proba[:, np.unique(y[train])] = predict(rows, kept)
    y = np.concatenate([y[test] for _, test in task.splits])
    return np.array(
        [
            [
                100 * (proba.argmax(axis=1) == y).mean(),
                100 * f1_score(y, proba.argmax(axis=1), average="macro"),
                cohen_kappa_score(y, proba.argmax(axis=1)),
                log_loss(y, proba / proba.sum(axis=1, keepdims=True)),
                100 * calibration_error(y, proba),
            ]
            for proba in np.concatenate(probas, axis=1)
        ]
    )


def format_metrics(values: np.ndarray) -> str:
    pairs = zip(values, [2, 1, 3, 3, 1], strict=True)
    return "".join(f"{value:9.{digits}f}" for value, digits in pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--details", action="store_true", help="a line for each subset")
    parser.add_argument("--lost-only", action="store_true", help="skip other subsets")
    parser.add_argument("--subjects", nargs="+", type=int, default=range(8))
    parser.add_argument("--data-home", help="where the cohort is, or is downloaded to")
    options = parser.parse_args()

    task = TASKS[options.task](options)
    families = {"subsets": task.subsets, "one lost": _tasks.one_lost(len(task.widths))}
    if options.lost_only:
        del families["subsets"]
    subsets = list(dict.fromkeys(views for own in families.values() for views in own))

    print(f"{options.task:32}", "".join(f"{metric:>9}" for metric in METRICS))
    for method in options.methods:
        scores = dict(zip(subsets, evaluate(task, method, subsets), strict=True))
        for family, own in families.items():
            mean = np.mean([scores[views] for views in own], axis=0)
            print(f"{method:16}{family:16}", format_metrics(mean), flush=True)
        for views in subsets if options.details else []:
            name = "+".join(task.names[view] for view in views)
            print(f"  {name:30.30}", format_metrics(scores[views]))


if __name__ == "__main__":
    main()
