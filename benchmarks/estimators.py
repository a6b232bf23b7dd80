"""Speed of fitting and predicting, beside the scikit-learn estimators that compete."""

from functools import partial

import numpy as np
from _methods import accurate_memory, classifier
from _tasks import band_powers
from _timing import best_times, print_machine, verdict
from lightgbm import LGBMClassifier
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.neighbors import NearestCentroid
from sklearn.svm import SVC

from sklearn_hetero import HeteroAssociativeMemory, HeteroClassifier, SimHashEncoder
from sklearn_hetero.preprocessing import drop_views

N_ROWS = 30_000


def report(name: str, ours: float, peer: float, target: float | None = None) -> None:
    ratio = verdict(peer / ours, target) if target else f"{peer / ours:6.2f}x"
    print(f"  {name:24}{1e3 * ours:10.2f} ms{1e3 * peer:10.2f} ms  {ratio}")


def against_trees() -> None:
    task = band_powers()
    X, y = task.X[:40_000], task.y[:40_000]
    cues = drop_views(X, 0.3, views=3, random_state=1)
    ours, peer = classifier(task), HistGradientBoostingClassifier(random_state=0)
    both = np.vstack([X, drop_views(X, 0.5, views=3, random_state=0)]), np.tile(y, 2)
    print(f"HeteroClassifier, then boosted trees given NaN, on {X.shape}")
    times = best_times(lambda: ours.fit(X, y), lambda: peer.fit(*both), repeats=1)
    report("fit", *times)
    times = best_times(lambda: ours.predict(cues), lambda: peer.predict(cues))
    report("predict", *times)


def against_svc() -> None:
    X, y = make_classification(
        23_000, 90, n_informative=20, n_redundant=20, n_classes=4, random_state=0
    )
    (cues, X), (truth, y) = np.split(X, [3000]), np.split(y, [3000])
    ours, peer = HeteroClassifier(views=3, random_state=0), SVC(C=10)
    print("HeteroClassifier, then SVC(C=10), trained on 10,000 rows of 3 x 30 features")
    fits = (partial(model.fit, X[:10_000], y[:10_000]) for model in (ours, peer))
    report("fit", *best_times(*fits, repeats=1))
    times = best_times(lambda: ours.predict(cues), lambda: peer.predict(cues))
    report("predict 3,000 rows", *times)
    print(f"  accuracy {ours.score(cues, truth):.3f} and {peer.score(cues, truth):.3f}")
    print("HeteroClassifier, then LightGBM, on more and more of those rows")
    trees = LGBMClassifier(random_state=0, verbose=-1)
    for n_rows in (1000, 4000, 20_000):
        (fit,) = best_times(partial(ours.fit, X[:n_rows], y[:n_rows]), repeats=1)
        trees.fit(X[:n_rows], y[:n_rows])
        print(
            f"  {n_rows:,} rows: fit {fit:.1f} s, accuracy "
            f"{ours.score(cues, truth):.3f} and {trees.score(cues, truth):.3f}"
        )
        times = best_times(lambda: ours.predict(cues), lambda: trees.predict(cues))
        report("predict 3,000 rows", *times, target=1 / 20)


def one_row() -> None:
    task = band_powers()
    X, y = task.X[:N_ROWS], task.y[:N_ROWS]
    model = accurate_memory(task).fit(X, y)
    spins = model[0].transform(X)
    centroid = NearestCentroid().fit(spins, y)
    ours, peer = best_times(
        lambda: [model.predict(X[[row]]) for row in range(100)],
        lambda: [centroid.predict(spins[[row]]) for row in range(100)],
    )
    print("The LDA encoder and the ridge readout, then NearestCentroid on their spins")
    report("one row", ours / 100, peer / 100, target=0.5)


def against_centroids(X: np.ndarray, y: np.ndarray) -> None:
    encoder = SimHashEncoder(views=3, random_state=0)
    spins = encoder.fit_transform(X)
    cues = np.where(np.arange(spins.shape[1]) < 512, spins, np.nan)
    memory, centroid = HeteroAssociativeMemory(views=3), NearestCentroid()
    print(f"The default memory, then NearestCentroid, on spins of shape {spins.shape}")
    report(
        "fit", *best_times(lambda: memory.fit(spins, y), lambda: centroid.fit(spins, y))
    )
    for size, rows in [("", slice(None)), (", one row", slice(1))]:
        predict, recall, peer = best_times(
            lambda rows=rows: memory.predict(spins[rows]),
            lambda rows=rows: memory.complete(cues[rows]),
            lambda rows=rows: centroid.predict(spins[rows]),
        )
        report(f"predict{size}", predict, peer)
        report(f"complete{size}", recall, peer)
    (latency,) = best_times(lambda: encoder.transform(X[:1]))
    print(f"  encoding one row takes {1e3 * latency:.2f} ms")


if __name__ == "__main__":
    print_machine()
    one_row()
    plain = band_powers(context=False)
    against_centroids(plain.X[:N_ROWS], plain.y[:N_ROWS])
    against_trees()
    against_svc()
