"""Time and working memory at 20,000 and 200,000 rows, from read-only memory maps."""

import argparse
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from _timing import best_times, print_machine
from sklearn import set_config
from sklearn.base import clone

from sklearn_hetero import HeteroAssociativeMemory, HeteroImputer, SimHashEncoder
from sklearn_hetero.preprocessing import drop_views


def working_mib(call: Callable[[], object]) -> float:
    """Return the peak of all that the call allocates, less its result."""
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - getattr(result, "nbytes", 0)) / 2**20


def mapped(array: np.ndarray, path: Path) -> np.ndarray:
    np.save(path, array)
    return np.load(path, mmap_mode="r")


def measure(n_rows: int, folder: Path) -> dict[str, tuple[float, float]]:
    rng = np.random.default_rng(0)
    y = rng.integers(4, size=n_rows)
    X = rng.standard_normal((n_rows, 240)) + 0.5 * rng.standard_normal((4, 240))[y]
    X = mapped(drop_views(X, 0.3, views=3, random_state=0), folder / "features.npy")
    encoder = SimHashEncoder(views=3, random_state=0).fit(X)
    spins = mapped(encoder.transform(X), folder / "spins.npy")
    memory = HeteroAssociativeMemory(views=3).fit(spins, y)
    ridge = clone(memory).set_params(n_archetypes=16, readout="ridge").fit(spins, y)
    imputer = HeteroImputer(views=3).fit(X[:5000])
    calls = {
        "encoder transform": lambda: encoder.transform(X),
        "predict": lambda: memory.predict(spins),
        "predict, ridge": lambda: ridge.predict(spins),
        "complete": lambda: memory.complete(spins),
        "simulate": lambda: memory.simulate(spins),
        "imputer transform": lambda: imputer.transform(X),
        "encoder fit": lambda: encoder.fit(X),
        "memory fit": lambda: memory.fit(spins, y),
        "memory fit, ridge": lambda: ridge.fit(spins, y),
    }
    return {
        name: (best_times(call, repeats=2)[0], working_mib(call))
        for name, call in calls.items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--working-memory", type=int, default=1024, help="in MiB")
    set_config(working_memory=parser.parse_args().working_memory)
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measure(n, Path(folder)) for n in (20_000, 200_000))
    print(f"{'':20}{'20,000 rows':>20}{'200,000 rows':>20}  time ratio")
    for name in small:
        cells = [f"{t:8.2f} s {mib:5.0f} MiB" for t, mib in (small[name], large[name])]
        print(f"{name:20}{''.join(cells)}{large[name][0] / small[name][0]:12.1f}")
