"""Time and working memory at ten times the rows, features, views and classes."""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from _timing import print_machine
from sklearn import set_config

from sklearn_hetero import (
    HeteroAssociativeMemory,
    HeteroClassifier,
    HeteroImputer,
    HeteroRegressor,
    LDASimHashEncoder,
    SimHashEncoder,
)
from sklearn_hetero.preprocessing import ViewScreen, drop_views

USUAL = {"rows": 16_000, "features": 20, "views": 3, "classes": 4}
# Short calls are the noisiest, and are repeated for up to two seconds.
MAX_REPEATS = 7


def cost(call: Callable[[], object]) -> tuple[float, float]:
    """Return the least seconds, and the peak MiB of the call less its result."""
    tracemalloc.start()
    n_bytes = getattr(call(), "nbytes", 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times: list[float] = []
    while len(times) < MAX_REPEATS and sum(times) < 2:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times), (peak - n_bytes) / 2**20


def mapped(array: np.ndarray, path: Path) -> np.ndarray:
    np.save(path, array)
    return np.load(path, mmap_mode="r")


def measure(
    folder: Path,
    skipped: list[str],
    *,
    rows: int,
    features: int,
    views: int,
    classes: int,
) -> dict[str, tuple[float, float]]:
    rng = np.random.default_rng(0)
    y = rng.integers(classes, size=rows)
    X = rng.standard_normal((rows, views * features))
    X += 0.5 * rng.standard_normal((classes, views * features))[y]
    X = mapped(drop_views(X, 0.3, views=views, random_state=0), folder / "features.npy")
    encoder = SimHashEncoder(views=views, random_state=0).fit(X)
    spins = mapped(encoder.transform(X), folder / "spins.npy")
    model, imputer = HeteroClassifier(views=views), HeteroImputer(views=views)
    memory, screen = HeteroAssociativeMemory(views=views), ViewScreen(views=views)
    regressor, numbers = HeteroRegressor(views=views), y + rng.standard_normal(rows)
    some = spins[: rows // 10]
    calls = {
        "classifier fit": lambda: model.fit(X, y),
        "classifier predict": lambda: model.predict(X),
        "regressor fit": lambda: regressor.fit(X, numbers),
        "regressor predict": lambda: regressor.predict(X),
        "screen fit": lambda: screen.fit(X),
        "screen transform": lambda: screen.transform(X),
        "LDA encoder fit": lambda: LDASimHashEncoder(views=views).fit(X, y),
        "encoder transform": lambda: encoder.transform(X),
        "memory fit": lambda: memory.fit(spins, y),
        "memory predict": lambda: memory.predict(spins),
        "complete": lambda: memory.complete(some),
        "simulate": lambda: memory.simulate(some, trajectory=False),
        "imputer fit": lambda: imputer.fit(X),
        "imputer transform": lambda: imputer.transform(X),
    }
    wanted = [name for name in calls if name.split()[0] not in skipped]
    return {name: cost(calls[name]) for name in wanted}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--working-memory", type=int, default=1024, help="in MiB")
    parser.add_argument("--skip", nargs="+", default=[], help="such as classifier")
    options = parser.parse_args()
    set_config(working_memory=options.working_memory)
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        usual = measure(Path(folder), options.skip, **USUAL)
        larger = [
            measure(Path(folder), options.skip, **USUAL | {k: 10 * n})
            for k, n in USUAL.items()
        ]
    print(f"{USUAL}, then the time's growth and the memory at ten times the")
    print(" " * 37, *(f"{name:>16}" for name in USUAL))
    for name, (seconds, mib) in usual.items():
        cells = [f"{c[name][0] / seconds:5.1f}x {c[name][1]:5.0f} MiB" for c in larger]
        print(f"{name:20}{seconds:6.2f} s{mib:5.0f} MiB", *cells)
