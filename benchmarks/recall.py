"""How well, and how fast, a classifier recalls the spins of missing views."""

from functools import partial

import _tasks
import numpy as np
from _methods import classifier
from _timing import best_times, print_machine

TARGETS = {"night": 0.65, "mfeat": 0.71, "leaves100": 0.68}


def overlaps(name: str) -> tuple[np.ndarray, float]:
    """Return the mean overlaps of three ways to recall, and the ratio of the times."""
    task = _tasks.night() if name == "night" else _tasks.table(name)
    train, test = task.splits[0]
    if name == "night":  # A third of its ten-minute stretches.
        test = np.arange(len(task.y)) // 20 % 3 == 1
        train = ~test
    y = np.unique(task.y, return_inverse=True)[1]
    model = classifier(task).fit(task.X[train], y[train])
    stored, truth = (model.encoder_.transform(task.X[rows]) for rows in (train, test))
    codes = np.sign([stored[y[train] == k].mean(axis=0) for k in model.classes_])
    views = range(len(task.widths))
    column_view, spin_view = (
        np.repeat(views, n) for n in (task.widths, model.encoder_.n_spins_)
    )

    results, times = [], np.zeros(2)
    for view in views:
        cues, seen = (
            np.where(column_view == view, task.X[test], np.nan),
            spin_view == view,
        )
        nearest = (truth[:, seen] @ stored[:, seen].T).argmax(axis=1)
        guesses = model.complete(cues), stored[nearest], codes[model.predict(cues)]
        agreement = [(guess * truth).mean(axis=0) for guess in guesses]
        others = [other for other in views if other != view]
        results += [
            [a[spin_view == other].mean() for a in agreement] for other in others
        ]
        calls = partial(model.complete, cues), partial(model.predict, cues)
        times += best_times(*calls, repeats=3)
    complete, predict = times
    return np.mean(results, axis=0), predict / complete


if __name__ == "__main__":
    print_machine()
    print("Overlap of the recalled spins with the true ones, from one view")
    for name, target in TARGETS.items():
        (ours, nearest, by_class), speed = overlaps(name)
        print(
            f"  {name:10} complete {ours:.3f} (target {target}), the nearest row "
            f"{nearest:.3f}, the predicted class {by_class:.3f}\n"
            f"  {'':10} complete takes {1 / speed:.1f} times as long as predict "
            f"(target 3: {'met' if speed >= 1 / 3 else 'MISSED'})"
        )
