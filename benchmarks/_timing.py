"""Timing and reporting that the benchmarks share."""

import os
import platform
import time
from collections.abc import Callable

import numpy as np
import sklearn


def best_times(*calls: Callable[[], object], repeats: int = 5) -> list[float]:
    """Return each call's fastest time. Calls take turns, so drift hits all alike."""
    times = np.empty((repeats, len(calls)))
    for repeat, index in np.ndindex(times.shape):
        # BLAS and OpenMP threads keep spinning for a moment after the previous call.
        time.sleep(0.2)
        start = time.perf_counter()
        calls[index]()
        times[repeat, index] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def verdict(ratio: float, target: float) -> str:
    """Format a speed-up beside its target."""
    return (
        f"{ratio:6.2f}x (target {target:g}x: {'met' if ratio >= target else 'MISSED'})"
    )


def print_machine() -> None:
    """Say what the figures were measured on."""
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python "
        f"{platform.python_version()}, NumPy {np.__version__}, scikit-learn "
        f"{sklearn.__version__}\n"
    )
