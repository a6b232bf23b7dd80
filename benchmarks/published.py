"""HeteroClassifier under the protocols of published multi-view networks."""

import _tasks
import numpy as np

from sklearn_hetero import HeteroClassifier

# Lin et al., "Dual contrastive prediction for incomplete multi-view representation
# learning": accuracy by the share of rows that keep one of Scene-15's first two views.
DCP = {0.0: 75.1, 0.3: 71.2, 0.5: 65.7}
# Xu et al., "Noisy label calibration for multi-view classification", with all views.
NLC = {"scene15": 80.1, "leaves100": 98.5}


def accuracy(task: _tasks.Task, X: np.ndarray, widths: list[int]) -> float:
    model, y = HeteroClassifier(views=widths, random_state=0), task.y
    scores = [model.fit(X[a], y[a]).score(X[b], y[b]) for a, b in task.splits]
    return 100 * np.mean(scores)


if __name__ == "__main__":
    task, rng = _tasks.table("scene15", held_out=0.2), np.random.default_rng(0)
    widths = task.widths[:2]
    for rate, published in DCP.items():
        X = task.X[:, : sum(widths)].copy()
        cut = rng.permutation(len(X))[: round(rate * len(X))]
        X[cut[::2], : widths[0]] = X[cut[1::2], widths[0] :] = np.nan
        ours = accuracy(task, X, widths)
        print(f"scene15, {rate:.0%} of rows with one view: {ours:.1f}, DCP {published}")
    for name, published in NLC.items():
        task = _tasks.table(name, held_out=0.2)
        ours = accuracy(task, task.X, task.widths)
        print(f"{name}, all views: {ours:.1f}, NLC {published}")
