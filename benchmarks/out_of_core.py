"""Train on two million generated rows, holding one night at a time."""

import time
import tracemalloc

import numpy as np
from _timing import print_machine

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder
from sklearn_hetero.preprocessing import drop_views

N_NIGHTS, N_EPOCHS, N_FEATURES = 1000, 2000, 240
STAGE_MEANS = 0.2 * np.random.default_rng(N_NIGHTS + 1).standard_normal((4, N_FEATURES))


def load_night(night: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(night)
    y = rng.integers(4, size=N_EPOCHS)
    X = STAGE_MEANS[y] + rng.standard_normal((N_EPOCHS, N_FEATURES))
    return drop_views(X, 0.2, views=3, random_state=rng), y


if __name__ == "__main__":
    print_machine()
    tracemalloc.start()
    start = time.perf_counter()

    sample = np.vstack([load_night(night)[0][::10] for night in range(0, N_NIGHTS, 20)])
    encoder = SimHashEncoder(views=3, random_state=0).fit(sample)
    memory = HeteroAssociativeMemory(views=3)
    for night in range(N_NIGHTS):
        X, y = load_night(night)
        memory.partial_fit(encoder.transform(X), y, classes=[0, 1, 2, 3])

    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    n_rows = N_NIGHTS * N_EPOCHS
    whole = n_rows * (8 * N_FEATURES + 4 * memory.n_features_in_)
    X, y = load_night(N_NIGHTS)
    print(f"{n_rows:,} rows in {seconds:.0f} s, generating them included")
    print(
        f"Peak {peak / 2**20:.0f} MiB; all rows and codes are {whole / 2**30:.1f} GiB"
    )
    print(f"Accuracy on a new night: {memory.score(encoder.transform(X), y):.1%}")
