"""The threads of BLAS: how many there may be, and keeping them to one."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from joblib import cpu_count
from threadpoolctl import MKLController, ThreadpoolController

_lock = threading.Lock()
_callers: list[int] = []  # the threads that are inside `single_threaded_blas`
_lowered: dict[str, int] = {}  # the process-wide limits that they found, by library


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def blas_threads() -> int:
    """Return how many threads BLAS may use when this thread calls it."""
    with _lock:
        if threading.get_ident() in _callers:
            return 1
    if libraries := _blas().info():
        return min(library["num_threads"] or 1 for library in libraries)
    # threadpoolctl does not see Apple's Accelerate. joblib's workers set both of these.
    limits = [os.getenv(n, "") for n in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")]
    return max(1, min([cpu_count(), *(int(n) for n in limits if n.isdecimal())]))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS to one thread, and put its limit back however calls overlap.

    Enter it in every thread that needs it, since some limits hold per thread. Others
    hold for the process, so a caller lowers, and restores, only what it finds above 1.

    Wrap scikit-learn's `KMeans` in it too. That restores whichever limit it found,
    which may be another thread's 1. So the last caller to leave restores once more.
    """
    own_limit = ExitStack()
    with _lock:
        found = [lib for lib in _blas().info() if (lib["num_threads"] or 1) > 1]
        threaded = _blas().select(filepath=[lib["filepath"] for lib in found])
        own_limit.enter_context(threaded.limit(limits=1))
        _callers.append(threading.get_ident())
        for library in filter(_is_process_wide, found):
            _lowered[library["filepath"]] = library["num_threads"]
    try:
        yield
    finally:
        with _lock, own_limit:
            _callers.remove(threading.get_ident())
            while _lowered and not _callers:
                path, n_threads = _lowered.popitem()
                _blas().select(filepath=path).limit(limits=n_threads)


def _is_process_wide(library: dict[str, Any]) -> bool:
    if library["internal_api"] == "mkl":  # which depends on threadpoolctl's release
        return "MKL_Set_Num_Threads_Local" not in MKLController.check_symbols
    return library.get("threading_layer") != "openmp"
