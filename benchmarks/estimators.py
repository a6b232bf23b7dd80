"""Speed of fitting and predicting, beside the scikit-learn estimators that compete."""

from itertools import combinations

import numpy as np
from _methods import accurate_memory, logistic
from _tasks import band_powers
from _timing import best_times, print_machine, verdict
from sklearn.impute import KNNImputer
from sklearn.neighbors import NearestCentroid
from threadpoolctl import threadpool_limits

from sklearn_hetero import HeteroAssociativeMemory, HeteroImputer, SimHashEncoder

N_ROWS = 30_000


def report(name: str, ours: float, peer: float) -> None:
    print(f"  {name:24}{1e3 * ours:10.2f} ms{1e3 * peer:10.2f} ms{peer / ours:8.2f}x")


def against_logistic() -> None:
    task = band_powers()
    X, y = task.X[:N_ROWS], task.y[:N_ROWS]
    views = np.hsplit(X, 3)
    subsets = [np.hstack(some) for n in (1, 2, 3) for some in combinations(views, n)]

    def fit_logistic(n_threads: int | None) -> None:
        with threadpool_limits(n_threads):
            for subset in subsets:
                logistic().fit(subset, y)

    # The solver can be much faster on one thread, so it gets the better of both.
    ours, *peers = best_times(
        lambda: accurate_memory(task).fit(X, y),
        lambda: fit_logistic(1),
        lambda: fit_logistic(None),
        repeats=2,
    )
    peer = min(peers)
    print(f"Fitting {X.shape}: {ours:.2f} s, seven logistic regressions {peer:.2f} s")
    print(f"  {verdict(peer / ours, 3)}")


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


def against_neighbours(train: np.ndarray, test: np.ndarray) -> None:
    cues = np.where(np.arange(30) < 10, test, np.nan)
    ours, peer = HeteroImputer(views=3, random_state=0), KNNImputer()
    print(
        f"HeteroImputer, then KNNImputer: {len(train)} rows to fit, {len(cues)} to fill"
    )
    report(
        "fit", *best_times(lambda: ours.fit(train), lambda: peer.fit(train), repeats=2)
    )
    for name, rows in [("transform", cues), ("transform, one row", cues[:1])]:
        times = best_times(
            lambda rows=rows: ours.transform(rows),
            lambda rows=rows: peer.transform(rows),
            repeats=2,
        )
        report(name, *times)


if __name__ == "__main__":
    print_machine()
    against_logistic()
    plain = band_powers(context=False)
    against_centroids(plain.X[:N_ROWS], plain.y[:N_ROWS])
    against_neighbours(plain.X[:N_ROWS], plain.X[N_ROWS : N_ROWS + 2000])
