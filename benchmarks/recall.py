"""How well, and how fast, a classifier recalls the spins of missing views."""

import argparse
from functools import partial

import _tasks
import numpy as np
from _methods import classifier
from _timing import best_times, print_machine
from sklearn.base import clone

TARGETS = {"night": 0.65, "mfeat": 0.71, "leaves100": 0.68}
MANY_VIEWS = ["covertype", "magic", "heart4", "bank", "support2", "hydraulic", "mfeat"]
MANY_VIEWS += ["emg_gestures", "gas_drift"]
TEST_ROWS, N_RANDOM_SETS = 500, 4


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
        cues = np.where(column_view == view, task.X[test], np.nan)
        seen = spin_view == view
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


def behind_a_refit(name: str, n_rows: int) -> np.ndarray:
    """Return the % of lost spins that are recalled right, here and by a refit.

    Each view is lost in turn, and then random sets of them. The refitted memory has two
    layers, the cue and what is wanted, and so takes no short cut for sets of views.
    """
    task = _tasks.table(name) if name == "mfeat" else _tasks.field(name)
    train, test, subsets = _tasks.draw_losses(
        task, (n_rows, TEST_ROWS), N_RANDOM_SETS, 1
    )
    model = classifier(task).fit(task.X[train], task.y[train])
    stored, truth = (model.encoder_.transform(task.X[rows]) for rows in (train, test))
    spin_view = np.repeat(range(len(task.widths)), model.encoder_.n_spins_)

    results = []
    for views in subsets:
        seen = np.isin(spin_view, views)
        refit = clone(model.memory_).set_params(views=[seen, ~seen])
        cues, wanted = np.where(seen, truth, np.nan), ~seen & ~np.isnan(truth)
        memories = model.memory_, refit.fit(stored, task.y[train])
        results.append([(m.complete(cues) == truth)[wanted].mean() for m in memories])
    return 100 * np.array(results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--one-view", nargs="*", choices=TARGETS, default=TARGETS)
    parser.add_argument("--tables", nargs="*", choices=MANY_VIEWS, default=MANY_VIEWS)
    parser.add_argument("--rows", type=int, default=2000, help="to fit the tables on")
    options = parser.parse_args()
    print_machine()
    print("Overlap of the recalled spins with the true ones, from one view")
    for name in options.one_view:
        (ours, nearest, by_class), speed = overlaps(name)
        print(
            f"  {name:10} complete {ours:.3f} (target {TARGETS[name]}), the nearest "
            f"row {nearest:.3f}, the predicted class {by_class:.3f}\n"
            f"  {'':10} complete takes {1 / speed:.1f} times as long as predict"
        )
    print("Lost spins recalled right in %, and points ahead of a refit")
    for name in options.tables:
        ours, refit = behind_a_refit(name, options.rows).T
        gaps = ours - refit
        each = " ".join(f"{gap:+.1f}" for gap in gaps)
        summary = f"mean {gaps.mean():+.2f}, worst {gaps.min():+.1f}"
        print(f"  {name:13} {ours.mean():.1f}: {summary} [{each}]", flush=True)
